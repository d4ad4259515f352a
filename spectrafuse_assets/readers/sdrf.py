"""SDRF sample sheets: the species and instrument of each run."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TextIO

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import name_key, tidy_name, tidy_species
from spectrafuse_assets.formats.vocabularies import psims_file
from spectrafuse_assets.readers.text import open_text

DATA_FILE = "comment[data file]"
INSTRUMENT = "comment[instrument]"
ORGANISM = "characteristics[organism]"

# A column can be repeated, so each name has a list of cells.
Row = dict[str, list[str]]

_FILE_NAME = re.compile(r"(?![.~]).*(sdrf.*\.(tsv|csv|txt|tab)|\.sdrf)(\.gz)?", re.IGNORECASE)
_RUN_SUFFIX = re.compile(
    r"(?<=.)(\.(raw|d|wiff2?(\.scan)?|mzml|mzmlb|mzxml|mzdata|mgf|ms2|baf|tdf|yep|lcd|dia))?"
    r"(\.(gz|bz2|xz|zip|tar|tgz|rar|7z)){0,2}$",
    re.IGNORECASE,
)
_TERM_KEY = re.compile(r"(?:^|[;,])\s*([A-Za-z]{2})\s*=")
_INVISIBLE = re.compile("[\x00\u200b\ufeff]")
_NO_VALUE = {"", "notavailable", "notapplicable", "unknown", "na", "n/a", "#n/a", "none", "-"}
_DELIMITERS = "\t,;|"
# Titles and comments may stand above the header, but a wrong file is not read to its end.
_MAX_LINES_ABOVE_HEADER = 200
_MAX_HEADER_CHARACTERS = 100_000


@dataclass(frozen=True)
class SdrfRun:
    """One data file, with its rows: several where samples are multiplexed."""

    file_name: str
    species: str | None
    instrument: str | None
    rows: list[Row]

    @property
    def instruments(self) -> list[str]:
        """All that its rows name, in any column."""
        return list(dict.fromkeys(name for row in self.rows for name in _names(row, INSTRUMENT)))


class Sdrf:
    def __init__(self, runs: list[SdrfRun]) -> None:
        self.runs = runs
        self._by_file_name = {run.file_name: run for run in runs}
        self._by_stem = {run_stem(run.file_name): run for run in runs}
        self._by_folded_stem = {stem.casefold(): run for stem, run in self._by_stem.items()}

    def find(self, run_name: str) -> SdrfRun | None:
        """The run of this name, whatever the letter case and the file type on either side."""
        if run_name in self._by_file_name:
            return self._by_file_name[run_name]
        stem = run_stem(run_name)
        # The name may be a stem already, or have two suffixes, as in `a.raw.mzML`.
        for name in (_clean(run_name), stem, run_stem(stem)):
            if run := self._by_stem.get(name) or self._by_folded_stem.get(name.casefold()):
                return run
        return None


def is_sdrf(path: Path) -> bool:
    return _FILE_NAME.fullmatch(path.name) is not None


def read_sdrf(path: Path) -> Sdrf:
    rows_by_stem: dict[str, list[Row]] = {}
    for row in _rows(path):
        if name_key(file_name := row[DATA_FILE][0]) not in _NO_VALUE:
            rows_by_stem.setdefault(run_stem(file_name), []).append(row)
    if not rows_by_stem:
        raise InputError(f"{path} lists no runs: no row has a value under {DATA_FILE}")
    return Sdrf([_run(rows) for rows in rows_by_stem.values()])


def run_stem(file_name: str) -> str:
    """Without folders and without the suffixes of a data file. Other dots are part of a name."""
    name = re.split(r"[/\\]", _clean(file_name).rstrip("/\\"))[-1]
    return _RUN_SUFFIX.sub("", name)


def term_fields(cell: str) -> dict[str, str]:
    """`NT=Q Exactive;AC=MS:1001911` by upper-case key. Plain text counts as the name, `NT`."""
    plain, *parts = _TERM_KEY.split(cell.strip("\"'"))
    pairs = [("NT", plain), *zip(parts[::2], parts[1::2], strict=True)]
    fields = [(key.upper(), tidy_name(value.strip("; \"'"))) for key, value in pairs]
    return {key: value for key, value in fields if name_key(value) not in _NO_VALUE}


def term_name(cell: str) -> str | None:
    """The name in a cell, else its accession; None for `not available` and the like."""
    fields = term_fields(cell)
    if "NT" not in fields and fields.get("AC", "").upper().startswith("MS:"):
        return _psi_ms_names().get(fields["AC"].upper(), fields["AC"])
    return fields.get("NT") or fields.get("AC")


@cache
def _psi_ms_names() -> dict[str, str]:
    """By accession."""
    obo = psims_file("psi-ms.obo").decode()
    return dict(re.findall(r"^id: (MS:\d+)\nname: (.+)$", obo, re.MULTILINE))


def _run(rows: list[Row]) -> SdrfRun:
    organisms = [name for row in rows for name in _names(row, ORGANISM)]
    # One instrument acquires a run. Where the column is repeated, the first one counts.
    instruments = [name for row in rows for name in _names(row, INSTRUMENT)[:1]]
    by_key = {name_key(name): name for name in sorted(instruments, reverse=True)}
    return SdrfRun(
        file_name=rows[0][DATA_FILE][0],
        species=tidy_species(";".join(organisms)) or None,
        instrument="; ".join(by_key[key] for key in sorted(by_key)) or None,
        rows=rows,
    )


def _names(row: Row, column: str) -> list[str]:
    return [name for cell in row.get(column, []) if (name := term_name(cell))]


def _rows(path: Path) -> Iterator[Row]:
    with open_text(path) as file:
        header_line, delimiter, columns = _header(path, file)
        lines = file.readlines()
    try:
        records = _records(lines, delimiter)
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}") from error
    for line, raw_cells in records:
        cells = [_clean(cell) for cell in raw_cells]
        if any(cells[len(columns) :]):
            raise InputError(
                f"{path}, line {header_line + line}: {len(cells)} cells under {len(columns)} "
                f"column names. Put quotes around cells that hold {delimiter!r}."
            )
        cells += [""] * (len(columns) - len(cells))
        row: Row = {}
        for column, cell in zip(columns, cells, strict=False):
            if column:
                row.setdefault(column, []).append(cell)
        # Sheets that were joined end to end repeat their header.
        if _column(row[DATA_FILE][0]) != DATA_FILE:
            yield row


def _header(path: Path, file: TextIO) -> tuple[int, str, list[str]]:
    """Read up to the header, and return its line number, its delimiter and its column names."""
    for number in range(1, _MAX_LINES_ABOVE_HEADER + 2):
        line = file.readline(_MAX_HEADER_CHARACTERS)
        for delimiter in _DELIMITERS:
            columns = [_column(cell) for cell in _split(line, delimiter)]
            if DATA_FILE in columns:
                return number, delimiter, columns
    raise InputError(f"{path} is not an SDRF: it has no column named {DATA_FILE}")


def _records(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        # A stray quote must not swallow the rows below it.
        return [(number, _split(line, delimiter)) for number, line in enumerate(lines, 1)]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == "\t":
        return [cell.strip().strip('"') for cell in line.split("\t")]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _column(cell: str) -> str:
    return re.sub(r" ?([\[\]]) ?", r"\1", _clean(cell).lower())


def _clean(cell: str) -> str:
    return tidy_name(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)))
