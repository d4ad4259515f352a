"""What mzML, mzXML and MGF have in common: a file of scans, and how they become rows."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import offsets_of
from spectrafuse_assets.formats.schemas import SPECTRA
from spectrafuse_assets.formats.usi import scan_of_native_id
from spectrafuse_assets.readers.scans.centroid import centroid

_BATCH_SCANS = 8192
_BATCH_PEAKS = 2_000_000
_MAX_CHARGE = np.iinfo(np.int16).max


class Scan(NamedTuple):
    """One scan as its file gives it."""

    position: int  # among all spectra of the file, from 0
    native_id: str
    level: int
    retention_time: float | None  # seconds
    is_profile: bool
    parent_id: str | None  # the native ID of the scan in which the precursor was picked
    precursor_mz: float | None
    charge: int | None
    mz: NDArray[np.number]
    intensity: NDArray[np.number]


def run_name(path: Path) -> str:
    return path.stem if path.suffix.lower() == ".gz" else path.name


def charge_of(text: str | None) -> int | None:
    """Writers give an unknown charge as 0 or as nothing, and some a known one as `2.0`."""
    charge = float(text or 0)
    if not (charge.is_integer() and abs(charge) <= _MAX_CHARGE):
        raise ValueError(f"{text!r} is not a charge")
    return int(charge) or None


def groups_of(scans: Iterable[Scan], max_scans: int, max_peaks: int) -> Iterator[list[Scan]]:
    """Consecutive scans, cut as soon as a group reaches either size."""
    group: list[Scan] = []
    peaks = 0
    for scan in scans:
        group.append(scan)
        peaks += max(len(scan.mz), len(scan.intensity))
        if len(group) >= max_scans or peaks >= max_peaks:
            yield group
            group, peaks = [], 0
    if group:
        yield group


def list_column(arrays: list[NDArray[np.number]], dtype: type[np.floating]) -> pa.ListArray:
    offsets = offsets_of(np.fromiter(map(len, arrays), np.int64))
    # What overflows becomes infinite, and is rejected later as a bad value.
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.concatenate(arrays, dtype=dtype, casting="unsafe")
    return pa.ListArray.from_arrays(offsets.astype(np.int32), values)


def spectra_batches(path: Path, scans: Iterable[Scan]) -> Iterator[pa.RecordBatch]:
    """One `SPECTRA` row for each scan, centroided, under a `scan_id` that no other has."""
    taken: set[str] = set()
    for group in groups_of(map(_centroided, scans), _BATCH_SCANS, _BATCH_PEAKS):
        numbers, scan_ids = zip(*(_identify(scan, taken) for scan in group), strict=True)
        columns = {
            "run": [run_name(path)] * len(group),
            "scan": numbers,
            "scan_id": scan_ids,
            "charge": [scan.charge for scan in group],
            "precursor_mz": [scan.precursor_mz for scan in group],
            "retention_time": [scan.retention_time for scan in group],
            "is_decoy": [False] * len(group),
            "mz_array": list_column([scan.mz for scan in group], np.float32),
            "intensity_array": list_column([scan.intensity for scan in group], np.float32),
        }
        nulls = [None] * len(group)
        yield pa.record_batch([columns.get(name, nulls) for name in SPECTRA.names], schema=SPECTRA)


def _centroided(scan: Scan) -> Scan:
    if not scan.is_profile or len(scan.mz) != len(scan.intensity):
        return scan
    mz, intensity = centroid(scan.mz, scan.intensity)
    return scan._replace(mz=mz, intensity=intensity, is_profile=False)


def _identify(scan: Scan, taken: set[str]) -> tuple[int, str]:
    number, scan_id = scan_of_native_id(scan.native_id, scan.position)
    # Merged files repeat scan numbers. A position is never repeated.
    if scan_id in taken or scan_id.startswith("index:"):
        return number, f"index:{scan.position}"
    taken.add(scan_id)
    return number, scan_id
