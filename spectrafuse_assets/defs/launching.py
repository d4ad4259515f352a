"""Running the job in this process, as the command line and the job `add_dataset` do."""

from collections.abc import Sequence

import dagster as dg

from spectrafuse_assets.defs.instance import add_partitions, instance_folder, open_instance
from spectrafuse_assets.defs.partitions import ALONG_WITH, as_range, tags_for
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.settings import Options
from spectrafuse_assets.store.home import Home

__all__ = ["add_partitions", "instance_folder", "materialize", "open_instance"]

_INTERRUPTS = ("DagsterExecutionInterruptedError", "KeyboardInterrupt")


def materialize(
    home: Home,
    instance: dg.DagsterInstance,
    names: Sequence[str],
    options: Options | None = None,
) -> list[str]:
    """Runs the datasets as one round. Returns what failed checks have to say.

    `options` go before the registered ones, as those of the Launchpad do.
    """
    from spectrafuse_assets.defs.pipeline import PIPELINE

    config = {"outdir": str(home.root), **(options or {})}
    targets = as_range(instance, names)
    if targets is None:
        targets, config[ALONG_WITH] = names[:1], list(names[1:])
    result = PIPELINE.resolve_job_def("cluster_dataset").execute_in_process(
        run_config={
            "resources": {"spectrafuse": {"config": config}},
            "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
        },
        instance=instance,
        tags=tags_for(targets),
        raise_on_error=False,
    )
    # An interrupt may also come between steps, and must stop the rounds that were to follow.
    for event in filter(lambda event: event.is_failure, result.all_events):
        error = getattr(event.event_specific_data, "error", None)
        if error and error.cls_name in _INTERRUPTS:
            raise KeyboardInterrupt
    for event in result.get_step_failure_events():
        failure = event.step_failure_data
        if failure.user_failure_data and failure.user_failure_data.description:
            raise SpectraFuseError(failure.user_failure_data.description)
        raise RuntimeError(f"{event.step_key} failed:\n{failure.error}")
    if not result.success:
        raise SpectraFuseError(f"run {result.run_id} was stopped; run it again to finish it")
    failed = [check for check in result.get_asset_check_evaluations() if not check.passed]
    for check in failed:
        if check.severity is dg.AssetCheckSeverity.ERROR:
            raise SpectraFuseError(f"check {check.check_name} failed: {check.description}")
    return [str(check.description) for check in failed]
