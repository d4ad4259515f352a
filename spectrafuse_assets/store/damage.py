"""Noticing a missing or damaged segment before it is read, so that no answer comes out short."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import checksum
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import Manifest, SegmentFile
from spectrafuse_assets.store.manifests import head_number, kept_rounds, load_manifest, stored_round


def require_sound(root: Path, files: Iterable[SegmentFile]) -> None:
    for file in files:
        if fault := _fault(root, file):
            raise StoreError(f"{fault}. {advice(Home(root), [root / file.path])}")


def advice(home: Home, damaged: Iterable[Path]) -> str:
    """Names the latest ancestor of the head that needs none of these files, nor a bad one."""
    avoided = set(damaged)
    kept = kept_rounds(home)
    with suppress(StoreError):
        lineage = stored_round(home, head_number(home)).lineage
        kept = [number for number in kept if number in lineage]
    for number in reversed(kept):
        with suppress(StoreError):
            if _is_sound(home, load_manifest(home, number), avoided):
                return (
                    f"The last sound round is {number}: restore the file from a backup, or go "
                    f"back with `spectrafuse rollback {number}`."
                )
    return "No kept round is sound without it: restore the file from a backup."


def restore_times(root: Path, files: Iterable[SegmentFile]) -> None:
    """A copy gives files new times. With the old ones back, readers need not hash them."""
    for file in files:
        with suppress(OSError):
            path = root / file.path
            if path.stat().st_mtime_ns != file.modified_ns and not _fault(root, file):
                os.utime(path, ns=(file.modified_ns, file.modified_ns))


def _is_sound(home: Home, manifest: Manifest, avoided: set[Path]) -> bool:
    files = [file for record in manifest.partitions for file in record.files]
    spectra = [
        home.spectra / s.name / name for s in manifest.stored_spectra for name in s.checksums
    ]
    return (
        avoided.isdisjoint([*spectra, *(home.root / file.path for file in files)])
        and all(path.is_file() for path in spectra)
        and not any(_fault(home.root, file) for file in files)
    )


def _fault(root: Path, file: SegmentFile) -> str | None:
    path = root / file.path
    try:
        status = path.stat()
    except FileNotFoundError:
        return f"{path} is missing"
    if status.st_size != file.size:
        return f"{path} is damaged: it has {status.st_size:,} bytes, and had {file.size:,}"
    is_untouched = status.st_mtime_ns == file.modified_ns
    if is_untouched or _checksum(path, status.st_mtime_ns, status.st_ctime_ns) == file.checksum:
        return None
    return f"{path} is damaged: its checksum has changed"


@lru_cache(maxsize=1 << 16)
def _checksum(path: Path, *times: int) -> str:
    return checksum(path)
