"""The scans of one file, whether it was uploaded or came in with a dataset."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import offsets_of
from spectrafuse_assets.spectr.ms1_bins import Ms1Bins
from spectrafuse_assets.store.spectra import read_peaks

# An uploaded file is a folder of these three.
SCANS_FILE = "scans.parquet"
PEAKS_FILE = "peaks.parquet"
MS1_BINS_FILE = "ms1_bins.json.gz"

SCANS = pa.schema(
    [
        ("scan", pa.int32()),  # ascending
        ("native_id", pa.string()),
        ("level", pa.int8()),
        ("retention_time", pa.float64()),  # seconds
        ("is_centroid", pa.bool_()),
        ("parent_scan", pa.int32()),
        ("charge", pa.int16()),
        ("precursor_mz", pa.float64()),
        ("total_ion_current", pa.float64()),
        ("peak_start", pa.int64()),  # a row of the peaks file; no scan lies across row groups
        ("peak_count", pa.int32()),
    ]
)
PEAKS = pa.schema([("mz", pa.float64()), ("intensity", pa.float32())])

_SUMMED_AT_ONCE = 10_000

PeakArrays = tuple[NDArray[np.float64], NDArray[np.float32]]


class ScanTable(ABC):
    """`scans` is sorted by `scan`, and has the columns that replies are made of."""

    def __init__(self, folder: Path, scans: pl.DataFrame) -> None:
        self.folder = folder
        self.scans = scans.with_row_index("row")
        self._numbers = scans["scan"].to_numpy().astype(np.int64)

    def rows_of(self, number: int) -> range:
        first, end = self._numbers.searchsorted([number, number + 1])
        return range(first, end)

    @abstractmethod
    def peaks(self, scan: dict[str, Any]) -> PeakArrays:
        """The peaks of a row of `scans`."""

    @property
    @abstractmethod
    def ion_currents(self) -> pl.Series:
        """The summed intensity of each scan."""

    @abstractmethod
    def ms1_bins(self) -> bytes:
        """Gzipped JSON."""


class UploadedScans(ScanTable):
    def __init__(self, folder: Path) -> None:
        columns = [name for name in SCANS.names if name != "native_id"]
        super().__init__(folder, pl.read_parquet(folder / SCANS_FILE, columns=columns, glob=False))
        self._footer = pq.read_metadata(folder / PEAKS_FILE)
        groups = range(self._footer.num_row_groups)
        self._first_rows = offsets_of(
            np.array([self._footer.row_group(i).num_rows for i in groups])
        )

    def peaks(self, scan: dict[str, Any]) -> PeakArrays:
        if not scan["peak_count"]:
            return np.empty(0, np.float64), np.empty(0, np.float32)
        group = int(self._first_rows.searchsorted(scan["peak_start"], side="right")) - 1
        with pq.ParquetFile(
            self.folder / PEAKS_FILE, metadata=self._footer, page_checksum_verification=True
        ) as file:
            table = file.read_row_group(group, use_threads=False)
        peaks = table.slice(scan["peak_start"] - self._first_rows[group], scan["peak_count"])
        return peaks["mz"].to_numpy(), peaks["intensity"].to_numpy()

    @property
    def ion_currents(self) -> pl.Series:
        return self.scans["total_ion_current"]

    def ms1_bins(self) -> bytes:
        return (self.folder / MS1_BINS_FILE).read_bytes()


class KeptScans(ScanTable):
    """The MS2 scans that a round kept, from rows of a segment.

    Spectra that differ only in a later part of their ID share a scan number.
    """

    def __init__(self, folder: Path, spectra: pl.DataFrame) -> None:
        # A scan has a row for each of its PSMs.
        in_order = spectra.sort("scan", "scan_id", "charge", "precursor_mz", nulls_last=True)
        scans = in_order.unique(["run", "scan_id"], keep="first", maintain_order=True)
        constants = {"level": 2, "is_centroid": True, "parent_scan": None}
        super().__init__(folder, scans.drop("run", "scan_id").with_columns(**constants))

    def peaks(self, scan: dict[str, Any]) -> PeakArrays:
        place = (np.array([value]) for value in (0, scan["peak_start"], scan["peak_count"]))
        peaks = read_peaks([self.folder], *place)
        return peaks.mz.astype(np.float64), peaks.intensity

    @cached_property
    def ion_currents(self) -> pl.Series:
        sums = []
        for part in self.scans.iter_slices(_SUMMED_AT_ONCE):
            starts, counts = part["peak_start"].to_numpy(), part["peak_count"].to_numpy()
            peaks = read_peaks([self.folder], np.zeros(len(part), np.int32), starts, counts)
            owner = np.repeat(np.arange(len(part)), counts)
            sums.append(np.bincount(owner, peaks.intensity, len(part)))
        return pl.Series("total_ion_current", np.concatenate(sums))

    def ms1_bins(self) -> bytes:
        return Ms1Bins().to_gzipped_json()
