"""Stored spectra: Parquet files for each source file.

`spectra.parquet` has a row per spectrum and `peaks.parquet` a row per peak. Consensus needs
spectra from all over the store, so the peaks are written plain and uncompressed, one page to a
column chunk. Any Parquet reader can open them, and we can read one spectrum by its byte offset.
Measured floats hardly compress, so this costs little disk.

A file that was read in pieces has `peaks.1.parquet` and so on as well. The piece's number is in the
high bits of `peak_start`.
"""

import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numba import types
from numpy.typing import NDArray

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.peaks import Peaks, offsets_of, spans
from spectrafuse_assets.jit import kernel

SPECTRA_FILE = "spectra.parquet"
PEAKS_FILE = "peaks.parquet"

# A scan with several PSMs has a row for each.
SEGMENT_SPECTRA = pa.schema(
    [
        ("run", pa.string()),
        ("scan", pa.int32()),
        ("scan_id", pa.string()),
        ("charge", pa.int16()),
        ("precursor_mz", pa.float64()),
        ("retention_time", pa.float64()),  # seconds
        ("peak_start", pa.int64()),  # a piece, and a row of its peaks file
        ("peak_count", pa.int32()),
    ]
)
_PEAKS = pa.schema([pa.field(name, pa.float32(), nullable=False) for name in ("mz", "intensity")])
# The writer copies a page several times, which is cheap while it fits the CPU's cache.
_PEAKS_PER_GROUP = 200_000
_ROW_BITS = 40
_MAX_PAGE_ROWS = 1 << 28
_MAX_PAGE_HEADER_BYTES = 48

_pread: Any = types.ExternalFunction(
    "pread", types.intp(types.intc, types.uintp, types.uintp, types.int64)
)


def peaks_file(piece: int) -> str:
    return f"peaks.{piece}.parquet" if piece else PEAKS_FILE


class PeakWriter:
    """Appends spectra to a peaks file; no spectrum lies across two row groups."""

    def __init__(self, path: Path, piece: int = 0) -> None:
        self._rows = piece << _ROW_BITS
        self._writer = pq.ParquetWriter(
            path,
            _PEAKS,
            compression="none",
            use_dictionary=False,
            write_statistics=False,
            data_page_size=4 * _MAX_PAGE_ROWS + 1,
            max_rows_per_page=_MAX_PAGE_ROWS,
            write_batch_size=_MAX_PAGE_ROWS,
        )

    def append(self, peaks: Peaks) -> NDArray[np.int64]:
        """Returns the `peak_start` of each spectrum."""
        starts = peaks.offsets[:-1] + self._rows
        table = pa.table([peaks.mz, peaks.intensity], schema=_PEAKS)
        for first, last in spans(peaks.lengths, _PEAKS_PER_GROUP):
            if group := table[peaks.offsets[first] : peaks.offsets[last]]:
                self._writer.write_table(group, row_group_size=len(group))
        self._rows += len(table)
        return starts

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._writer.close()


def read_peaks(
    folders: Sequence[Path],
    segment: NDArray[np.integer],
    peak_start: NDArray[np.integer],
    peak_count: NDArray[np.integer],
) -> Peaks:
    """The peaks of the given spectra, in that order. `segment` is a position in `folders`."""
    offsets = offsets_of(peak_count)
    peaks = Peaks(offsets, np.empty(offsets[-1], np.float32), np.empty(offsets[-1], np.float32))
    # In file order, which is kinder to a disk than the caller's.
    order = np.lexsort((peak_start, segment))
    order = order[peak_count[order] > 0]
    piece, starts = np.divmod(peak_start.astype(np.int64), 1 << _ROW_BITS)
    next_file = (np.diff(segment[order]) != 0) | (np.diff(piece[order]) != 0)
    for rows in np.split(order, np.flatnonzero(next_file) + 1):
        if len(rows):
            path = folders[segment[rows[0]]] / peaks_file(piece[rows[0]])
            _read_from(path, starts[rows], rows, peaks)
    return peaks


def _read_from(path: Path, starts: NDArray[np.int64], rows: NDArray[np.int64], out: Peaks) -> None:
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            first_rows, first_bytes = _layout(path, status.st_size, status.st_mtime_ns)
            group = np.searchsorted(first_rows, starts, side="right") - 1
            for column, values in enumerate((out.mz, out.intensity)):
                positions = first_bytes[group, column] + 4 * (starts - first_rows[group])
                if not _gather(file.fileno(), positions, rows, out.offsets, values):
                    raise OSError("it is shorter than recorded")
    except (OSError, pa.ArrowInvalid) as error:
        raise StoreError(f"{path}: cannot read the stored peaks: {error}") from error


@lru_cache(maxsize=4096)
def _layout(path: Path, size: int, mtime_ns: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first row of each row group, and the byte at which each column's values start."""
    footer = pq.read_metadata(path)
    groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
    first_bytes = np.empty((len(groups), 2), np.int64)
    for i, group in enumerate(groups):
        for column in range(2):
            chunk = group.column(column)
            header_bytes = chunk.total_compressed_size - 4 * group.num_rows
            if not 0 < header_bytes <= _MAX_PAGE_HEADER_BYTES:
                raise OSError("a column chunk is not one plain page")
            first_bytes[i, column] = chunk.data_page_offset + header_bytes
    return offsets_of(np.array([group.num_rows for group in groups]))[:-1], first_bytes


@kernel()
def _gather(
    descriptor: int,
    positions: NDArray[np.int64],
    rows: NDArray[np.int64],
    offsets: NDArray[np.int64],
    values: NDArray[np.float32],
) -> bool:
    # Not a memory map, whose touched pages would count as our memory.
    for i in range(len(rows)):
        start, end = offsets[rows[i]], offsets[rows[i] + 1]
        size = 4 * (end - start)
        if _pread(descriptor, values[start:end].ctypes.data, size, positions[i]) != size:
            return False
    return True
