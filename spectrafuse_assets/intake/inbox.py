"""The inbox: a folder whose datasets are taken once their files have stopped changing."""

import os
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import xxhash
from pydantic import BaseModel, Field

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import safe_name
from spectrafuse_assets.intake.watch import Arrival, Filters, Tick, WatchSettings
from spectrafuse_assets.readers.dataset import find_datasets, open_dataset
from spectrafuse_assets.readers.peak_files import match_peak_files, peak_format
from spectrafuse_assets.readers.qpx.files import visible_children
from spectrafuse_assets.readers.results.names import result_format
from spectrafuse_assets.readers.results.reading import named_peak_files
from spectrafuse_assets.readers.sample_names import is_sample_metadata, sample_names
from spectrafuse_assets.settings import environment_options

# What browsers and file transfer programs call a file until it is whole.
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".aspx", ".aspera-ckpt")
# File managers write these whenever someone looks at a folder.
_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}

_Files = dict[Path, os.stat_result]


class _Entry(BaseModel):
    """A file or folder directly in the inbox."""

    fingerprint: str = ""
    unchanged_since: float = 0
    decided: bool = False
    launched: dict[str, str] = Field(default_factory=dict)  # each dataset's own fingerprint


class InboxCursor(BaseModel):
    filters: Filters | None = None
    entries: dict[str, _Entry] = Field(default_factory=dict)
    # Where the inbox first was. Fingerprints go by it, so that a move changes none.
    origin: str | None = None
    resume_at: str | None = None  # the entry that the last tick had no time for

    def launched(self) -> dict[str, bool]:
        """The datasets that were launched and are still there, and whether each is settled."""
        return {name: entry.decided for entry in self.entries.values() for name in entry.launched}


def inbox_folder(outdir: Path) -> Path:
    # Read alone, so that a wrong PRIDE setting does not stop those who only deliver here.
    folder = environment_options(WatchSettings).get("inbox") or outdir / "inbox"
    return Path(folder).expanduser().absolute()


def look_at_inbox(
    cursor: InboxCursor,
    tick: Tick,
    settings: WatchSettings,
    folder: Path,
    running: Collection[str],
    now: float,
) -> None:
    """Changes are timed by the sensor's own clock: a copy can keep its files' old dates."""
    folder.mkdir(parents=True, exist_ok=True)
    cursor.origin = cursor.origin or str(folder)
    paths = {safe_name(path.name): path for path in visible_children(folder)}
    cursor.entries = {name: cursor.entries.get(name, _Entry()) for name in paths}
    if cursor.filters != settings.inbox_filters:
        cursor.filters = settings.inbox_filters
        for entry in cursor.entries.values():
            entry.decided = False
    look = _Look(folder, Path(cursor.origin), list(paths.values()), tick, settings, running)
    names = list(paths)
    first = names.index(cursor.resume_at) if cursor.resume_at in paths else 0
    cursor.resume_at = None
    for name in names[first:] + names[:first]:
        if name != names[first] and not tick.has_time:
            cursor.resume_at = name
            return
        look.at(paths[name], cursor.entries[name], now)


class _Look:
    def __init__(
        self,
        folder: Path,
        origin: Path,
        paths: list[Path],
        tick: Tick,
        settings: WatchSettings,
        running: Collection[str],
    ) -> None:
        self._folder = folder
        self._origin = origin
        self._tick = tick
        self._settings = settings
        self._running = running
        # Loose files settle together, as one may be the SDRF or the peak file of another.
        loose = (_files(path) for path in paths if not path.is_dir())
        self._loose = {path: status for files in loose for path, status in files.items()}
        self._loose_fingerprint = self._fingerprint(self._loose)

    def at(self, path: Path, entry: _Entry, now: float) -> None:
        is_loose = path in self._loose
        files = self._loose if is_loose else _files(path)
        fingerprint = self._loose_fingerprint if is_loose else self._fingerprint(files)
        has_settled = now - entry.unchanged_since >= self._settings.inbox_settle_seconds
        if entry.fingerprint != fingerprint:
            entry.fingerprint, entry.unchanged_since, entry.decided = fingerprint, now, False
        elif has_settled and not entry.decided:
            if unfinished := [file for file in files if file.name.lower().endswith(_UNFINISHED)]:
                reason = f"{safe_name(unfinished[0].name)} is not whole"
                self._tick.put_off(safe_name(path.name), reason)
            else:
                entry.decided = self._decide(path, entry, files)

    def _decide(self, path: Path, entry: _Entry, files: _Files) -> bool:
        """False if a dataset of this entry has to wait for a later tick."""
        tick = self._tick
        if is_sample_metadata(path):
            return True
        if peak_format(path.name) and any(path in each for each in self._peak_files.values()):
            return True
        try:
            datasets = find_datasets(path)
        except (InputError, OSError) as error:
            tick.skip(safe_name(path.name), error)
            return True
        decided = True
        for name, location in datasets:
            own = self._files_of(location, files)
            arrival = Arrival(name, str(location), self._fingerprint(own))
            if entry.launched.get(name) == arrival.version:
                continue
            is_busy = name in self._running or name in {each.name for each in tick.arrivals}
            # Not `has_room`: an entry that takes a tick to list would never get its turn.
            if is_busy or not tick.has_runs:
                decided = False
            elif reason := (
                tick.conflict(name, arrival.location)
                or _unwanted(arrival, own, self._settings.inbox_filters)
            ):
                tick.skip(name, reason)
            else:
                tick.arrivals.append(arrival)
                entry.launched[name] = arrival.version
        return decided

    def _files_of(self, location: Path, of_entry: _Files) -> _Files:
        if location in self._loose:
            peak_files = self._peak_files[location] if result_format(location.name) else []
            return {path: self._loose[path] for path in (location, *peak_files)}
        below = {path: status for path, status in of_entry.items() if location in path.parents}
        return below or _files(location)  # a link to a folder is not followed in its entry

    @cached_property
    def _peak_files(self) -> dict[Path, set[Path]]:
        """Those that each loose result file names. They are no datasets of their own."""
        names = [path.name for path in self._loose]
        found: dict[Path, set[Path]] = {}
        for path in self._loose:
            if result_format(path.name):
                found[path] = set()
                with suppress(InputError, OSError):  # said when its own turn comes
                    matched = match_peak_files(named_peak_files(path), names)
                    found[path] = {self._folder / name for name in matched.values()}
        return found

    def _fingerprint(self, files: _Files) -> str:
        facts = sorted(
            (
                str(self._origin / os.path.relpath(path, self._folder)),
                each.st_size,
                each.st_mtime_ns,
            )
            for path, each in files.items()
        )
        return xxhash.xxh64_hexdigest(ascii(facts).encode())


def _unwanted(arrival: Arrival, files: _Files, filters: Filters) -> str | None:
    newest = max((status.st_mtime for status in files.values()), default=0)
    reason = filters.too_old(datetime.fromtimestamp(newest, UTC).date())
    reason = reason or filters.too_large(sum(status.st_size for status in files.values()))
    path = Path(arrival.location)
    # What is wrong inside a project is for its run to say. A loose file may be anything.
    if reason or (path.is_dir() and not filters.needs_names):
        return reason
    try:
        dataset = open_dataset(arrival.name, path)
        beside = [file for each in dataset.sources for file in each.run_files + each.sample_files]
        return filters.wrong_names(*sample_names(sorted({*beside, *dataset.sdrf_files})))
    except (InputError, OSError) as error:
        return str(error)


def _files(path: Path) -> _Files:
    """Hidden files count too, since rsync writes under a hidden name."""
    below = (Path(top, name) for top, _, names in os.walk(path) for name in names)
    files = {}
    for file in below if path.is_dir() else [path]:
        if file.name not in _CLUTTER:
            with suppress(OSError):  # renamed while we looked, or a broken link
                files[file] = file.stat()
    return files
