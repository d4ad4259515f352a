"""What every reader of search results gives: one row for each PSM, without peaks."""

from collections.abc import Iterable
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.masses import PROTON

# A file's PSMs are held at once, since confidence depends on all of them.
MAX_PSMS = 50_000_000

MATCHES = pa.schema(
    [
        # The spectrum, in as many ways as the file declares it.
        ("file", pa.string()),  # the peak file or run, as written
        ("native_id", pa.string()),  # `index=6` counts as one
        ("title", pa.string()),
        ("scan_number", pa.int32()),
        ("charge", pa.int16()),
        ("precursor_mz", pa.float64()),
        ("calculated_mz", pa.float64()),
        ("retention_time", pa.float64()),  # seconds
        ("peptidoform", pa.string()),  # normal form
        ("proteins", pa.string()),  # accessions joined by `;`
        ("is_decoy", pa.bool_()),  # as flagged
        ("rank", pa.int32()),
        ("reject", pa.string()),
        ("qvalue", pa.float64()),
        ("pep", pa.float64()),
        ("score", pa.float64()),  # the engine's main score, turned so that higher is better
    ]
)
_TYPES = pl.DataFrame(MATCHES.empty_table()).schema


class Stage(IntEnum):
    """How far a file is processed."""

    SCORED = 0
    ESTIMATED = 1  # the engine's own q-value or PEP
    RESCORED = 2  # Percolator, PeptideProphet
    COMBINED = 3  # iProphet, PeptideShaker, Scaffold
    REPORTED = 4  # a pipeline's final table


class Survey(NamedTuple):
    """What can be told without reading the PSMs."""

    files: list[str]  # the values of the column `file`; none if there are no PSMs
    stage: Stage


class Results(NamedTuple):
    matches: pl.DataFrame  # of `MATCHES`
    is_filtered: bool = False  # whether the file has applied a threshold of its own


class NotResults(InputError):
    """A sound file that is only named like a search result."""


def as_matches(frame: pl.DataFrame) -> pl.DataFrame:
    """Missing columns, and values that are not of their column's type, become null."""

    def column(name: str, kind: pl.DataType) -> pl.Expr:
        if name not in frame.columns:
            return pl.repeat(None, pl.len(), dtype=kind)
        values = pl.col(name)
        if kind.is_numeric():
            if frame.schema[name] == pl.String:
                values = values.str.strip_chars()
            number = values.cast(pl.Float64, strict=False)
            values = pl.when(number.is_finite()).then(number)
        elif kind == pl.String:
            values = values.cast(pl.String).replace("", None)
        values = values.cast(kind, strict=False)
        return pl.when(values != 0).then(values) if name.endswith(("charge", "_mz")) else values

    return frame.select(column(name, kind).alias(name) for name, kind in _TYPES.items())


def gathered(path: Path, parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    frames, rows = [pl.DataFrame(schema=_TYPES)], 0
    for part in parts:
        frames.append(as_matches(part))
        rows += len(part)
        if rows > MAX_PSMS:
            raise InputError(f"{path} has more than {MAX_PSMS:,} PSMs, which is the limit")
    return pl.concat(frames)


def mz_of(neutral_mass: pl.Expr, charge: pl.Expr) -> pl.Expr:
    return pl.when(neutral_mass > 0).then(neutral_mass / charge + PROTON)
