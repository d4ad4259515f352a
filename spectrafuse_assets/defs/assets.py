"""The seven assets. They pass no data: each step finds its inputs in the output folder."""

import warnings
from collections.abc import Iterator
from typing import Any

import dagster as dg

from spectrafuse_assets.defs import metadata
from spectrafuse_assets.defs.partitions import DATASETS
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.formats.schemas import CLUSTER_METADATA, PSM_MEMBERSHIP
from spectrafuse_assets.steps import round as steps

Context = dg.AssetExecutionContext

warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)
# A range of partitions goes into one run, and so into one round.
_PER_DATASET: dict[str, Any] = {
    "partitions_def": DATASETS,
    "backfill_policy": dg.BackfillPolicy.single_run(),
}

# It is never materialized or observed, so its changing makes no finished partition look stale.
prior_cluster_db = dg.AssetSpec(
    "prior_cluster_db",
    group_name="clustering",
    kinds={"parquet"},
    description="The DB as the previous round left it. Its representatives meet the new spectra.",
)


@dg.asset(group_name="inputs", kinds={"python"}, **_PER_DATASET)
def qpx_metadata(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """The validated input: one row per run, with its species, instrument and source hash."""
    with spectrafuse.batch(context.partition_keys) as batch:
        inspections = steps.describe_inputs(batch)
    for each in inspections:
        context.add_asset_metadata(metadata.of_inspection(each), partition_key=each.dataset.name)
    contents = [(each.runs, [state.sha384 for state in each.states]) for each in inspections]
    return dg.MaterializeResult(data_version=metadata.version(contents))


@dg.asset(deps=[qpx_metadata], group_name="inputs", kinds={"python"}, **_PER_DATASET)
def dat_files(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """Binned spectra by species, instrument and charge: one `.dat` record per usable spectrum."""
    with spectrafuse.batch(context.partition_keys) as batch:
        staged = steps.write_dat_files(batch)
    for each in staged:
        for warning in each.warnings:
            context.log.warning(warning)
        context.add_asset_metadata(metadata.of_staged(each, batch), partition_key=each.name)
    return dg.MaterializeResult(data_version=metadata.version([each.content for each in staged]))


@dg.asset(
    deps=[dat_files, prior_cluster_db], group_name="clustering", kinds={"python"}, **_PER_DATASET
)
def maracluster_tsv(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """New spectra clustered with the DB's representatives: one TSV per precursor m/z window."""
    with spectrafuse.batch(context.partition_keys) as batch:
        clustered = steps.cluster_windows(batch)
    return metadata.of_clustering(clustered, batch)


@dg.asset(deps=[maracluster_tsv], group_name="clustering", kinds={"python"}, **_PER_DATASET)
def merged_windows(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """The windows joined: one row per new spectrum or representative, with its cluster."""
    with spectrafuse.batch(context.partition_keys) as batch:
        clustered, clusters = steps.merge_windows(batch)
    return metadata.of_clustering(clustered, batch, clusters=clusters)


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            name,
            deps=[merged_windows],
            group_name="database",
            kinds={"parquet"},
            description=description,
            metadata=metadata.columns(schema),
            skippable=True,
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
    with spectrafuse.batch(context.partition_keys) as batch:
        outcome, head = steps.commit_round(batch)
        results = metadata.of_tables(outcome, head)
    for result in results:
        if result.asset_key in context.selected_asset_keys:
            for record in outcome.datasets:
                context.add_asset_metadata(
                    metadata.of_dataset(record), result.asset_key, record.name
                )
            yield result


@dg.asset(
    deps=["cluster_metadata", "psm_membership"],
    group_name="library",
    kinds={"file"},
    metadata=metadata.report_link(),
    **_PER_DATASET,
)
def msp_library(context: Context, spectrafuse: SpectraFuseResource) -> dg.MaterializeResult:
    """The spectral library of the whole DB, one MSP entry per cluster, and `report.html`."""
    with spectrafuse.batch(context.partition_keys) as batch:
        library, head = steps.write_library(batch)
    assert library
    return metadata.of_library(library, head)


ASSETS = [
    prior_cluster_db,
    qpx_metadata,
    dat_files,
    maracluster_tsv,
    merged_windows,
    commit_round,
    msp_library,
]
