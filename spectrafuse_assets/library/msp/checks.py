"""Checks of an MSP against its DB. Each returns its faults, as sentences that name the file."""

import gzip
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip, isal_zlib

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.text_columns import Texts
from spectrafuse_assets.library.msp.source import MspSource
from spectrafuse_assets.library.msp.writer import read_offsets
from spectrafuse_assets.parallel import prefetch
from spectrafuse_assets.store.view import PartitionView

_SAMPLED = 64
# The stubs of isal declare its error as an instance.
_UNREADABLE: tuple[Any, ...] = (OSError, EOFError, zlib.error, isal_zlib.error)


def check_msp(path: Path, view: PartitionView, min_quality_ratio: float | None) -> list[str]:
    """No faults if the file holds exactly the DB's entries."""
    source = MspSource(view, min_quality_ratio)
    tables = source.tables_of_spans(source.listed)
    expected = (texts for table in tables for texts in source.texts(table))
    try:
        if not path.stat().st_size:
            return [f"{path} is empty"]
        with igzip.open(path) as file:
            done = 0
            for texts in prefetch(expected):
                found = file.read(texts.offsets[-1])
                if found != texts.data[: texts.offsets[-1]].tobytes():
                    entries = [found[a:b] for a, b in pairwise(texts.offsets)]
                    return _first_difference(path, entries, texts, done + np.arange(len(entries)))
                done += len(texts.offsets) - 1
            if file.read(1):
                return [f"{path} goes on after the DB's {done:,} entries"]
    except FileNotFoundError:
        return [f"{path} is missing"]
    except _UNREADABLE as error:
        return [f"{path} is damaged: {error}"]
    return []


def spot_check_msp(
    path: Path, index: Path, view: PartitionView, min_quality_ratio: float | None
) -> list[str]:
    """Quick at any size: the length, which clusters have an entry, and a spread of entries."""
    source = MspSource(view, min_quality_ratio)
    try:
        offsets = read_offsets(path, index)
    except StoreError as error:
        return [str(error)]
    if not np.array_equal(np.diff(offsets) > 0, source.listed):
        return [
            f"{path}: its {np.count_nonzero(np.diff(offsets)):,} entries are not "
            f"the {source.listed.sum():,} that the DB has"
        ]
    listed = np.flatnonzero(source.listed)
    numbers = np.array(_spread(len(listed), _SAMPLED), np.int64)
    try:
        entries = [_read_member(path, offsets[row], offsets[row + 1]) for row in listed[numbers]]
    except _UNREADABLE as error:
        return [f"{path} is damaged: {error}"]
    for texts in source.texts(next(source.tables([listed[numbers]]))):
        if faults := _first_difference(path, entries, texts, numbers):
            return faults
        entries, numbers = entries[len(texts.offsets) - 1 :], numbers[len(texts.offsets) - 1 :]
    return []


def _spread(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).astype(int).tolist()


def _read_member(path: Path, start: int, stop: int) -> bytes:
    return gzip.decompress(np.fromfile(path, np.uint8, stop - start, offset=start).tobytes())


def _first_difference(
    path: Path, entries: list[bytes], expected: Texts, numbers: np.ndarray
) -> list[str]:
    for found, (a, b), number in zip(entries, pairwise(expected.offsets), numbers, strict=False):
        if found != (entry := expected.data[a:b].tobytes()):
            name = entry.partition(b"\n")[0].decode()
            fault = "differs from the DB" if found else "is missing"
            return [f"{path}: entry {number + 1:,} ({name}) {fault}"]
    return []
