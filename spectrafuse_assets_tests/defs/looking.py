"""An instance as the UI sees it."""

import dagster as dg
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest

from spectrafuse_assets.definitions import defs
from spectrafuse_assets.defs.instance import open_instance
from spectrafuse_assets.defs.partitions import DATASETS
from spectrafuse_assets.store.home import Home

ASSETS = [
    "qpx_metadata",
    "dat_files",
    "maracluster_tsv",
    "merged_windows",
    "cluster_metadata",
    "psm_membership",
    "msp_library",
]


def instance_of(out):
    return open_instance(Home.open(out))


def entries(event):
    return {name: each.value for name, each in event.metadata.items()} | (event.tags or {})


def latest(out, asset, partition=None):
    with instance_of(out) as instance:
        wanted = dg.AssetRecordsFilter(
            dg.AssetKey(asset), asset_partitions=partition and [partition]
        )
        found = instance.fetch_materializations(wanted, limit=1).records[0]
    return entries(found.asset_materialization)


def observed(out):
    with instance_of(out) as instance:
        found = instance.fetch_observations(dg.AssetKey("prior_cluster_db"), limit=1).records[0]
    return entries(found.asset_observation)


def rows(table):
    return [[record.data[each.name] for each in table.schema.columns] for record in table.records]


def finished(out):
    """The materialized partitions, which must be the same for every asset, and none stale."""
    with instance_of(out) as instance:
        keys = instance.get_dynamic_partitions(DATASETS.name)
        resolver = CachingStaleStatusResolver(
            instance, defs.resolve_asset_graph(), LoadingContextForTest(instance)
        )
        found = []
        for key in map(dg.AssetKey, ASSETS):
            statuses = instance.get_status_by_partition(key, keys, DATASETS)
            found.append([name for name in keys if statuses[name] is not None])
            for name in found[-1]:
                assert statuses[name].name == "MATERIALIZED"
                assert resolver.get_status(key, name).name == "FRESH", (key, name)
    assert found == [found[0]] * len(ASSETS)
    return found[0]


def launch(out, job, **config):
    """As the Launchpad does."""
    with instance_of(out) as instance:
        return defs.resolve_job_def(job).execute_in_process(
            {"outdir": str(out), **config}, instance=instance, raise_on_error=False
        )


def failure(result):
    (event,) = result.get_step_failure_events()
    return event.step_failure_data.error
