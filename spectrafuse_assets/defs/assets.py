"""The assets. They pass no data: each step finds its inputs in the output folder."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dagster as dg

from spectrafuse_assets.defs import lineage, metadata, publication
from spectrafuse_assets.defs.lineage import Metadata
from spectrafuse_assets.defs.logs import failing_plainly, logging_progress
from spectrafuse_assets.defs.partitions import DATASETS, datasets_of_run, partitions_of_run
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.defs.status import follow_database
from spectrafuse_assets.formats.schemas import CLUSTER_METADATA, PSM_MEMBERSHIP
from spectrafuse_assets.settings import Settings, environment_options, parse
from spectrafuse_assets.steps import round as steps
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import registration

Context = dg.AssetExecutionContext

warnings.filterwarnings(
    "ignore", "(Parameter `backfill_policy`|Function `\\w*observable_source_asset`)", dg.BetaWarning
)
# The UI opens a graph of several groups collapsed, so a tag tells the stages apart.
_GROUP = "spectrafuse"
# A range of partitions goes into one run, and so into one round.
_PER_DATASET: dict[str, Any] = {
    "partitions_def": DATASETS,
    "backfill_policy": dg.BackfillPolicy.single_run(),
}


def _shown(stage: str, kind: str) -> dict[str, Any]:
    return {"group_name": _GROUP, "tags": {"stage": stage}, "kinds": {kind}}


@dg.multi_observable_source_asset(
    specs=[
        dg.AssetSpec(
            lineage.DATABASE,
            description="The DB as the latest round left it. Its representatives meet the next "
            "dataset's spectra.",
            metadata=metadata.links(),
            **_shown("clustering", "parquet"),
        )
    ]
)
def prior_cluster_db(
    context: Context, spectrafuse: SpectraFuseResource
) -> Iterator[dg.ObserveResult]:
    with failing_plainly(spectrafuse.root()):
        head = follow_database(Home.open(spectrafuse.root()), context.instance)
    yield dg.ObserveResult(asset_key=lineage.DATABASE, metadata=lineage.of_database(head))


@dg.asset(**_shown("inputs", "python"), **_PER_DATASET)
def qpx_metadata(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """The validated input: one row per run, with its species, instrument and source hash."""
    with _step(context, spectrafuse) as batch:
        inspections = steps.describe_inputs(batch)
    contents = [(each.runs, [state.sha384 for state in each.states]) for each in inspections]
    return _for_each_dataset(
        context,
        dg.MaterializeResult(data_version=metadata.version(contents)),
        {each.dataset.name: metadata.of_inspection(each) for each in inspections},
    )


@dg.asset(deps=[qpx_metadata], **_shown("inputs", "python"), **_PER_DATASET)
def dat_files(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """Binned spectra by species, instrument and charge: one `.dat` record per usable spectrum."""
    with _step(context, spectrafuse) as batch:
        staged = steps.write_dat_files(batch)
    for each in staged:
        context.log.info(f"{each.name}: {each.kept:,} usable spectra in {each.read:,} rows")
        for warning in each.warnings:
            context.log.warning(warning)
    return _for_each_dataset(
        context,
        dg.MaterializeResult(data_version=metadata.version([each.content for each in staged])),
        {each.name: metadata.of_staged(each, batch) for each in staged},
    )


@dg.asset(deps=[dat_files, lineage.DATABASE], **_shown("clustering", "python"), **_PER_DATASET)
def maracluster_tsv(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """New spectra clustered with the DB's representatives: one TSV per precursor m/z window."""
    with _step(context, spectrafuse) as batch:
        result = metadata.of_clustering(steps.cluster_windows(batch), batch)
    return _for_each_dataset(context, result)


@dg.asset(deps=[maracluster_tsv], **_shown("clustering", "python"), **_PER_DATASET)
def merged_windows(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """The windows joined: one row per new spectrum or representative, with its cluster."""
    with _step(context, spectrafuse) as batch:
        clustered, clusters = steps.merge_windows(batch)
        result = metadata.of_clustering(clustered, batch, clusters=clusters)
    return _for_each_dataset(context, result)


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            name,
            deps=[merged_windows],
            description=description,
            metadata=metadata.columns(schema),
            skippable=True,
            **_shown("database", "parquet"),
        )
        for name, schema, description in [
            ("cluster_metadata", CLUSTER_METADATA, "One row per cluster, with its consensus."),
            ("psm_membership", PSM_MEMBERSHIP, "One row per spectrum, with its cluster's ID."),
        ]
    ],
    can_subset=True,
    **_PER_DATASET,
)
def commit_round(
    context: Context, spectrafuse: SpectraFuseResource
) -> Iterator[dg.MaterializeResult]:
    """Commits both tables as one round, whichever of the two is asked for first."""
    with _step(context, spectrafuse) as batch:
        batch.given["publish"] = _publishes(context, batch)
        outcome, head = steps.commit_round(batch)
        results = metadata.of_tables(outcome, head)
    for each in outcome.datasets:
        context.log.info(lineage.account(each))
    context.log_event(lineage.observation(head))
    accounts = {each.name: metadata.of_dataset(each) for each in outcome.datasets}
    for result in results:
        if result.asset_key in context.selected_asset_keys:
            yield _for_each_dataset(context, result, accounts)


@dg.asset(
    deps=["cluster_metadata", "psm_membership"],
    metadata=metadata.links(),
    **_shown("library", "file"),
    **_PER_DATASET,
)
def msp_library(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """The spectral library of the whole DB, one MSP entry per cluster, and `report.html`."""
    with _step(context, spectrafuse) as batch:
        batch.given["publish"] = _publishes(context, batch)
        library, head = steps.write_library(batch)
    facts = metadata.of_library(library, head)
    context.log.info(facts["publication"])
    return _for_each_dataset(
        context,
        dg.MaterializeResult(metadata=facts, data_version=metadata.library_version(library)),
    )


@contextmanager
def _step(context: Context, spectrafuse: SpectraFuseResource) -> Iterator[Batch]:
    root, names = spectrafuse.root(), datasets_of_run(context.run, context.instance)
    with failing_plainly(root), logging_progress(context.log):
        yield Batch(Home.open(root), names or context.partition_keys, spectrafuse.options())


def _publishes(context: Context, batch: Batch) -> bool:
    """Always given, so that what an earlier run chose for itself is not handed on to this one."""
    registered = registration(batch.home, batch.names[0]).options
    wanted = parse(Settings, environment_options(Settings) | registered | batch.given).publish
    if wanted and publication.defer(context.run, context.instance):
        context.log.info("Another run is queued behind this one, and will publish for both.")
        return False
    return wanted


def _for_each_dataset(
    context: Context, result: dg.MaterializeResult, own: Mapping[str, Metadata] | None = None
) -> dg.MaterializeResult:
    """Adds each dataset's own entries, and records those that Dagster does not know of."""
    key = result.asset_key or context.asset_key
    partitions = set(partitions_of_run(context.run, context.instance))
    for name in datasets_of_run(context.run, context.instance):
        entries = lineage.of_dataset(name) | (own or {}).get(name, {})
        if name in partitions:
            context.add_asset_metadata(entries, key, name)
            continue
        assert result.data_version
        context.log_event(
            dg.AssetMaterialization(
                key,
                partition=name,
                metadata={**(result.metadata or {}), **entries},
                tags={"dagster/data_version": result.data_version.value},
            )
        )
    return result


ASSETS = [
    prior_cluster_db,
    qpx_metadata,
    dat_files,
    maracluster_tsv,
    merged_windows,
    commit_round,
    msp_library,
]
