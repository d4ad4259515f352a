"""Sensors that add a partition and launch its run for each new dataset. All start stopped."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Generic, TypeVar

import dagster as dg
from pydantic import BaseModel, Field

from spectrafuse_assets.defs.jobs import cluster_dataset
from spectrafuse_assets.defs.partitions import DATASETS, PARTITION_TAG, PARTITIONS_NAME
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.intake.inbox import InboxCursor, inbox_folder, look_at_inbox
from spectrafuse_assets.intake.pride.archive_watch import ArchiveCursor, look_at_archive
from spectrafuse_assets.intake.pride.collection_watch import CollectionCursor, look_at_collection
from spectrafuse_assets.intake.remote import is_remote
from spectrafuse_assets.intake.watch import Tick, WatchSettings, watch_settings
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import check_name, register, registration

S = TypeVar("S", bound=BaseModel)

_INBOX_INTERVAL_SECONDS = 10
_PRIDE_INTERVAL_SECONDS = 1800


class _Cursor(BaseModel, Generic[S]):
    source: S
    # Runs launched so far, for each dataset that has not yet succeeded.
    attempts: dict[str, int] = Field(default_factory=dict)


@dg.sensor(job=cluster_dataset, minimum_interval_seconds=_INBOX_INTERVAL_SECONDS)
def inbox(context: dg.SensorEvaluationContext, spectrafuse: SpectraFuseResource) -> dg.SensorResult:
    """Clusters each dataset in the inbox folder, once its files have stopped changing."""
    home, cursor = spectrafuse.home(), _cursor(context, InboxCursor)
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
    """Clusters newly published PRIDE projects that have QPX or mzML files."""
    look = partial(look_at_archive, today=datetime.now(UTC).date())
    return _evaluate(context, spectrafuse.home(), _cursor(context, ArchiveCursor), look)


@dg.sensor(job=cluster_dataset, minimum_interval_seconds=_PRIDE_INTERVAL_SECONDS)
def pride_msnet(
    context: dg.SensorEvaluationContext, spectrafuse: SpectraFuseResource
) -> dg.SensorResult:
    """Clusters new Parquet datasets of PRIDE's quantms MSNet collection."""
    cursor = _cursor(context, CollectionCursor)
    return _evaluate(context, spectrafuse.home(), cursor, look_at_collection)


SENSORS = [inbox, pride_archive, pride_msnet]


def _cursor(context: dg.SensorEvaluationContext, source: type[S]) -> _Cursor[S]:
    model = _Cursor[source]  # type: ignore[valid-type]
    return model.model_validate_json(context.cursor) if context.cursor else model(source=source())


def _evaluate(
    context: dg.SensorEvaluationContext,
    home: Home,
    cursor: _Cursor[S],
    look: Callable[[S, Tick, WatchSettings], None],
    may_retry: Callable[[str], bool] = lambda name: True,
) -> dg.SensorResult:
    settings = watch_settings()
    failed = _due_for_retry(context, cursor.attempts, settings)
    retries = [name for name in failed if may_retry(name)][: settings.runs_per_tick]
    tick = Tick(settings.runs_per_tick - len(retries), partial(_conflict, context, home))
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
        if arrival.name in new or _location(home, arrival.name) is None:
            register(home, arrival.name, arrival.location, {})
        cursor.attempts[arrival.name] = 1
        run_key = f"{arrival.name}:{arrival.version}"
        requests.append(dg.RunRequest(run_key=run_key, partition_key=arrival.name))
    return dg.SensorResult(
        run_requests=requests,
        skip_reason=None if requests else "\n".join(tick.notes[-5:]) or "Nothing new.",
        cursor=cursor.model_dump_json(),
        dynamic_partitions_requests=[DATASETS.build_add_request(new)] if new else [],
    )


def _due_for_retry(
    context: dg.SensorEvaluationContext, attempts: dict[str, int], settings: WatchSettings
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
        elif attempts[name] >= settings.run_attempts:
            context.log.warning(f"Gave up on {name} after {attempts.pop(name)} failed runs")
        elif time.time() >= (record.end_time or 0) + settings.run_retry_seconds:
            due[name] = record.dagster_run.run_id
    return due


def _conflict(
    context: dg.SensorEvaluationContext, home: Home, name: str, location: str
) -> str | None:
    try:
        check_name(name)
    except InputError as error:
        return str(error)
    # A registration alone says little: a previewed or interrupted tick leaves one behind.
    if not _is_partition(context, name):
        return None
    known = _location(home, name)
    if known not in (None, location):
        return f"its name is taken by the dataset at {known}"
    return "it is a partition already" if is_remote(location) else None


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
