"""Sage's `results.sage.tsv` and `results.sage.parquet`."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from spectrafuse_assets.readers.qpx.columns import to_frame
from spectrafuse_assets.readers.qpx.files import is_parquet
from spectrafuse_assets.readers.qpx.parquet import naming_wrong_types, read_batches, read_schema
from spectrafuse_assets.readers.results.matches import Results, Stage, Survey, gathered, mz_of
from spectrafuse_assets.readers.results.modifications import with_fixed
from spectrafuse_assets.readers.results.tables import Column, locate, read_table, typed

_COLUMNS = {
    "file": Column(("filename",), needed=True),
    "native_id": Column(("scannr",), needed=True),
    "peptidoform": Column(("peptide",), needed=True),
    "charge": Column(("charge",), int, needed=True),
    "mass": Column(("expmass",), float, needed=True),
    "calculated_mass": Column(("calcmass",), float),
    "minutes": Column(("rt",), float),
    "proteins": Column(("proteins",)),
    "rank": Column(("rank",), int),
    "label": Column(("label",), int),
    "is_decoy": Column(("is_decoy",), bool),
    "qvalue": Column(("spectrum_q", "spectrum_fdr"), float),
    "log10_pep": Column(("posterior_error",), float),
    "score": Column(("sage_discriminant_score", "hyperscore"), float),
}


def survey(path: Path) -> Survey:
    files = {file for part in _parts(path) for file in part["file"].drop_nulls().unique()}
    return Survey(sorted(files), Stage.REPORTED)


def read(path: Path) -> Results:
    return Results(with_fixed(gathered(path, map(_matches, _parts(path))), []))


def _parts(path: Path) -> Iterator[pl.DataFrame]:
    if not is_parquet(path):
        yield from read_table(path, "Sage's results", _COLUMNS)
        return
    header = read_schema(path).names
    names = {key: header[place] for key, place in locate(path, header, _COLUMNS).items()}
    for batch in read_batches(path, list(names.values())):
        # As text, a 32-bit number is the same as in the TSV.
        with naming_wrong_types(path):
            texts = to_frame(batch).select(
                **{k: pl.col(n).cast(pl.String) for k, n in names.items()}
            )
        yield typed(texts, _COLUMNS)


def _matches(part: pl.DataFrame) -> pl.DataFrame:
    charge, log10_pep = pl.col("charge"), pl.col("log10_pep")
    return part.with_columns(
        precursor_mz=mz_of(pl.col("mass"), charge),
        calculated_mz=mz_of(pl.col("calculated_mass"), charge),
        retention_time=pl.col("minutes") * 60,
        is_decoy=pl.coalesce("is_decoy", pl.col("label") < 0),
        # Sage leaves 1 here where it could fit no model.
        pep=pl.when(log10_pep <= 0).then(10**log10_pep),
    )
