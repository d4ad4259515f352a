"""Whether a downloaded file is the one that PRIDE lists, or at least a sound one of its kind."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from isal import igzip, isal_zlib

from spectrafuse_assets.intake.pride.client import RemoteFile

_CHUNK_BYTES = 1 << 20
_CHECKED_ROWS = 4096
_GZIP_ERRORS: tuple[Any, ...] = (igzip.BadGzipFile, EOFError, isal_zlib.error)


def fault_of(file: RemoteFile, path: Path) -> str | None:
    """For a `.gz`, PRIDE may list the size and the checksum of the unpacked file."""
    is_packed = file.name.lower().endswith(".gz")
    label, listed = ("MD5", file.md5) if file.md5 else ("SHA-1", file.sha1)
    if listed:
        found = _digest(label, _chunks(path, unpack=False))
        if found == listed or (is_packed and _unpacked_digest(label, path) == listed):
            return None
        return f"its {label} checksum was {found}, where PRIDE lists {listed}"
    if is_packed:
        return None if _unpacked_digest("MD5", path) else "it could not be unpacked"
    if file.size_bytes and (size := path.stat().st_size) != file.size_bytes:
        return f"its size was {size} bytes, where PRIDE lists {file.size_bytes}"
    return parquet_fault(path) if file.name.lower().endswith(".parquet") else None


def parquet_fault(path: Path) -> str | None:
    """Decodes every page: the MSNet collection has no checksums."""
    try:
        with pq.ParquetFile(
            path, page_checksum_verification=True, buffer_size=_CHUNK_BYTES, pre_buffer=False
        ) as file:
            rows = sum(map(len, file.iter_batches(_CHECKED_ROWS)))
            if rows != file.metadata.num_rows:
                return f"it had {rows:,} of its {file.metadata.num_rows:,} rows"
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        return f"it was damaged as Parquet ({str(error).splitlines()[0]})"
    return None


def _unpacked_digest(label: str, path: Path) -> str | None:
    try:
        return _digest(label, _chunks(path, unpack=True))
    except _GZIP_ERRORS:
        return None


def _digest(label: str, chunks: Iterator[bytes]) -> str:
    digest = hashlib.new(label.replace("-", "").lower(), usedforsecurity=False)
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def _chunks(path: Path, *, unpack: bool) -> Iterator[bytes]:
    with igzip.open(path, "rb") if unpack else path.open("rb") as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            yield chunk
