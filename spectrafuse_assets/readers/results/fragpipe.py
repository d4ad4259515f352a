"""FragPipe's `psm.tsv`."""

import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from spectrafuse_assets.readers.results.matches import Results, Stage, Survey, gathered
from spectrafuse_assets.readers.results.modifications import (
    Placed,
    peptidoform,
    tag_of,
    with_fixed,
)
from spectrafuse_assets.readers.results.tables import Column, read_table

_COLUMNS = {
    "spectrum": Column(("Spectrum",), needed=True),
    "sequence": Column(("Peptide",), needed=True),
    "modifications": Column(("Assigned Modifications",), needed=True),
    "charge": Column(("Charge",), int, needed=True),
    "observed_mz": Column(("Observed M/Z",), float, needed=True),
    "calibrated_mz": Column(("Calibrated Observed M/Z",), float),
    "calculated_mz": Column(("Calculated M/Z",), float),
    "retention_time": Column(("Retention",), float),
    "probability": Column(("Probability", "PeptideProphet Probability"), float),
    "qvalue": Column(("Qvalue",), float),
    "is_decoy": Column(("Is Decoy",), bool),
    "protein": Column(("Protein",)),
    "others": Column(("Mapped Proteins",)),
}
_SPECTRUM = r"^(?P<file>.+)\.(?P<scan_number>[0-9]+)\.[0-9]+\.[0-9]+$"
_MODIFICATION = re.compile(r"(?i)(?:([0-9]{1,5})[A-Z]|([NC])(?:-term)?) ?\(([-+0-9.]+)\)")


def survey(path: Path) -> Survey:
    files = {file for part in _parts(path) for file in part["file"].drop_nulls().unique()}
    return Survey(sorted(files), Stage.REPORTED)


def read(path: Path) -> Results:
    return Results(with_fixed(gathered(path, map(_matches, _parts(path))), []), is_filtered=True)


def _parts(path: Path) -> Iterator[pl.DataFrame]:
    for part in read_table(path, "FragPipe's psm.tsv", _COLUMNS):
        yield part.hstack(part["spectrum"].str.extract_groups(_SPECTRUM).struct.unnest())


def _matches(part: pl.DataFrame) -> pl.DataFrame:
    written = part.select("sequence", "modifications").fill_null("").iter_rows()
    calibrated = pl.col("calibrated_mz")
    others = pl.col("others").str.replace_all(r"\s*,\s*", ";")
    return part.with_columns(
        peptidoform=pl.Series([_peptidoform(*each) for each in written], dtype=pl.String),
        precursor_mz=pl.when(calibrated > 0).then(calibrated).otherwise("observed_mz"),
        proteins=pl.concat_str("protein", others, separator=";", ignore_nulls=True),
        pep=1 - pl.col("probability"),
    )


def _peptidoform(sequence: str, assigned: str) -> str | None:
    """`assigned` reads `N-term(42.0106), 5C(57.0215)`, and holds the fixed ones too."""
    placed: list[Placed] = []
    for text in filter(None, map(str.strip, assigned.split(","))):
        if not (match := _MODIFICATION.fullmatch(text)):
            return None
        position = int(match[1]) if match[1] else (len(sequence) + 1) * (match[2] in "Cc")
        placed.append((position, tag_of((), match[3])))
    return peptidoform(sequence, placed)
