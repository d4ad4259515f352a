"""Mascot generic format."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from math import inf
from pathlib import Path

import pyarrow as pa

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peaks import MAX_PEAKS_PER_SPECTRUM
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.files import Scan, run_name
from spectrafuse_assets.readers.scans.mgf_keys import KEYS, peptide_in, scan_of
from spectrafuse_assets.readers.scans.mgf_titles import parse_title
from spectrafuse_assets.readers.scans.rows import spectra_batches
from spectrafuse_assets.readers.text import open_text

MAX_LINE_CHARACTERS = 1 << 20
MAX_SPECTRUM_CHARACTERS = 64 << 20

_COMMENT_MARKS = "#;!/"
_NUMBER_STARTS = frozenset("0123456789.+-")
_PEAK = re.compile(r"[\d.,]+\s+\d")
_VALUE = re.compile("=(.*)")
# The only one that holds for all spectra when it stands before the first.
_GLOBAL_KEY = "CHARGE"
_CHARACTERS_PROBED = 8 << 20


def read_spectra(
    path: Path, notes: Notes | None = None, labelled: bool = False
) -> Iterator[pa.RecordBatch]:
    """A `SPECTRA` row for every spectrum that does not state another level than MS2."""
    gathers_runs = bool(_runs_in_titles(path))
    scans = (scan if gathers_runs else scan._replace(run=None) for scan in _scans(path))
    return spectra_batches(path, scans, notes, labelled)


def read_scans(path: Path, level: int | None = None) -> Iterator[Scan]:
    """The spectra of one level, or of all."""
    return (scan for scan in _scans(path) if level in (None, scan.level))


def run_names(path: Path) -> list[str]:
    """The runs that the titles name, if the file gathers others; else the file itself."""
    return _runs_in_titles(path) or [run_name(path)]


def is_annotated(path: Path) -> bool:
    """Whether any of the first few thousand spectra names its peptide."""
    return any(
        peptide_in(value if key == "SEQ" else parse_title(value).peptide)
        for key, value in _values(path, ("SEQ", "TITLE"), _CHARACTERS_PROBED)
    )


def instrument_name(path: Path) -> str | None:
    """Raises `InputError` unless the file starts as MGF.

    Its `INSTRUMENT` is a search setting such as `ESI-TRAP`, not a model, so there is no name.
    """
    next(_scans(path))
    return None


def _runs_in_titles(path: Path) -> list[str]:
    runs: Counter[str] = Counter()
    has_usis = False
    for _, text in _values(path, ("TITLE",)):
        title = parse_title(text)
        has_usis |= title.is_usi
        if title.run:
            runs[title.run] += 1
    # What differs from each title to the next is a counter, not a run.
    return sorted(runs) if has_usis or 2 <= len(runs) <= runs.total() / 2 else []


def _values(path: Path, keys: tuple[str, ...], limit: float = inf) -> Iterator[tuple[str, str]]:
    """Those lines alone, many times faster than reading the spectra."""
    with open_text(path) as file:
        while limit > 0 and (text := file.read(MAX_LINE_CHARACTERS)):
            text += file.readline(MAX_LINE_CHARACTERS)
            limit -= len(text)
            for match in _VALUE.finditer(text):
                name = text[text.rfind("\n", 0, match.start()) + 1 : match.start()]
                if (key := KEYS.get(name.strip().upper(), "")) in keys:
                    yield key, match[1].strip()


def _scans(path: Path) -> Iterator[Scan]:
    default_charge = ""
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
                if begin and key in KEYS:
                    # Of several precursors the first counts, as in mzML.
                    if key == "TITLE" or not parameters.get(KEYS[key]):
                        parameters[KEYS[key]] = value.strip()
                elif key == _GLOBAL_KEY:
                    default_charge = value.strip()
            elif key == "BEGIN IONS" and not begin:
                begin, size, parameters = number, 0, {}
            elif key == "END IONS" and begin:
                try:
                    scan = scan_of(position, parameters, default_charge, peak_lines)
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
