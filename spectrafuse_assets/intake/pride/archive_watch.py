"""Finding newly published projects in a list whose pages shift while it is read.

A sweep reads pages, newest first, down to a floor date, over as many ticks as it takes. Projects
are remembered by accession, so one that repeats is taken once, and one that slips between two
pages is met by the next sweep. The floor rises only over ground where a sweep met nothing new.
"""

from dataclasses import replace
from datetime import date, timedelta

from pydantic import BaseModel, Field

from spectrafuse_assets.intake.pride.archive import Archive, Project
from spectrafuse_assets.intake.pride.client import Client, NotFound, RemoteError
from spectrafuse_assets.intake.remote import ARCHIVE
from spectrafuse_assets.intake.watch import Arrival, Filters, Tick, WatchSettings

# How late a project may turn up in the search, counted from its publication date.
LOOK_BACK = timedelta(days=14)


class ArchiveCursor(BaseModel):
    switched_on: date | None = None
    filters: Filters | None = None
    floor: date = date.max
    decided: dict[str, date] = Field(default_factory=dict)  # by accession, down to the floor
    # Of the sweep under way:
    page: int = 0
    began: date = date.max
    oldest_new: date = date.max
    put_off: list[str] = Field(default_factory=list)

    def rewind(self) -> None:
        self.page, self.began, self.oldest_new, self.put_off = 0, date.max, date.max, []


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
    with Client(settings.http_backoff_seconds, tick.deadline) as client:
        sweep = _Sweep(Archive(client, settings), cursor, tick, filters, today)
        try:
            sweep.advance()
        except RemoteError as error:
            tick.put_off("the PRIDE Archive", error)


class _Sweep:
    def __init__(
        self, archive: Archive, cursor: ArchiveCursor, tick: Tick, filters: Filters, today: date
    ) -> None:
        self._archive = archive
        self._cursor = cursor
        self._tick = tick
        self._filters = filters
        self._today = today

    def advance(self) -> None:
        cursor = self._cursor
        # Today's projects do not wait for the end of a long sweep into the past.
        if cursor.page > 0 and not self._read(self._archive.newest(0)):
            return
        while self._tick.has_room:
            projects = self._archive.newest(cursor.page)
            if not self._read(projects):
                return
            days = [project.published for project in projects if project.published]
            if not days or days[-1] < cursor.floor:
                self._finish()
                return
            cursor.page += 1

    def _finish(self) -> None:
        cursor = self._cursor
        horizon = cursor.began - LOOK_BACK
        if cursor.oldest_new >= horizon:
            cursor.floor = max(cursor.floor, horizon)
        cursor.decided = {name: day for name, day in cursor.decided.items() if day >= cursor.floor}
        cursor.rewind()

    def _read(self, projects: list[Project]) -> bool:
        """False if the tick was used up before the end of the page."""
        cursor = self._cursor
        for index, project in enumerate(projects):
            if project.accession in cursor.decided or project.accession in cursor.put_off:
                continue
            # A hit without a date is no older than the next one with a date.
            day = next((other.published for other in projects[index:] if other.published), None)
            if project.published and project.published < cursor.floor:
                continue
            if not self._tick.has_room:
                return False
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
        return True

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
        arrival = Arrival(project.accession, f"{ARCHIVE}:{project.accession}")
        if reason := (
            self._tick.conflict(arrival.name, arrival.location)
            or self._filters.wrong_names(project.organisms, project.instruments)
            or self._wrong_files(project, day)
        ):
            self._tick.skip(arrival.name, reason)
        else:
            self._tick.arrivals.append(arrival)

    def _wrong_files(self, project: Project, day: date) -> str | None:
        files, file_count = self._archive.files(project.accession)
        if file_count == 0 and day >= self._today - LOOK_BACK:
            raise RemoteError("PRIDE lists no files for it yet")
        if not files:
            return f"it has no QPX or mzML file among the {file_count} that PRIDE lists"
        return self._filters.too_large(sum(file.size_bytes or 0 for file in files))
