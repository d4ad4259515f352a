"""Sensors that add a partition and launch its run for each new dataset. All start stopped."""

import os
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache, partial
from typing import Generic, TypeVar

import dagster as dg
from pydantic import BaseModel, Field

from spectrafuse_assets.defs.jobs import cluster_dataset
from spectrafuse_assets.defs.partitions import DATASETS, PARTITION_TAG, PARTITIONS_NAME
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.intake.cursors import Cursors
from spectrafuse_assets.intake.downloads import Download
from spectrafuse_assets.intake.inbox import InboxCursor, inbox_folder, look_at_inbox
from spectrafuse_assets.intake.pride.archive_watch import ArchiveCursor, look_at_archive
from spectrafuse_assets.intake.pride.collection_watch import CollectionCursor, look_at_collection
from spectrafuse_assets.intake.remote import is_remote
from spectrafuse_assets.intake.watch import Tick, WatchSettings, watch_settings
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import check_name, former_root, register, registration
from spectrafuse_assets.store.snapshot import Snapshot

S = TypeVar("S", bound=BaseModel)

_INBOX_INTERVAL_SECONDS = 10
_PRIDE_INTERVAL_SECONDS = 1800
_CURSORS_FOLDER = "sensors"


class _Cursor(BaseModel, Generic[S]):
    source: S
    # Runs launched so far, for each dataset that has not yet succeeded.
    attempts: dict[str, int] = Field(default_factory=dict)


@dg.sensor(job=cluster_dataset, minimum_interval_seconds=_INBOX_INTERVAL_SECONDS)
def inbox(context: dg.SensorEvaluationContext, spectrafuse: SpectraFuseResource) -> dg.SensorResult:
    """Clusters each dataset in the inbox folder, once its files have stopped changing."""
    home = spectrafuse.home()
    cursor = _cursor(context, home, InboxCursor)
    if cursor.source.origin is None and cursor.source.entries and (root := former_root(home)):
        cursor.source.origin = str(inbox_folder(root))
    for removed in cursor.attempts.keys() - cursor.source.launched().keys():
        del cursor.attempts[removed]

    def is_settled(name: str) -> bool:
        return cursor.source.launched().get(name, False)

    def look(source: InboxCursor, tick: Tick, settings: WatchSettings) -> None:
        running = {name for name in cursor.attempts if _is_running(context, name)}
        look_at_inbox(source, tick, settings, inbox_folder(home.root), running, time.time())

    return _evaluate(context, home, cursor, look, may_retry=is_settled)


@dg.sensor(job=cluster_dataset, minimum_interval_seconds=_PRIDE_INTERVAL_SECONDS)
def pride_archive(
    context: dg.SensorEvaluationContext, spectrafuse: SpectraFuseResource
) -> dg.SensorResult:
    """Clusters newly published PRIDE projects that have search results, QPX or mzML files."""
    look = partial(look_at_archive, today=datetime.now(UTC).date())
    home = spectrafuse.home()
    return _evaluate(context, home, _cursor(context, home, ArchiveCursor), look)


@dg.sensor(job=cluster_dataset, minimum_interval_seconds=_PRIDE_INTERVAL_SECONDS)
def pride_msnet(
    context: dg.SensorEvaluationContext, spectrafuse: SpectraFuseResource
) -> dg.SensorResult:
    """Clusters new Parquet datasets of PRIDE's quantms MSNet collection."""
    home = spectrafuse.home()
    return _evaluate(context, home, _cursor(context, home, CollectionCursor), look_at_collection)


SENSORS = [inbox, pride_archive, pride_msnet]


def _cursor(context: dg.SensorEvaluationContext, home: Home, source: type[S]) -> _Cursor[S]:
    model = _Cursor[source]  # type: ignore[valid-type]
    if not context.cursor:
        return model(source=source())
    return model.model_validate(_cursors(home, source).expand(context.cursor))


def _cursors(home: Home, source: type[BaseModel]) -> Cursors:
    return Cursors(home.root / _CURSORS_FOLDER / source.__name__.removesuffix("Cursor").lower())


def _evaluate(
    context: dg.SensorEvaluationContext,
    home: Home,
    cursor: _Cursor[S],
    look: Callable[[S, Tick, WatchSettings], None],
    may_retry: Callable[[str], bool] = lambda name: True,
) -> dg.SensorResult:
    settings = watch_settings()
    # Most ticks have nothing to ask the store.
    withdrawn = cache(lambda: Snapshot.head(home).manifest.withdrawn)
    cursor.attempts = {name: n for name, n in cursor.attempts.items() if name not in withdrawn()}
    notes: list[str] = []
    failed = _due_for_retry(context, home, cursor.attempts, settings, notes)
    retries = [name for name in failed if may_retry(name)][: settings.runs_per_tick]
    tick = Tick(
        settings.runs_per_tick - len(retries),
        partial(_conflict, context, home, withdrawn),
        notes=notes,
    )
    look(cursor.source, tick, settings)
    for note in tick.notes:
        context.log.info(note)
    requests = []
    # Asked again, since the look may have found the files changed or gone.
    for name in filter(may_retry, retries):
        cursor.attempts[name] += 1
        # Dagster never launches a run key twice, even if its run failed.
        requests.append(dg.RunRequest(run_key=f"{name}:after:{failed[name]}", partition_key=name))
    new = [arrival.name for arrival in tick.arrivals if not _is_partition(context, arrival.name)]
    for arrival in tick.arrivals:
        # A dataset that has changed keeps the options that it was given by hand.
        if arrival.name in new or is_remote(arrival.location) or not _location(home, arrival.name):
            register(home, arrival.name, arrival.location, {}, arrival.max_size_gb)
        cursor.attempts[arrival.name] = 1
        run_key = f"{arrival.name}:{arrival.version or arrival.max_size_gb or ''}"
        requests.append(dg.RunRequest(run_key=run_key, partition_key=arrival.name))
    return dg.SensorResult(
        run_requests=requests,
        skip_reason=None if requests else "\n".join(tick.notes[-5:]) or "Nothing new.",
        cursor=_cursors(home, type(cursor.source)).shorten(cursor.model_dump(mode="json")),
        dynamic_partitions_requests=[DATASETS.build_add_request(new)] if new else [],
    )


def _due_for_retry(
    context: dg.SensorEvaluationContext,
    home: Home,
    attempts: dict[str, int],
    settings: WatchSettings,
    notes: list[str],
) -> dict[str, str]:
    """The ID of each dataset's failed run. Datasets that need no more runs leave `attempts`."""
    due = {}
    for name in list(attempts):
        record = _last_run(context, name)
        if record is None or not _is_partition(context, name):
            del attempts[name]
        elif record.dagster_run.status is not dg.DagsterRunStatus.FAILURE:
            if record.dagster_run.is_finished:
                del attempts[name]
        elif reason := _refusal(home, name):
            notes.append(f"Skipped {name}: {reason}")
            del attempts[name]
        elif attempts[name] >= settings.run_attempts:
            context.log.warning(f"Gave up on {name} after {attempts.pop(name)} failed runs")
        elif time.time() >= (record.end_time or 0) + settings.run_retry_seconds:
            due[name] = record.dagster_run.run_id
    return due


def _conflict(
    context: dg.SensorEvaluationContext,
    home: Home,
    withdrawn: Callable[[], set[str]],
    name: str,
    location: str,
) -> str | None:
    try:
        check_name(name)
    except InputError as error:
        return str(error)
    if name in withdrawn():
        return "it was withdrawn; `spectrafuse run` brings it back"
    # A registration alone says little: a previewed or interrupted tick leaves one behind.
    if not _is_partition(context, name):
        return None
    known = _location(home, name)
    if known and os.path.realpath(known) != os.path.realpath(location):
        return f"its name is taken by the dataset at {known}"
    # One that its run has refused gets another look, as does one that a tick has skipped.
    if is_remote(location) and not _refusal(home, name):
        return "it is a partition already"
    return None


def _refusal(home: Home, name: str) -> str | None:
    location = _location(home, name) or ""
    return Download.of(home.downloads, location).refusal() if is_remote(location) else None


def _location(home: Home, name: str) -> str | None:
    try:
        return registration(home, name).location
    except InputError:
        return None


def _is_partition(context: dg.SensorEvaluationContext, name: str) -> bool:
    return context.instance.has_dynamic_partition(PARTITIONS_NAME, name)


def _is_running(context: dg.SensorEvaluationContext, name: str) -> bool:
    record = _last_run(context, name)
    return record is not None and not record.dagster_run.is_finished


def _last_run(context: dg.SensorEvaluationContext, name: str) -> dg.RunRecord | None:
    records = context.instance.get_run_records(dg.RunsFilter(tags={PARTITION_TAG: name}), limit=1)
    return records[0] if records else None
