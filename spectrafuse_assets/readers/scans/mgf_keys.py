"""One MGF spectrum, from its `KEY=value` lines and its peak lines."""

import re

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.readers.scans.files import Optionals, Scan, charge_of, is_data_dependent
from spectrafuse_assets.readers.scans.mgf_titles import level_in, parse_title, says_negative

# The keys that are read, with their other spellings.
KEYS = {
    **{key: key for key in ("TITLE", "PEPMASS", "CHARGE", "RTINSECONDS", "RTINMINUTES")},
    **dict.fromkeys(("SCANS", "SCANS[0]", "SCAN"), "SCANS"),
    **dict.fromkeys(("MSLEVEL", "MS_LEVEL"), "MSLEVEL"),
    **dict.fromkeys(("IONMODE", "POLARITY"), "IONMODE"),
    **dict.fromkeys(("SEQ", "SEQUENCE", "PEPTIDE"), "SEQ"),
    "RTINSECONDS[0]": "RTINSECONDS",
}

_NO_VALUE = {"", "NA", "N/A", "NAN", "NONE", "NULL", "UNKNOWN"}
_CHARGE = re.compile(r"([+-]?)([\d.]+)([+-]?)")
_CHARGE_SEPARATOR = re.compile(r"\s+(?:and|or)\s+|[\s,]+", re.IGNORECASE)
# `1324`, the range `1324-1330`, and `F1:1324` from PEAKS.
_SCANS = re.compile(r"(?:\w+:)?(\d+)")
_FIRST_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# Mascot's own `SEQ=b-DEF` is a sequence tag to search with, and GNPS writes `*..*` for none.
_PEPTIDE = re.compile(r"(?![*bync]-)[^A-Z]*[A-Z].*[A-Z]")


def scan_of(position: int, stated: dict[str, str], charge: str, peak_lines: list[str]) -> Scan:
    """`charge` is the file's default."""
    given = {key: value for key, value in stated.items() if value.upper() not in _NO_VALUE}
    text, optional = given.get("TITLE", ""), Optionals()
    title = parse_title(text)
    number = None if title.is_usi else _SCANS.match(given.get("SCANS", ""))
    level = re.search(r"\d+", given.get("MSLEVEL", ""))
    # PEPMASS is the m/z, then perhaps the intensity, then perhaps the charge.
    pepmass = given.get("PEPMASS", "0").split()
    charge = "".join(pepmass[2:3]) or given.get("CHARGE") or charge
    charges = optional.read("CHARGE", charge, _charges) or ()
    seconds = optional.read("RTINSECONDS", given.get("RTINSECONDS"), _first_number)
    if seconds is None:
        minutes = optional.read("RTINMINUTES", given.get("RTINMINUTES"), _first_number)
        seconds = minutes and 60 * minutes
    return Scan(
        position,
        f"scan={number[1]}" if number else title.native_id,
        int(level[0]) if level else level_in(text) or 2,
        seconds,
        False,
        None,
        _precursor_mz(pepmass[0]) or None,
        charges[0] if len(charges) == 1 else None,
        *_peaks(peak_lines),
        is_negative=says_negative(text) or given.get("IONMODE", "").lower()[:1] in ("n", "-"),
        is_data_dependent=is_data_dependent(text),
        # msconvert's ID of a spectrum that it has put together from mobility scans
        mobility="of peaks" if title.native_id.startswith("merged=") else None,
        possible_charges=charges if len(charges) > 1 else (),
        title=stated.get("TITLE", ""),
        run=title.run,
        peptidoform=peptide_in(given.get("SEQ")) or peptide_in(title.peptide),
        unreadable=optional.unreadable,
    )


def peptide_in(text: str | None) -> str | None:
    return text if text and text.upper() not in _NO_VALUE and _PEPTIDE.match(text) else None


def _precursor_mz(text: str) -> float:
    try:
        return float(_with_decimal_points(text))
    except ValueError:
        raise ValueError(f"PEPMASS={text} is not a number") from None


def _first_number(text: str) -> float:
    """Of a range or a list, as a spectrum summed from several scans has."""
    match = _FIRST_NUMBER.match(_with_decimal_points(text))
    return float(match[0] if match else text)


def _with_decimal_points(text: str) -> str:
    """Some converters follow the computer's locale."""
    return text if "." in text else text.replace(",", ".")


def _charges(text: str) -> tuple[int, ...]:
    """Of `2+`, or of `2+ and 3+`."""
    charges = set()
    for part in _CHARGE_SEPARATOR.split(text):
        if match := _CHARGE.fullmatch(part):
            charges.add(charge_of(("-" if "-" in part else "") + match[2]))
        elif part.upper() not in {"+", *_NO_VALUE}:
            raise ValueError(text)
    return tuple(filter(None, charges))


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
