"""Finding newly published projects in a list whose pages shift while it is read.

A sweep reads pages, newest first, down to a floor date, over as many ticks as it takes. Projects
are remembered by accession, so one that repeats is taken once, and one that slips between two
pages is met by the next sweep. The floor rises only over ground where a sweep met nothing new.
"""

import tempfile
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from pydantic import BaseModel, Field

from spectrafuse_assets.intake.pride.archive import Archive, Project
from spectrafuse_assets.intake.pride.client import (
    Client,
    NotFound,
    OutOfTime,
    RemoteError,
    RemoteFile,
)
from spectrafuse_assets.intake.pride.fetch import fetch_files
from spectrafuse_assets.intake.pride.project_files import ProjectFiles, Unusable, total_size
from spectrafuse_assets.intake.remote import ARCHIVE
from spectrafuse_assets.intake.watch import Arrival, Filters, Tick, WatchSettings

# How late a project may turn up in the search, counted from its publication date.
LOOK_BACK = timedelta(days=14)
_RESULT_BYTES_IN_TICK = 32_000_000


class _LeftToTheRun(Exception):
    pass


class ArchiveCursor(BaseModel):
    switched_on: date | None = None
    filters: Filters | None = None
    floor: date = date.max
    decided: dict[str, date] = Field(default_factory=dict)  # by accession, down to the floor
    slow: list[str] = Field(default_factory=list)  # those whose files a tick could not list
    # Of the sweep under way:
    page: int = 0  # the next one
    waiting: list[tuple[Project, date | None]] = Field(default_factory=list)  # listed, undecided
    at_floor: bool = False
    newest_took_a_tick: bool = False
    began: date = date.max
    oldest_new: date = date.max
    put_off: list[str] = Field(default_factory=list)

    def rewind(self) -> None:
        self.page, self.began, self.oldest_new, self.put_off = 0, date.max, date.max, []
        self.waiting, self.at_floor = [], False


def look_at_archive(
    cursor: ArchiveCursor, tick: Tick, settings: WatchSettings, today: date
) -> None:
    filters = settings.pride_filters
    cursor.switched_on = cursor.switched_on or today
    if cursor.filters != filters:
        # What the old filters skipped gets another look. What has run is known to the tick.
        cursor.filters, cursor.floor = filters, filters.since or cursor.switched_on
        cursor.decided = {}
        cursor.rewind()
    cursor.began = min(cursor.began, today)
    with Client(settings.http_backoff_seconds, tick.cut_off) as client:
        sweep = _Sweep(client, settings, cursor, tick, today)
        try:
            sweep.advance()
        except RemoteError as error:
            tick.put_off("the PRIDE Archive", error)


class _Sweep:
    def __init__(
        self,
        client: Client,
        settings: WatchSettings,
        cursor: ArchiveCursor,
        tick: Tick,
        today: date,
    ) -> None:
        self._client = client
        self._archive = Archive(client, settings)
        self._cursor = cursor
        self._tick = tick
        self._filters = settings.pride_filters
        self._today = today

    def advance(self) -> None:
        cursor = self._cursor
        # Today's projects do not wait for the end of a long sweep into the past. Where their page
        # takes a whole tick, it takes only every other one.
        if cursor.page > 0 and not cursor.newest_took_a_tick:
            try:
                self._queue(self._archive.newest(0))
            finally:
                cursor.newest_took_a_tick = not self._tick.has_time
        else:
            cursor.newest_took_a_tick = False
        while self._decide_waiting():
            if cursor.at_floor:
                self._finish()
                return
            if not self._tick.has_room:
                return
            self._queue(projects := self._archive.newest(cursor.page))
            days = [project.published for project in projects if project.published]
            cursor.at_floor = not days or days[-1] < cursor.floor
            cursor.page += 1

    def _finish(self) -> None:
        cursor = self._cursor
        horizon = cursor.began - LOOK_BACK
        if cursor.oldest_new >= horizon:
            cursor.floor = max(cursor.floor, horizon)
        cursor.decided = {name: day for name, day in cursor.decided.items() if day >= cursor.floor}
        cursor.slow = [name for name in cursor.slow if name in cursor.put_off]
        cursor.rewind()

    def _queue(self, projects: list[Project]) -> None:
        """A page's new projects go before those that wait already."""
        cursor = self._cursor
        known = {*cursor.put_off, *(project.accession for project, _ in cursor.waiting)}
        new = []
        for index, project in enumerate(projects):
            if project.accession in known or project.accession in cursor.decided:
                continue
            if project.published and project.published < cursor.floor:
                continue
            # A hit without a date is no older than the next one with a date.
            day = next((other.published for other in projects[index:] if other.published), None)
            cursor.oldest_new = min(cursor.oldest_new, project.published or date.max)
            known.add(project.accession)
            new.append((project, day))
        cursor.waiting[:0] = new

    def _decide_waiting(self) -> bool:
        """False if the tick was used up before the last of them."""
        cursor = self._cursor
        while cursor.waiting and self._tick.has_room:
            project, day = cursor.waiting.pop(0)
            try:
                project = self._completed(project)
                day = project.published or day
                if day and day >= cursor.floor:
                    cursor.oldest_new = min(cursor.oldest_new, day)
                    self._decide(project, day)
                elif project.published is None:
                    self._tick.skip(project.accession, "it has no publication date")
                cursor.decided[project.accession] = max(day or cursor.floor, cursor.floor)
            except RemoteError as error:
                cursor.oldest_new = min(cursor.oldest_new, day or date.max)
                cursor.put_off.append(project.accession)
                self._tick.put_off(project.accession, error)
        return not cursor.waiting

    def _completed(self, hit: Project) -> Project:
        """Fill in, from the project's own record, what the hit lacks and the filters need."""
        lacks_names = self._filters.needs_names and not (hit.organisms and hit.instruments)
        if hit.published and not lacks_names:
            return hit
        try:
            record = self._archive.project(hit.accession)
        except NotFound:
            return hit
        return replace(
            hit,
            published=hit.published or record.published,
            organisms=hit.organisms or record.organisms,
            instruments=hit.instruments or record.instruments,
        )

    def _decide(self, project: Project, day: date) -> None:
        location = f"{ARCHIVE}:{project.accession}"
        arrival = Arrival(project.accession, location, max_size_gb=self._filters.max_size_gb)
        if reason := (
            self._tick.conflict(arrival.name, arrival.location)
            or self._filters.wrong_names(project.organisms, project.instruments)
            or self._wrong_files(project, day)
        ):
            self._tick.skip(arrival.name, reason)
        else:
            self._tick.arrivals.append(arrival)

    def _wrong_files(self, project: Project, day: date) -> str | None:
        """What a tick has no time to find out is left to the project's run."""
        accession = project.accession
        try:
            listed = self._archive.files(accession)
            if not listed and day >= self._today - LOOK_BACK:
                raise RemoteError("PRIDE lists no files for it yet")
            with tempfile.TemporaryDirectory() as folder:
                choice = ProjectFiles(self._client, accession, listed, self._filters)
                choice.choose(partial(self._fetch_results, Path(folder)))
        except Unusable as reason:
            return str(reason)
        except _LeftToTheRun:
            pass
        except OutOfTime:
            if accession not in self._cursor.slow:
                self._cursor.slow.append(accession)
                raise
        return None

    def _fetch_results(self, folder: Path, files: list[RemoteFile]) -> list[Path]:
        if total_size(files) > _RESULT_BYTES_IN_TICK or not all(file.size_bytes for file in files):
            raise _LeftToTheRun
        try:
            return fetch_files(self._client, files, folder)
        except RemoteError as error:
            raise _LeftToTheRun from error
