"""`spectrafuse verify`: everything that must hold of an output folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import checksum
from spectrafuse_assets.library.msp import check_msp
from spectrafuse_assets.library.publishing import Library, published_library
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.integrity import (
    shared_usi_faults,
    statistics_faults,
    structure_faults,
)
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import totals


class Verdict(NamedTuple):
    round: int
    files: int
    faults: list[str]
    notes: list[str]


def verify(home: Home) -> Verdict:
    """Holds the store's lock, so that no clean-up takes a file from under it."""
    with home.reading():
        head = Snapshot.head(home)
        library = published_library(home)
        expected = _expected_checksums(head, library)
        with track("Checking checksums", len(expected)) as advance:
            faults = []
            for fault in thread_map(_file_fault, expected.items(), available_cores()):
                faults += fault
                advance(1)
        faults += _published_faults(head, library)
        # Damaged files would only fail these again, and less clearly.
        if not faults:
            faults += _table_faults(head)
            faults += _library_faults(home, library) if library else []
    notes = []
    if head.number and (library is None or library.round != head.number):
        state = f"of round {library.round}" if library else "not made yet"
        notes.append(
            f"The library is {state}. Run the last dataset again, or materialize msp_library, "
            f"to bring it to round {head.number}."
        )
    return Verdict(head.number, len(expected), faults, notes)


def _expected_checksums(head: Snapshot, library: Library | None) -> dict[Path, str]:
    listings = [(head.folder, record.checksums) for record in head.partitions()]
    listings += [(head.home.spectra / s.name, s.checksums) for s in head.manifest.segments]
    if library:
        listings += [(library.folder(head.home), each.checksums) for each in library.files]
    return {folder / name: value for folder, files in listings for name, value in files.items()}


def _file_fault(file: tuple[Path, str]) -> list[str]:
    path, expected = file
    if not path.is_file():
        return [f"{path} is missing"]
    return [] if checksum(path) == expected else [f"{path} is damaged: its checksum has changed"]


def _published_faults(head: Snapshot, library: Library | None) -> Iterator[str]:
    """The folders that users read hold the round's files, and no other tables or libraries."""
    names = [name for record in head.partitions() for name in record.checksums]
    sources = {kind.db_folder: head.folder for kind in Kind}
    if library:
        names += [each.msp for each in library.files]
        sources |= {kind.msp_folder: library.folder(head.home) for kind in Kind}
    for top, folder in sources.items():
        link = head.home.root / top
        expected = {head.home.root / name for name in names if name.startswith(f"{top}/")}
        if expected and link.resolve() != (folder / top).resolve():
            yield f"{link} should be a link to {folder / top}"
        found = {*link.rglob("*.parquet"), *link.rglob("*.msp.gz")}
        yield from (f"{path} is not part of the round" for path in sorted(found - expected))


def _table_faults(head: Snapshot) -> Iterator[str]:
    partitions = [head.files(record.partition) for record in head.partitions()]
    with track("Checking tables", len(partitions)) as advance:
        for files in partitions:
            yield from structure_faults(files) or statistics_faults(files)
            advance(1)
    yield from shared_usi_faults(partitions)
    if head.number:
        whole, record = totals(head.partitions()), head.manifest.history[-1]
        if (whole.members, whole.clusters) != (record.members, record.clusters):
            yield f"{head.folder}: the ledger's counts are not those of the partitions"


def _library_faults(home: Home, library: Library) -> Iterator[str]:
    try:
        source = Snapshot.of_round(home, library.round)
    except StoreError as error:
        yield f"the library's round cannot be read: {error}"
        return
    with track("Checking the MSP against the DB", len(library.files)) as advance:
        for each in library.files:
            path = library.folder(home) / each.msp
            yield from check_msp(path, source.files(each.partition), each.min_quality_ratio)
            advance(1)
