"""RAW files through the opentfraw library, checked against their own second record of each scan.

A file describes a scan twice: in its event (level, polarity, isolated m/z) and in its trailer
(monoisotopic m/z, charge, isolation width, the scan that triggered it). The library misreads the
events of some files, mostly of Tribrid instruments, and then shows MS2 scans as negative MS1.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.files import Scan, is_data_dependent

_NATIVE_ID = "controllerType=0 controllerNumber=1 scan={}"
_ISOLATED_MZ = re.compile(r" ms\d+ ([0-9]+\.[0-9]+)")
# How far a monoisotopic m/z may lie from the isolated one, as converters have it.
_BELOW_ISOLATED, _ABOVE_ISOLATED = 3.0, 2.5
_MIN_PRECURSOR_MZ = 10
_MAX_CHARGE = 1000
_LEVELS = range(1, 11)


class _Trailer(NamedTuple):
    monoisotopic_mz: float | None
    charge: int | None
    isolation_width: float | None
    master: int | None  # the scan that triggered this one
    is_dependent: bool
    has_sps_masses: bool

    @property
    def has_precursor(self) -> bool:
        """Survey scans of older models carry an m/z too, but no isolation width beside it."""
        return bool(self.isolation_width and (self.monoisotopic_mz or self.is_dependent))


class _Header(NamedTuple):
    level: int
    precursor_mz: float | None
    is_negative: bool
    is_dependent: bool = False
    isolated_mz: float | None = None


def read_scans(path: Path, level: int | None, notes: Notes) -> Iterator[Scan]:
    with _opened(path) as raw:
        table = raw.scan_table()
        numbers: list[int] = table["scan_number"]
        trailers = {number: _trailer(raw.scan_parameters(number) or {}) for number in numbers}
        headers = _headers(path, table, trailers, notes)
        for position, (number, header) in enumerate(zip(numbers, headers, strict=True)):
            if level not in (None, header.level):
                notes.skipped_scans += header.level > 2
                continue
            mz, intensity = raw.peaks(number)
            # An ion trap's profile scan has no centroids beside it.
            if is_profile := len(mz) == 0:
                mz, intensity = raw.profile(number)
            master = table["master_scan_number"][position]
            yield Scan(
                position=position,
                native_id=_NATIVE_ID.format(number),
                level=header.level,
                retention_time=table["retention_time"][position] * 60,
                is_profile=is_profile,
                parent_id=_NATIVE_ID.format(master) if master and header.level > 1 else None,
                precursor_mz=header.precursor_mz,
                charge=trailers[number].charge if header.level > 1 else None,
                mz=mz,
                intensity=intensity,
                is_negative=header.is_negative,
                isolation_target=header.isolated_mz,
                isolation_width=trailers[number].isolation_width,
                is_data_dependent=header.is_dependent,
            )


def instrument_name(path: Path) -> str | None:
    with _opened(path) as raw:
        model: str | None = raw.instrument_model
        # The library calls an LTQ FT an LTQ, which has no Fourier transform analyser.
        return None if model == "LTQ" and "ftms" in raw.run_info()["analyzers"] else model


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import opentfraw

    try:
        yield opentfraw.RawFile(str(path))
    except BaseException as error:
        # A panic in the library is no `Exception`, and its class cannot be imported.
        if not isinstance(error, OSError | ValueError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path} is cut short or damaged, or of a kind that opentfraw cannot read ({error}). "
            "If it is whole, put ThermoRawFileParser on PATH, or convert it to mzML."
        ) from error


def _headers(
    path: Path, table: dict[str, list[Any]], trailers: dict[int, _Trailer], notes: Notes
) -> list[_Header]:
    events = list(zip(table["ms_level"], table["filter_string"], trailers.values(), strict=True))
    negative = [polarity == "-" for polarity in table["polarity"]]
    first_misread = next((row for row, event in enumerate(events) if _is_misread(*event)), None)
    headers = [
        _from_event(*event, stated_mz, is_negative)
        for event, stated_mz, is_negative in zip(
            events[:first_misread], table["precursor_mz"], negative, strict=False
        )
    ]
    if first_misread is None:
        return headers
    if len(set(negative[:first_misread])) != 1:
        raise InputError(
            f"{path}: opentfraw misreads the scans of this file, and cannot tell their polarity. "
            "Put ThermoRawFileParser on PATH, or convert the file to mzML."
        )
    # Events lie end to end, so none after a misread one can be trusted.
    rest = [_from_trailer(event[2], trailers, negative[0]) for event in events[first_misread:]]
    fragments = [header for header in rest if header.level == 2]
    lost = sum(header.precursor_mz is None for header in fragments)
    notes.warn(
        f"{path.name}: opentfraw misreads this file's scan events, so {len(fragments) - lost:,} "
        f"MS2 scans have the precursor of their trailer, and {lost:,} more have none that is "
        "certain. To read them all, put ThermoRawFileParser on PATH, or convert the file to mzML."
    )
    return headers + rest


def _is_misread(level: int, text: str | None, trailer: _Trailer) -> bool:
    # Zero bytes read as negative electron ionisation.
    if level not in _LEVELS or " - c EI " in (text or ""):
        return True
    return level == 1 and trailer.has_precursor


def _from_event(
    level: int, text: str | None, trailer: _Trailer, stated_mz: float | None, is_negative: bool
) -> _Header:
    if level == 1:
        return _Header(1, None, is_negative)
    match = _ISOLATED_MZ.search(text or "")
    isolated = float(match[1]) if match and float(match[1]) >= _MIN_PRECURSOR_MZ else None
    precursor_mz = _precursor_mz(isolated, trailer, stated_mz)
    return _Header(level, precursor_mz, is_negative, is_data_dependent(text or ""), isolated)


def _precursor_mz(isolated: float | None, trailer: _Trailer, stated: float | None) -> float | None:
    """The monoisotopic m/z where it belongs to the isolated ion, else the isolated m/z."""
    if isolated is None:
        return trailer.monoisotopic_mz
    half_width = (trailer.isolation_width or 0) / 2
    low, high = max(_BELOW_ISOLATED, half_width), max(_ABOVE_ISOLATED, half_width)
    if trailer.monoisotopic_mz and -low <= trailer.monoisotopic_mz - isolated <= high:
        return trailer.monoisotopic_mz
    # The filter has only four decimals.
    return stated if stated and abs(stated - isolated) < 1e-4 else isolated


def _from_trailer(trailer: _Trailer, trailers: dict[int, _Trailer], is_negative: bool) -> _Header:
    if not trailer.isolation_width:
        return _Header(1, None, is_negative)
    if trailer.has_sps_masses:
        return _Header(3, None, is_negative)
    # What a fragment scan triggers may be its MS3, or a second MS2 of the same ion.
    master = trailers.get(trailer.master or 0)
    is_certain = trailer.is_dependent and not (master and master.isolation_width)
    precursor_mz = trailer.monoisotopic_mz if is_certain else None
    return _Header(2, precursor_mz, is_negative, trailer.is_dependent)


def _trailer(values: dict[str, Any]) -> _Trailer:
    def number(label: str, lowest: float) -> float | None:
        value = values.get(label)
        return value if isinstance(value, int | float) and lowest <= value < 1e9 else None

    charge, master = number("Charge State:", 1), number("Master Scan Number:", 1)
    sps_masses = f"{values.get('SPS Masses:') or ''}{values.get('SPS Mass 1:') or ''}"
    return _Trailer(
        monoisotopic_mz=number("Monoisotopic M/Z:", _MIN_PRECURSOR_MZ),
        charge=int(charge) if charge and charge <= _MAX_CHARGE else None,
        isolation_width=number("MS2 Isolation Width:", 0.01),
        master=int(master) if master else None,
        is_dependent=bool(number("Dependency Type:", 1) or master),
        has_sps_masses=re.search("[1-9]", sps_masses) is not None,
    )
