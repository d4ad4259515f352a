"""`spectrafuse verify`: everything that must hold of an output folder."""

from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import checksum
from spectrafuse_assets.library.msp import check_msp
from spectrafuse_assets.library.publishing import (
    Publication,
    published_library,
    published_tables,
    rounds_behind,
)
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store import integrity
from spectrafuse_assets.store.claims import live_claims
from spectrafuse_assets.store.damage import advice
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.retired import retired_in
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds
from spectrafuse_assets.store.summary import totals


class Verdict(NamedTuple):
    round: int
    files: int
    faults: list[str]
    notes: list[str]


def verify(home: Home, number: int | None = None) -> Verdict:
    """Of the current round and what is published, or of another round's part of the store."""
    # The lock keeps a publication from going. A folder of format 1 is left quite untouched.
    with nullcontext() if home.format_version() == 1 else home.reading():
        snapshot = Snapshot.open(home.root, number)
        stored = table_checksums(snapshot) | {
            home.spectra / segment.name / name: value
            for segment in snapshot.manifest.stored_spectra
            for name, value in segment.checksums.items()
        }
        damaged = file_faults(stored)
        faults, notes = list(damaged), []
        if damaged and not snapshot.format1:
            faults[-1] += f". {advice(home, damaged.values())}"
        published: dict[Path, str] = {}
        library = None
        if number is None:
            library, notes = published_library(home), rounds_behind(snapshot)
            for each in filter(None, [published_tables(home), library]):
                published |= _published_checksums(home, each)
                faults += _stray_files(home, each)
            published = {path: value for path, value in published.items() if path not in stored}
            faults += [f"{each}. `spectrafuse publish` mends it" for each in file_faults(published)]
        # Damaged files would only fail these again, and less clearly.
        if not faults:
            faults += _table_faults(snapshot)
            faults += _library_faults(home, library) if library else []
    return Verdict(snapshot.number, len(stored) + len(published), faults, notes)


def table_checksums(snapshot: Snapshot) -> dict[Path, str]:
    if old := snapshot.format1:
        listings = (each.checksums for each in old.partitions.values())
        return {old.folder / name: value for files in listings for name, value in files.items()}
    files = (file for record in snapshot.partitions() for file in record.files)
    return {snapshot.home.root / file.path: file.checksum for file in files}


def file_faults(expected: dict[Path, str]) -> dict[str, Path]:
    """Each fault, and its file."""
    faults: dict[str, Path] = {}
    with track("Checking checksums", len(expected)) as advance:
        found = thread_map(_file_fault, expected.items(), available_cores())
        for path, fault in zip(expected, found, strict=True):
            faults |= {fault: path} if fault else {}
            advance(1)
    return faults


def _file_fault(file: tuple[Path, str]) -> str | None:
    path, expected = file
    if not path.is_file():
        return f"{path} is missing"
    return None if checksum(path) == expected else f"{path} is damaged: its checksum has changed"


def _published_checksums(home: Home, publication: Publication) -> dict[Path, str]:
    """Where a copy has put plain folders in the links' places, it is those that users read."""
    copies = {
        top
        for top in publication.tops()
        if (path := home.root / top).is_dir() and not path.is_symlink()
    }
    # A publication that was cut short may have left the copies of the one before it.
    if len(list(home.published.glob(f"{Path(publication.name).name.partition('-')[0]}-*"))) > 1:
        copies = set()
    return {
        (home.root if name.partition("/")[0] in copies else publication.folder(home)) / name: value
        for each in publication.files
        for name, value in each.checksums.items()
    }


def _stray_files(home: Home, publication: Publication) -> Iterator[str]:
    """The folders that users read hold no other tables or libraries."""
    expected = {home.root / name for each in publication.files for name in each.checksums}
    for top in sorted(publication.tops()):
        if (link := home.root / top).resolve() == (publication.folder(home) / top).resolve():
            found = {*link.rglob("*.parquet"), *link.rglob("*.msp.gz")}
            yield from (f"{path} is not part of the round" for path in sorted(found - expected))


def _table_faults(snapshot: Snapshot) -> Iterator[str]:
    with track("Checking tables", len(snapshot.partitions())) as advance:
        for record in snapshot.partitions():
            view = snapshot.view(record.partition)
            yield from (
                integrity.reference_faults(view)
                or integrity.statistics_faults(view)
                or integrity.figure_faults(view, record.figures)
            )
            advance(1)
    yield from integrity.shared_usi_faults(snapshot.views())
    if snapshot.number:
        whole, last = totals(snapshot.partitions()), snapshot.manifest.history[-1]
        if (whole.members, whole.clusters) != (last.members, last.clusters):
            yield f"round {last.number}: the ledger's counts are not those of the partitions"
    try:
        for each in snapshot.manifest.history:
            retired_in(snapshot.home, each)
        claims = live_claims(snapshot.home, snapshot.manifest)
        yield from (f"{claim.keys} is missing" for claim in claims if not claim.keys.is_file())
    except StoreError as error:
        yield str(error)


def _library_faults(home: Home, library: Publication) -> Iterator[str]:
    if library.round not in kept_rounds(home):
        return  # its checksums are all that it can be held to
    try:
        source = Snapshot.of_round(home, library.round)
        with track("Checking the MSP against the DB", len(library.files)) as advance:
            for each in library.files:
                path = library.folder(home) / each.msp
                yield from check_msp(path, source.view(each.partition), each.min_quality_ratio)
                advance(1)
    except StoreError as error:
        yield f"the library's round cannot be read: {error}"
