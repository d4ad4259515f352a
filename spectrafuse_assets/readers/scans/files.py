"""What mzML, mzXML and MGF have in common: a file of scans."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import offsets_of

T = TypeVar("T")

_DATA_DEPENDENT = re.compile(r" d (?:\S+ ){0,3}Full ms")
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
    is_negative: bool = False
    isolation_target: float | None = None
    isolation_width: float | None = None  # in m/z; infinite where all ions were fragmented
    is_data_dependent: bool = False  # where the file says so
    # Each peak has a mobility of its own, or the whole scan has one.
    mobility: Literal["of peaks", "of scan"] | None = None
    possible_charges: tuple[int, ...] = ()  # where there are several
    title: str | None = None  # an MGF's, empty where it has none
    run: str | None = None  # in a file that gathers the scans of other files
    peptidoform: str | None = None  # as written
    unreadable: str | None = None  # an optional value that was left out


class Optionals:
    """Reads the values that a scan can do without, so that an odd one does not cost the file."""

    def __init__(self) -> None:
        self.unreadable: str | None = None

    def read(self, name: str, text: str | None, convert: Callable[[str], T]) -> T | None:
        try:
            return convert(text) if text else None
        except ValueError:
            self.unreadable = f"{name} {str(text)[:40]!r}"
            return None


def is_data_dependent(filter_string: str) -> bool:
    """Thermo's filters mark such a scan with `d`: `FTMS + c NSI d Full ms2 ...`."""
    return bool(_DATA_DEPENDENT.search(filter_string))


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
