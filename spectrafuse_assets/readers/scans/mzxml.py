"""mzXML 2 and 3: plain or gzip, with scans nested or in a row."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import tidy_name
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.binary_arrays import decode_array, peak_limit
from spectrafuse_assets.readers.scans.files import Optionals, Scan, charge_of, is_data_dependent
from spectrafuse_assets.readers.scans.rows import spectra_batches
from spectrafuse_assets.readers.scans.xml_stream import Element, read_header, stream_elements

ROOTS = ("mzXML", "msRun")

_DURATION = re.compile(r"(-?)PT?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?")
_DTYPES = {"32": ">f4", "64": ">f8"}
_FALSE = ("0", "false")


def read_spectra(
    path: Path, notes: Notes | None = None, labelled: bool = False
) -> Iterator[pa.RecordBatch]:
    """A `SPECTRA` row for every MS2 scan."""
    return spectra_batches(path, read_scans(path, 2, notes), notes, labelled)


def read_scans(path: Path, level: int | None = None, notes: Notes | None = None) -> Iterator[Scan]:
    """The scans of one level, or of all. The peaks of the others are not decoded."""
    stated = [each.get("centroided") for each in _header(path).iter("{*}dataProcessing")]
    all_profile = any(stated) and all(each in _FALSE for each in stated if each)
    for position, element in enumerate(_in_file_order(path)):
        try:
            found = _level(element)
            if found >= 1 and level in (None, found):
                yield _scan(element, position, found, all_profile)
            elif notes and found > 2:
                notes.skipped_scans += 1
        except ValueError as error:
            raise InputError(f"{path}: scan {element.get('num')!r}: {error}") from error


def instrument_name(path: Path) -> str | None:
    """The model that the header names. Raises `InputError` unless the file is mzXML."""
    model = next(_header(path).iter("{*}msModel"), None)
    name = "" if model is None else tidy_name(model.get("value", ""))
    return None if name.lower().endswith(("unknown", "instrument model")) else name or None


def _header(path: Path) -> Element:
    return read_header(path, "mzXML", ROOTS)


def _in_file_order(path: Path) -> Iterator[Element]:
    for element in stream_elements(path, "mzXML", "scan"):
        yield from element.iter(element.tag)


def _level(scan: Element) -> int:
    """Where it is not stated, each level above the first has a precursor."""
    if stated := scan.get("msLevel", "").strip():
        return int(stated)
    precursors = len(scan.findall("{*}precursorMz"))
    parent = scan.getparent()
    return max(precursors, _level(parent) if parent.tag == scan.tag and precursors else 0) + 1


def _scan(element: Element, position: int, level: int, all_profile: bool) -> Scan:
    parent, optional = element.getparent(), Optionals()
    precursor = element.find("{*}precursorMz")
    stated = {} if precursor is None else precursor.attrib
    parent_number = parent.get("num") if parent.tag == element.tag else None
    parent_number = stated.get("precursorScanNum", parent_number)
    listed = stated.get("precursorCharge") or stated.get("possibleCharges", "")
    charges = {optional.read("charge", text, charge_of) for text in listed.split(",")}
    possible = tuple(filter(None, charges))
    centroided = element.get("centroided")
    return Scan(
        position,
        f"scan={element.get('num', '')}",
        level,
        optional.read("retention time", element.get("retentionTime"), _seconds),
        all_profile if centroided is None else centroided in _FALSE,
        parent_number and f"scan={parent_number}",
        None if precursor is None else float((precursor.text or "").strip() or 0) or None,
        possible[0] if len(possible) == 1 else None,
        *_peaks(element, peak_limit(level)),
        is_negative=element.get("polarity") == "-",
        isolation_width=optional.read("windowWideness", stated.get("windowWideness"), float),
        is_data_dependent=is_data_dependent(element.get("filterLine", "")),
        possible_charges=possible if len(possible) > 1 else (),
        unreadable=optional.unreadable,
    )


def _seconds(duration: str) -> float:
    if not (match := _DURATION.fullmatch(duration.strip())):
        raise ValueError(f"{duration!r} is not a duration such as PT12.5S")
    hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    return (3600 * hours + 60 * minutes + seconds) * (-1 if match[1] else 1)


def _peaks(scan: Element, max_peaks: int) -> tuple[NDArray[np.number], NDArray[np.number]]:
    mz: NDArray[np.number] = np.empty(0)
    intensity = mz
    # Some writers give an empty scan one peak of zeros.
    if scan.get("peaksCount") == "0":
        return mz, intensity
    for peaks in scan.iterchildren("{*}peaks"):
        content = peaks.get("contentType", "m/z-int")
        if content == "m/z-int":
            pairs = _decode(peaks, max_peaks, values_per_peak=2)
            mz, intensity = pairs[::2], pairs[1::2]
        elif content == "m/z":
            mz = _decode(peaks, max_peaks, values_per_peak=1)
        elif content == "intensity":
            intensity = _decode(peaks, max_peaks, values_per_peak=1)
    return mz, intensity


def _decode(peaks: Element, max_peaks: int, values_per_peak: int) -> NDArray[np.number]:
    precision, compression = peaks.get("precision", "32"), peaks.get("compressionType", "none")
    if precision not in _DTYPES or compression not in ("none", "zlib"):
        raise ValueError(f"its peaks have precision {precision} and compression {compression}")
    return decode_array(
        peaks.text,
        _DTYPES[precision],
        compression="zlib" if compression == "zlib" else None,
        max_peaks=max_peaks,
        values_per_peak=values_per_peak,
    )
