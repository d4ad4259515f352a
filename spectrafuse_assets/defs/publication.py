"""Runs that wait in a queue publish once, when it has drained."""

import dagster as dg

from spectrafuse_assets.defs.partitions import resource_config

# On a run that has left the publication to a later one.
DEFERRED = {"spectrafuse/publication": "deferred"}
_QUEUE_TAGS = {"dagster/sensor_name", "dagster/backfill"}
_LIBRARY = dg.AssetKey("msp_library")


def is_of_a_queue(run: dg.DagsterRun) -> bool:
    """Whether a sensor or a backfill has launched it, to publish in the usual output folder."""
    config = resource_config(run)
    return (
        bool(_QUEUE_TAGS & run.tags.keys())
        and (not run.asset_selection or _LIBRARY in run.asset_selection)
        and config.get("publish") is not False
        and not config.get("outdir")
    )


def queue(instance: dg.DagsterInstance, *statuses: dg.DagsterRunStatus) -> list[dg.DagsterRun]:
    return list(filter(is_of_a_queue, instance.get_runs(dg.RunsFilter(statuses=statuses))))


def defer(run: dg.DagsterRun, instance: dg.DagsterInstance) -> bool:
    """Leaves the publication to a run behind this one, if there is any.

    One that has started does not count: it may be leaving it to this one.
    """
    if not is_of_a_queue(run) or not queue(instance, dg.DagsterRunStatus.QUEUED):
        return False
    instance.add_run_tags(run.run_id, DEFERRED)
    return True
