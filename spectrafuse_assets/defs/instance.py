"""The Dagster instance of an output folder, as our commands open it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
from sqlalchemy.exc import OperationalError

from spectrafuse_assets.defs.partitions import PARTITIONS_NAME
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.formats.files import write_text
from spectrafuse_assets.store.home import Home

_TAKING_TURNS = """\
# A run uses every core, so the sensors' runs take turns.
concurrency:
  runs:
    tag_concurrency_limits:
      - key: dagster/sensor_name
        limit: 1
"""
_QUIET = """\
telemetry:
  enabled: false
nux:
  enabled: false
"""
_SETTINGS = f"""\
{_TAKING_TURNS}\
      # So do those of backfills.
      - key: dagster/backfill
        limit: 1
# Else every event of a run is printed, as a DEBUG line.
python_logs:
  python_log_level: INFO
{_QUIET}"""
# What version 1 of the output folder had. A file that its user has edited is left alone.
_OUTDATED_SETTINGS = _TAKING_TURNS + _QUIET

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
    # Capturing the steps' output would take the terminal from the progress bars.
    overrides: dict[str, Any] = {"compute_logs": _NO_CAPTURE}
    settings = folder / "dagster.yaml"
    # Two processes that make the SQLite tables at once trip over each other.
    with home.file_lock("dagster"):
        found = settings.read_text(errors="replace") if settings.exists() else None
        if folder == home.dagster and found in (None, _OUTDATED_SETTINGS):
            write_text(settings, found := _SETTINGS)
        if found == _SETTINGS:
            overrides["event_log_storage"] = {
                "module": "spectrafuse_assets.defs.event_log",
                "class": "EventLog",
                "config": {"base_dir": str(folder / "history" / "runs")},
            }
        instance = dg.DagsterInstance.local_temp(str(folder), overrides)
        instance.get_dynamic_partitions(PARTITIONS_NAME)
        instance.get_runs_count()
    return instance


def add_partitions(home: Home, instance: dg.DagsterInstance, names: Sequence[str]) -> None:
    with home.file_lock("dagster"):
        instance.add_dynamic_partitions(PARTITIONS_NAME, list(names))
