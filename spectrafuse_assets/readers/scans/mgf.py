"""Mascot generic format. Identifications in it are ignored."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peaks import MAX_PEAKS_PER_SPECTRUM
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.files import Scan, charge_of, spectra_batches
from spectrafuse_assets.readers.text import open_text

MAX_LINE_CHARACTERS = 1 << 20
MAX_SPECTRUM_CHARACTERS = 64 << 20

_COMMENT_MARKS = "#;!/"
_NUMBER_STARTS = frozenset("0123456789.+-")
_PEAK = re.compile(r"[\d.,]+\s+\d")
_USED_KEYS = {"TITLE", "PEPMASS", "CHARGE", "SCANS", "RTINSECONDS", "RTINMINUTES", "MSLEVEL"}
# The only one that holds for all spectra when it stands before the first.
_GLOBAL_KEY = "CHARGE"
_NO_VALUE = {"", "NA", "N/A", "NAN", "NONE", "NULL", "UNKNOWN"}
_CHARGE = re.compile(r"([+-]?)([\d.]+)([+-]?)")
_CHARGE_SEPARATOR = re.compile(r"\s+(?:and|or)\s+|[\s,]+", re.IGNORECASE)
# `1324`, the range `1324-1330`, and `F1:1324` from PEAKS.
_SCANS = re.compile(r"(?:\w+:)?(\d+)")
_RANGE_END = re.compile(r"(?<=\d)\s*-.*")
# msconvert's `NativeID:"..."`, then `scan=7` or `Scan 7`, then the TPP's `run.7.7.2`.
_TITLE_NATIVE_ID = re.compile(r'NativeID:"([^"]+)"')
_TITLE_SCAN = re.compile(r'\bscans?(?:=|:\s*"?| )(\d+)|\.(\d+)\.\d+\.\d*(?:\.dta|\s|$)', re.I)


def read_spectra(path: Path, notes: Notes | None = None) -> Iterator[pa.RecordBatch]:
    """A `SPECTRA` row for every spectrum that does not state another level than MS2."""
    return spectra_batches(path, (scan for scan in _scans(path) if scan.level == 2))


def instrument_name(path: Path) -> str | None:
    """Raises `InputError` unless the file starts as MGF.

    Its `INSTRUMENT` is a search setting such as `ESI-TRAP`, not a model, so there is no name.
    """
    next(_scans(path))
    return None


def _scans(path: Path) -> Iterator[Scan]:
    defaults: dict[str, str] = {}
    parameters: dict[str, str] = {}
    peak_lines: list[str] = []
    begin = position = size = 0  # `begin` is the line of the open BEGIN IONS
    with open_text(path) as file:
        lines = iter(partial(file.readline, MAX_LINE_CHARACTERS), "")
        for number, raw in enumerate(lines, 1):
            size += len(raw)
            if size > MAX_LINE_CHARACTERS or len(peak_lines) > MAX_PEAKS_PER_SPECTRUM:
                _check_limits(f"{path}, line {number}", raw, size if begin else 0, len(peak_lines))
            # Joined files have a byte-order mark in the middle, and DOS ended them with Ctrl-Z.
            line = raw.strip(" \t\n\xa0\ufeff\x1a")
            if not line or line[0] in _COMMENT_MARKS:
                continue
            if begin and line[0] in _NUMBER_STARTS and ("=" not in line or _PEAK.match(line)):
                peak_lines.append(line)
                continue
            key, equals, value = line.partition("=")
            key = " ".join(key.upper().split())
            if equals:
                if begin and key in _USED_KEYS:
                    parameters[key] = value.strip()
                elif key == _GLOBAL_KEY:
                    defaults[key] = value.strip()
            elif key == "BEGIN IONS" and not begin:
                begin, size, parameters = number, 0, {}
            elif key == "END IONS" and begin:
                try:
                    scan = _scan(position, parameters, defaults, peak_lines)
                except ValueError as error:
                    raise InputError(f"{path}: the spectrum at line {begin}: {error}") from error
                yield scan
                begin, size, position, peak_lines = 0, 0, position + 1, []
            elif key == "BEGIN IONS":
                break
            # Before the first spectrum, any text is a header.
            elif begin or position or key == "END IONS":
                raise InputError(f"{path}, line {number}: {line[:60]!r} does not belong here")
    if begin:
        raise InputError(f"{path} is truncated: the spectrum at line {begin} has no END IONS")
    if not position:
        raise InputError(f"{path} is empty or not MGF: it has no BEGIN IONS")


def _check_limits(place: str, line: str, spectrum_size: int, peaks: int) -> None:
    for exceeded, what in [
        (len(line) >= MAX_LINE_CHARACTERS, f"a line of {MAX_LINE_CHARACTERS:,} characters"),
        (peaks > MAX_PEAKS_PER_SPECTRUM, f"{MAX_PEAKS_PER_SPECTRUM:,} peaks a spectrum"),
        (
            spectrum_size > MAX_SPECTRUM_CHARACTERS,
            f"{MAX_SPECTRUM_CHARACTERS >> 20} MiB a spectrum",
        ),
    ]:
        if exceeded:
            raise InputError(f"{place}: past the limit of {what}")


def _scan(
    position: int, parameters: dict[str, str], defaults: dict[str, str], peak_lines: list[str]
) -> Scan:
    given = {key: value for key, value in parameters.items() if value.upper() not in _NO_VALUE}
    # PEPMASS is the m/z, then perhaps the intensity, then perhaps the charge.
    pepmass = given.get("PEPMASS", "0").split()
    charges = "".join(pepmass[2:3]) or given.get("CHARGE") or defaults.get("CHARGE", "")
    retention_time = None
    for key, seconds in (("RTINMINUTES", 60), ("RTINSECONDS", 1)):
        if key in given:
            retention_time = seconds * _number(key, _RANGE_END.sub("", given[key]))
    return Scan(
        position,
        _native_id(given),
        int(match[0]) if (match := re.search(r"\d+", given.get("MSLEVEL", ""))) else 2,
        retention_time,
        False,
        None,
        _number("PEPMASS", pepmass[0]) or None,
        _charge(charges),
        *_peaks(peak_lines),
    )


def _number(key: str, text: str) -> float:
    try:
        return float(_with_decimal_points(text))
    except ValueError:
        raise ValueError(f"{key}={text} is not a number") from None


def _with_decimal_points(text: str) -> str:
    """Some converters follow the computer's locale."""
    return text if "." in text else text.replace(",", ".")


def _charge(text: str) -> int | None:
    """`2+ and 3+` means that it is not known."""
    charges = set()
    for part in _CHARGE_SEPARATOR.split(text):
        if match := _CHARGE.fullmatch(part):
            charges.add(charge_of(("-" if "-" in part else "") + match[2]))
        elif part.upper() not in {"+", *_NO_VALUE}:
            raise ValueError(f"CHARGE={text} is not a charge")
    return charges.pop() if len(charges) == 1 else None


def _native_id(parameters: dict[str, str]) -> str:
    title = parameters.get("TITLE", "")
    if match := _SCANS.match(parameters.get("SCANS", "")):
        return f"scan={match[1]}"
    if match := _TITLE_NATIVE_ID.search(title):
        return match[1]
    if match := _TITLE_SCAN.search(title):
        return f"scan={match[1] or match[2]}"
    return ""


def _peaks(lines: list[str]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Columns after the m/z and the intensity hold a charge or an annotation."""
    if not lines:
        return np.empty(0), np.empty(0)
    try:
        peaks = np.loadtxt(lines, usecols=(0, 1), ndmin=2)
    except ValueError:
        peaks = np.array([_peak(line) for line in lines])
    return peaks[:, 0], peaks[:, 1]


def _peak(line: str) -> tuple[float, float]:
    try:
        mz, intensity = _with_decimal_points(" ".join(line.split()[:2])).split()
        return float(mz), float(intensity)
    except ValueError:
        raise ValueError(f"{line[:60]!r} is not an m/z, a space and an intensity") from None
