"""AlphaDIA's precursor tables: `precursors.parquet`, and the TSV of version 1."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import polars as pl

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.formats.unimod import find_entry
from spectrafuse_assets.readers.text import open_text

# Ours, by version 2's name and by version 1's.
_COLUMNS = {
    "run": ("raw.name", "run"),
    "sequence": ("precursor.sequence", "sequence"),
    "charge": ("precursor.charge", "charge"),
    "mods": ("precursor.mods", "mods"),
    "mod_sites": ("precursor.mod_sites", "mod_sites"),
    "qvalue": ("precursor.qval", "qval"),
    "decoy": ("precursor.decoy", "decoy"),
}
_OPTIONAL = {"decoy"}
_USUAL_NAMES = ("precursors.parquet", "precursors.tsv", "precursors.tsv.gz")
_TABLE = re.compile(r"(?![.~]).*\.(parquet|(tsv|csv|txt)(\.gz)?)", re.IGNORECASE)
_DELIMITERS = "\t,;|"
_MAX_LINES_ABOVE_HEADER = 20
_MAX_HEADER_CHARACTERS = 100_000
_CHUNK_CHARACTERS = 1 << 25
_BLANKS = " \t\r\n\xa0\ufeff\u200b\x00\x1a"


class _OtherTable(InputError):
    pass


def read_precursors(path: Path) -> tuple[list[Path], pl.DataFrame]:
    """The files read, and their target precursors: `run`, `peptidoform`, `charge`, `qvalue`.

    A folder without AlphaDIA's usual file stands for all precursor tables in it.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    usual = [path / name for name in _USUAL_NAMES if (path / name).is_file()]
    if usual or not path.is_dir():
        file = usual[0] if usual else path
        return [file], _read(file)
    tables = {}
    for file in sorted(path.iterdir()):
        if file.is_file() and _TABLE.fullmatch(file.name):
            try:
                tables[file] = _read(file)
            except _OtherTable:
                continue
    if not tables:
        raise InputError(f"{path} has no precursors.parquet, precursors.tsv or other such table")
    return list(tables), pl.concat(tables.values())


def _read(path: Path) -> pl.DataFrame:
    with path.open("rb") as file:
        is_parquet = file.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"
    try:
        cells = _parquet_cells(path) if is_parquet else pl.concat(_text_cells(path))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} cannot be read: {str(error).splitlines()[0]}") from error
    cells = cells.select(pl.all().cast(pl.String).str.strip_chars(_BLANKS).replace("", None))
    if "decoy" not in cells:
        cells = cells.with_columns(decoy=pl.lit(None, pl.String))
    # Tables that were joined end to end repeat their header.
    is_header = pl.col("charge").str.to_lowercase().is_in(_COLUMNS["charge"]).fill_null(False)
    cells = cells.with_row_index("row", 1).filter(
        ~pl.all_horizontal(pl.exclude("row").is_null()), ~is_header
    )
    return _precursors(path, cells)


def _positions(names: list[str]) -> dict[str, int]:
    names = [name.strip(_BLANKS).lower() for name in names]
    return {
        ours: names.index(name)
        for ours, spellings in _COLUMNS.items()
        for name in reversed(spellings)
        if name in names
    }


def _missing(positions: dict[str, int]) -> list[str]:
    return [name for name in _COLUMNS if name not in positions and name not in _OPTIONAL]


def _other_table(path: Path, positions: dict[str, int]) -> InputError:
    names = ", ".join(" or ".join(_COLUMNS[name]) for name in _missing(positions))
    return _OtherTable(f"{path} is not a precursor table of AlphaDIA: it has no column {names}")


def _parquet_cells(path: Path) -> pl.DataFrame:
    table = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    positions = _positions(table.collect_schema().names())
    if _missing(positions):
        raise _other_table(path, positions)
    return table.select(pl.nth(at).alias(name) for name, at in positions.items()).collect()


def _text_cells(path: Path) -> Iterator[pl.DataFrame]:
    """In chunks, since we need 7 of some 90 columns."""
    with open_text(path) as file:
        delimiter, width, positions = _header(path, file)
        yield pl.DataFrame(schema=dict.fromkeys(positions, pl.String))
        # With a header of our own, a short first line cannot set the number of columns.
        header = delimiter.join(map(str, range(width + 1))) + "\n"
        while lines := file.readlines(_CHUNK_CHARACTERS):
            # A row that starts with `#N/A` is no comment.
            rows = (line for line in lines if line[0] != "#" or line.count(delimiter) >= width - 1)
            cells = pl.read_csv(
                (header + "".join(rows)).encode(),
                separator=delimiter,
                columns=[str(at) for at in (*positions.values(), width)],
                infer_schema=False,
                truncate_ragged_lines=True,
            )
            if (cells[str(width)].str.strip_chars(_BLANKS) != "").any():
                raise InputError(
                    f"{path} has rows with more cells than its {width} column names. "
                    f"Put quotes around cells that hold {delimiter!r}."
                )
            yield cells.select(pl.col(str(at)).alias(name) for name, at in positions.items())


def _header(path: Path, file: TextIO) -> tuple[str, int, dict[str, int]]:
    nearest: dict[str, int] = {}
    for _ in range(_MAX_LINES_ABOVE_HEADER + 1):
        line = file.readline(_MAX_HEADER_CHARACTERS)
        for delimiter in _DELIMITERS:
            names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if not _missing(positions := _positions(names)):
                return delimiter, len(names), positions
            nearest = max(nearest, positions, key=len)
    raise _other_table(path, nearest)


def _precursors(path: Path, cells: pl.DataFrame) -> pl.DataFrame:
    def number(column: str) -> pl.Expr:
        # None of these reaches a thousand, so a comma can only be a decimal one.
        return pl.col(column).str.replace(",", ".").cast(pl.Float64, strict=False)

    decoy = pl.col("decoy").str.to_lowercase()
    valid = {
        "run": pl.col("run").is_not_null(),
        "sequence": pl.col("sequence").str.contains("^[A-Za-z]+$"),
        "charge": number("charge").is_between(1, 127) & (number("charge") % 1 == 0),
        "qvalue": (number("qvalue") >= 0) & number("qvalue").is_finite(),
        "decoy": decoy.is_null()
        | decoy.is_in(["true", "false"])
        | number("decoy").is_in([0.0, 1.0]),
    }
    for column, is_valid in valid.items():
        for row, value in cells.filter(~is_valid.fill_null(False))["row", column].iter_rows():
            found = "is empty" if value is None else f"cannot be {value!r}"
            raise InputError(f"{path}, data row {row}: the {column} {found}")

    targets = cells.filter(~((decoy == "true") | (number("decoy") == 1)).fill_null(False))
    forms = targets.unique(["sequence", "mods", "mod_sites"], keep="first", maintain_order=True)
    forms = forms.select("row", "sequence", "mods", "mod_sites")
    written = pl.Series([_peptidoform(path, *form) for form in forms.iter_rows()], dtype=pl.String)
    return targets.join(
        forms.with_columns(peptidoform=normalise(written)),
        on=["sequence", "mods", "mod_sites"],
        nulls_equal=True,
        maintain_order="left",
    ).select("run", "peptidoform", number("charge").cast(pl.Int8), number("qvalue"))


def _peptidoform(path: Path, row: int, sequence: str, mods: str | None, sites: str | None) -> str:
    """Sites count from 1; 0 is the N terminus and -1 the C terminus."""
    if mods is None and sites is None:
        return sequence.upper()
    pieces = ["", *sequence.upper(), ""]
    try:
        for mod, site in zip((mods or "").split(";"), (sites or "").split(";"), strict=True):
            # A column of single sites turns into floats on its way through pandas.
            position = int(re.sub(r"[.,]0*$", "", site))
            if not -1 <= position <= len(sequence) or not mod:
                raise ValueError(site)
            pieces[position] += f"[{_name(mod)}]"
    except ValueError:
        raise InputError(
            f"{path}, data row {row}: the modifications {mods!r} at {sites!r} do not fit {sequence}"
        ) from None
    return "-".join(filter(None, (pieces[0], "".join(pieces[1:-1]), pieces[-1])))


def _name(mod: str) -> str:
    """Of `Oxidation@M`. AlphaDIA writes the spaces in Unimod's names as underscores."""
    name = mod.strip().rsplit("@", 1)[0]
    spaced = name.replace("_", " ")
    return spaced if find_entry(spaced) and not find_entry(name) else name
