"""MaRaCluster's binary spectrum files, and the titles that say which spectrum is which."""

from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path

BIN_COUNT = 40
DAT_RECORD = np.dtype(
    [
        ("file_idx", "<u4"),
        ("scannr", "<u4"),
        ("charge", "<u4"),
        ("precursor_mz", "<f4"),
        ("retention_time", "<f4"),
        ("bins", "<i2", (BIN_COUNT,)),
    ]
)
SCAN_INFO_RECORD = np.dtype(
    [("file_idx", "<u4"), ("scannr", "<u4"), ("precursor_mz", "<f4"), ("observed_mz", "<f4")]
)

Records = NDArray[Any]


def beside(stem: Path, suffix: str) -> Path:
    """Stems may hold dots, which `Path.with_suffix` would cut at."""
    return stem.with_name(stem.name + suffix)


def dat_path(stem: Path) -> Path:
    return beside(stem, ".dat")


def scan_info_path(stem: Path) -> Path:
    return beside(stem, ".scan_info.dat")


def titles_path(stem: Path) -> Path:
    return beside(stem, ".scan_titles.txt")


def scan_info_of(records: Records) -> Records:
    info = np.empty(len(records), SCAN_INFO_RECORD)
    info["file_idx"] = records["file_idx"]
    info["scannr"] = records["scannr"]
    info["precursor_mz"] = info["observed_mz"] = records["precursor_mz"]
    return info


def pack_bins(bins: NDArray[np.int16]) -> pl.Series:
    """As 80 bytes a spectrum, which Parquet reads several times faster than a list."""
    data = pa.py_buffer(np.ascontiguousarray(bins, "<i2").tobytes())
    packed = pa.FixedSizeBinaryArray.from_buffers(pa.binary(2 * BIN_COUNT), len(bins), [None, data])
    return pl.Series("bins", packed)


def unpack_bins(column: pl.Series) -> NDArray[np.int16]:
    """From packed bins, or from arrays of them."""
    if column.dtype == pl.Binary:
        column = column.bin.reinterpret(dtype=pl.Array(pl.Int16, BIN_COUNT))
    return column.to_numpy(writable=True).reshape(-1, BIN_COUNT)


class DatWriter:
    """Writes the three files of a stem, which appear only if the block ends well."""

    def __init__(self, stem: Path) -> None:
        self.stem = stem
        self.count = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            paths = (dat_path(self.stem), scan_info_path(self.stem), titles_path(self.stem))
            # All are closed, and so flushed, before the first is moved into place.
            temporaries = [stack.enter_context(atomic_path(path)) for path in paths]
            self._files: list[BinaryIO] = [stack.enter_context(t.open("wb")) for t in temporaries]
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, traceback)

    def append(
        self,
        charge: int,
        precursor_mz: NDArray[np.float32],
        bins: NDArray[np.int16],
        titles: pl.Series,
    ) -> None:
        """A tab or line break in a title is written as a space, to keep one line a spectrum."""
        if not len(precursor_mz) == len(bins) == len(titles):
            raise ValueError("every spectrum needs one precursor m/z, one row of bins and a title")
        records = np.zeros(len(bins), DAT_RECORD)
        records["scannr"] = np.arange(self.count, self.count + len(bins))
        records["charge"] = charge
        records["precursor_mz"] = precursor_mz
        records["bins"] = bins
        lines = pl.DataFrame(
            {
                "file_idx": records["file_idx"],
                "scannr": records["scannr"],
                "title": titles.cast(pl.String).str.replace_all("[\t\n\r]", " "),
            }
        )
        spectra, scan_info, scan_titles = self._files
        spectra.write(records.data)
        scan_info.write(scan_info_of(records).data)
        text = lines.write_csv(separator="\t", include_header=False, quote_style="never")
        scan_titles.write(text.encode())
        self.count += len(bins)


def count_records(path: Path) -> int:
    count, rest = divmod(path.stat().st_size, DAT_RECORD.itemsize)
    if rest:
        raise InputError(
            f"{path} is damaged: its size is not a multiple of {DAT_RECORD.itemsize} bytes"
        )
    return count


def read_dat(path: Path, start: int = 0, stop: int | None = None) -> Records:
    """The records from `start` up to `stop`, by default all."""
    total = count_records(path)
    count = max(0, (total if stop is None else min(stop, total)) - start)
    records = np.fromfile(path, DAT_RECORD, count, offset=start * DAT_RECORD.itemsize)
    mz, bins = records["precursor_mz"], records["bins"]
    _require(path, start, (mz > 0) & (mz < np.inf), "has no valid precursor m/z")
    _require(path, start, (records["charge"] > 0) & (records["charge"] < 2**15), "has no charge")
    # Less one and unsigned, padding is the largest value and a negative bin is above 32766.
    flat = (bins - np.int16(1)).view(np.uint16).ravel()
    padding = flat == 0xFFFF
    ascending = np.ones(len(flat), bool)
    np.less(flat[:-1], flat[1:], out=ascending[1:])
    ascending[::BIN_COUNT] = True
    valid = padding | (ascending & (flat < 0x7FFF))
    if not valid.all():
        _require(path, start, valid.reshape(-1, BIN_COUNT).all(axis=1), "has bins out of order")
    return records


def _require(path: Path, start: int, valid: NDArray[Any], fault: str) -> None:
    if not valid.all():
        raise InputError(f"{path} is damaged: record {start + int(valid.argmin())} {fault}")
