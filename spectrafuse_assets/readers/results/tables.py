"""Result tables as engines write them, and as spreadsheets save them again."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import polars as pl

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.readers.qpx.scores import name_letters
from spectrafuse_assets.readers.results.matches import NotResults
from spectrafuse_assets.readers.text import open_text

MAX_LINE_CHARACTERS = 64 << 20
DELIMITERS = "\t,;|"

_MAX_LINES_ABOVE_HEADER = 200
_ROWS_PER_PART = 50_000
_NO_VALUE = ["", "null", "NULL", "NaN", "nan", "NA", "N/A", "n/a", "n. def.", "None", "#N/A"]
_BLANKS = " \t\xa0\u202f\u200b\ufeff\x1a\x00\n"

Line = tuple[int, str]  # with its number


class Column(NamedTuple):
    names: tuple[str, ...]  # the first that the table has counts
    kind: type = str  # or `int`, `float`, `bool`
    needed: bool = False


def read_table(path: Path, what: str, columns: Mapping[str, Column]) -> Iterator[pl.DataFrame]:
    """The table in parts, with `columns` under their keys, and `reject`."""
    numbered = lines(path)
    needed = [set(map(name_letters, each.names)) for each in columns.values() if each.needed]
    is_empty = True
    for _, line in islice(numbered, _MAX_LINES_ABOVE_HEADER):
        is_empty = False
        for delimiter in DELIMITERS:
            header = split(line, delimiter)
            present = set(map(name_letters, header))
            if sum(not names.isdisjoint(present) for names in needed) > len(needed) / 2:
                yield from parts(path, header, numbered, delimiter, columns)
                return
        if not line.endswith("\n"):
            raise InputError(f"{path} is truncated or not {what}: it ends before its first row")
    if is_empty:
        raise InputError(f"{path} is empty")
    first = next(each.names[0] for each in columns.values() if each.needed)
    raise NotResults(f"{path} is not {what}: it lacks the usual columns, such as {first!r}")


def lines(path: Path) -> Iterator[Line]:
    """Those that are not blank."""
    with open_text(path) as file:
        number = 0
        while line := file.readline(MAX_LINE_CHARACTERS):
            number += 1
            if len(line) >= MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: past the limit of {MAX_LINE_CHARACTERS >> 20} MiB "
                    "a line"
                )
            if line.strip(_BLANKS + DELIMITERS + '"'):
                yield number, line


def split(line: str, delimiter: str) -> list[str]:
    """The cells, without the empty ones at the end."""
    line = line.rstrip(_BLANKS + delimiter)
    if '"' in line:
        # A stray quote must not swallow the cells after it.
        with suppress(csv.Error):
            cells = next(
                csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True)
            )
            while cells and not cells[-1]:
                cells.pop()
            return cells
    return line.split(delimiter)


def parts(
    path: Path,
    header: list[str],
    rows: Iterable[Line],
    delimiter: str,
    columns: Mapping[str, Column],
) -> Iterator[pl.DataFrame]:
    places = locate(path, header, columns)
    positions, width = list(places.values()), len(header)
    waiting: list[list[str]] = []
    shortest = width
    for number, line in rows:
        cells = split(line, delimiter)
        if len(cells) < shortest and not line.endswith("\n"):
            raise InputError(f"{path} is truncated: line {number} ends after {len(cells)} cells")
        if len(cells) > width:
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells under {width} column names"
            )
        # Tables that were joined end to end repeat their header.
        if cells[1:] != header[1:] and not line.startswith("#"):
            shortest = min(shortest, len(cells))
            cells += [""] * (width - len(cells))
            waiting.append([cells[position] for position in positions])
        if len(waiting) == _ROWS_PER_PART:
            yield typed(_texts(waiting, places), columns)
            waiting = []
    yield typed(_texts(waiting, places), columns)


def locate(path: Path, header: list[str], columns: Mapping[str, Column]) -> dict[str, int]:
    """Where each of the columns stands, if the table has it."""
    letters = [name_letters(name) for name in header]
    places = {}
    for key, column in columns.items():
        if present := [name for name in map(name_letters, column.names) if name in letters]:
            places[key] = letters.index(present[0])
        elif column.needed:
            raise InputError(f"{path} has no column {column.names[0]!r}")
    return places


def typed(texts: pl.DataFrame, columns: Mapping[str, Column]) -> pl.DataFrame:
    """A row with text in place of a number is a reject."""
    texts = texts.select(
        pl.col(key).str.strip_chars(_BLANKS).replace(_NO_VALUE, [None] * len(_NO_VALUE))
        if key in texts.columns
        else pl.repeat(None, pl.len(), dtype=pl.String).alias(key)
        for key in columns
    )
    values = pl.DataFrame([_values(texts[key], column.kind) for key, column in columns.items()])
    unreadable = texts.select(pl.all().is_not_null()).sum_horizontal() > (
        values.select(pl.all().is_not_null()).sum_horizontal()
    )
    return values.with_columns(reject=pl.when(unreadable).then(pl.lit(Reason.BAD_VALUES.value)))


def _texts(rows: list[list[str]], places: dict[str, int]) -> pl.DataFrame:
    return pl.DataFrame(rows, dict.fromkeys(places, pl.String), orient="row")


def _values(texts: pl.Series, kind: type) -> pl.Series:
    if kind is str:
        return texts
    if kind is bool:
        return texts.str.contains(r"(?i)^'?(\+|1([.,]0*)?|true|yes|y|t|wahr|vrai)$")
    plain = texts.cast(pl.Int64 if kind is int else pl.Float64, strict=False)
    if plain.null_count() == texts.null_count():
        return plain.cast(pl.Float64)
    return texts.to_frame().select(_formatted(pl.first(), kind).alias(texts.name)).to_series()


def _formatted(text: pl.Expr, kind: type) -> pl.Expr:
    """A number as a spreadsheet shows it, in any locale."""
    text = text.str.replace_all("[ '\xa0\u202f\u2019]", "").str.replace_all("\u2212", "-")
    # The last of several marks is the decimal one, unless all are alike or the number is whole.
    grouped = r"^[1-9]\d{0,2}((\.\d{3}){N,}|(,\d{3}){N,})$".replace(
        "N", "1" if kind is int else "2"
    )
    plain = (
        pl.when(text.str.contains(grouped))
        .then(text.str.replace_all("[.,]", ""))
        .when(text.str.contains(r",.*\."))
        .then(text.str.replace_all(",", "", literal=True))
        .when(text.str.contains(",", literal=True))
        .then(text.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True))
        .otherwise(text)
    )
    number = plain.str.strip_suffix("%").cast(pl.Float64, strict=False)
    return pl.when(plain.str.ends_with("%")).then(number / 100).otherwise(number)
