"""Registering partitions and running the job from the command line."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from sqlalchemy.exc import OperationalError

from spectrafuse_assets.defs.partitions import PARTITIONS_NAME, tags_for
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.formats.files import write_text
from spectrafuse_assets.settings import Options
from spectrafuse_assets.store.home import Home

_INSTANCE_SETTINGS = """\
# A run uses every core, so the sensors' runs take turns.
concurrency:
  runs:
    tag_concurrency_limits:
      - key: dagster/sensor_name
        limit: 1
telemetry:
  enabled: false
nux:
  enabled: false
"""


_NO_CAPTURE = {
    "module": "dagster.core.storage.noop_compute_log_manager",
    "class": "NoOpComputeLogManager",
}


def instance_folder(home: Home) -> Path:
    return Path(os.environ.get("DAGSTER_HOME") or home.dagster).expanduser().absolute()


@contextmanager
def open_instance(home: Home) -> Iterator[dg.DagsterInstance]:
    folder = instance_folder(home)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with _instance_in(folder, home) as instance:
            yield instance
    except OperationalError as error:
        raise SpectraFuseError(
            f"the Dagster instance of {folder} cannot use its database ({error.orig}). "
            "Is the disk full, or the server down?"
        ) from error


def _instance_in(folder: Path, home: Home) -> dg.DagsterInstance:
    # Two processes that make the SQLite tables at once trip over each other.
    with home.file_lock("dagster"):
        if folder == home.dagster and not (folder / "dagster.yaml").exists():
            write_text(folder / "dagster.yaml", _INSTANCE_SETTINGS)
        # Capturing the steps' output would take the terminal from the progress bars.
        instance = dg.DagsterInstance.local_temp(str(folder), {"compute_logs": _NO_CAPTURE})
        instance.get_dynamic_partitions(PARTITIONS_NAME)
        instance.get_runs_count()
    return instance


def add_partitions(home: Home, instance: dg.DagsterInstance, names: Sequence[str]) -> None:
    with home.file_lock("dagster"):
        instance.add_dynamic_partitions(PARTITIONS_NAME, list(names))


def materialize(
    home: Home, instance: dg.DagsterInstance, names: Sequence[str], options: Options | None = None
) -> list[str]:
    """Runs the datasets as one round. Returns what failed checks have to say.

    `options` go before the registered ones, as those of the Launchpad do.
    """
    from spectrafuse_assets.defs.location import defs

    result = defs.resolve_job_def("cluster_dataset").execute_in_process(
        run_config={
            "resources": {"spectrafuse": {"config": {"outdir": str(home.root), **(options or {})}}},
            "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
        },
        instance=instance,
        tags=tags_for(_as_range(home, instance, names)),
        raise_on_error=False,
    )
    for event in result.get_step_failure_events():
        failure = event.step_failure_data
        if failure.user_failure_data and failure.user_failure_data.description:
            raise SpectraFuseError(failure.user_failure_data.description)
        if failure.error and failure.error.cls_name == "DagsterExecutionInterruptedError":
            raise KeyboardInterrupt
        raise RuntimeError(f"{event.step_key} failed:\n{failure.error}")
    if not result.success:
        raise SpectraFuseError(f"run {result.run_id} was stopped; run it again to finish it")
    failed = [check for check in result.get_asset_check_evaluations() if not check.passed]
    for check in failed:
        if check.severity is dg.AssetCheckSeverity.ERROR:
            raise SpectraFuseError(f"check {check.check_name} failed: {check.description}")
    return [str(check.description) for check in failed]


def _as_range(home: Home, instance: dg.DagsterInstance, names: Sequence[str]) -> list[str]:
    """One run takes only neighbouring partitions. Adding a key again keeps its history."""
    with home.file_lock("dagster"):
        keys = list(instance.get_dynamic_partitions(PARTITIONS_NAME))
        places = sorted(keys.index(name) for name in names)
        if places[-1] - places[0] < len(names):
            return [keys[place] for place in places]
        for name in names:
            instance.delete_dynamic_partition(PARTITIONS_NAME, name)
        instance.add_dynamic_partitions(PARTITIONS_NAME, list(names))
        return list(names)
