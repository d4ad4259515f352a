"""The inbox: a folder whose datasets are taken once their files have stopped changing."""

import os
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import xxhash
from pydantic import BaseModel, Field

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import safe_name
from spectrafuse_assets.intake.watch import Arrival, Filters, Tick, WatchSettings
from spectrafuse_assets.readers.dataset import find_datasets, open_dataset
from spectrafuse_assets.readers.qpx.files import visible_children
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
    listing = {path: _files(path) for path in visible_children(folder)}
    # Loose files settle together, as one may be the SDRF or the run file of another.
    loose = {path: files[path] for path, files in listing.items() if path in files}
    known, cursor.entries = cursor.entries, {}
    for path, own_files in listing.items():
        files = loose if path in loose else own_files
        entry = cursor.entries[safe_name(path.name)] = known.get(safe_name(path.name), _Entry())
        if cursor.filters != settings.inbox_filters:
            entry.decided = False
        if entry.fingerprint != (fingerprint := _fingerprint(files)):
            entry.fingerprint, entry.unchanged_since, entry.decided = fingerprint, now, False
        elif not entry.decided and now - entry.unchanged_since >= settings.inbox_settle_seconds:
            if unfinished := [file for file in files if file.name.lower().endswith(_UNFINISHED)]:
                tick.put_off(safe_name(path.name), f"{safe_name(unfinished[0].name)} is not whole")
            else:
                entry.decided = _decide(path, entry, tick, settings.inbox_filters, running)
    cursor.filters = settings.inbox_filters


def _decide(
    path: Path, entry: _Entry, tick: Tick, filters: Filters, running: Collection[str]
) -> bool:
    """False if a dataset of this entry has to wait for a later tick."""
    if is_sample_metadata(path):
        return True
    try:
        datasets = find_datasets(path)
    except (InputError, OSError) as error:
        tick.skip(safe_name(path.name), error)
        return True
    decided = True
    for name, location in datasets:
        files = _files(location)
        arrival = Arrival(name, str(location), _fingerprint(files))
        if entry.launched.get(name) == arrival.version:
            continue
        if name in running or not tick.has_room or name in {each.name for each in tick.arrivals}:
            decided = False
        elif reason := tick.conflict(name, arrival.location) or _unwanted(arrival, files, filters):
            tick.skip(name, reason)
        else:
            tick.arrivals.append(arrival)
            entry.launched[name] = arrival.version
    return decided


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


def _fingerprint(files: _Files) -> str:
    facts = sorted(
        (str(path), status.st_size, status.st_mtime_ns) for path, status in files.items()
    )
    return xxhash.xxh64_hexdigest(ascii(facts).encode())
