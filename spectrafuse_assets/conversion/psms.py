"""The PSMs of any older schema, or of a search, as rows of QPX's PSM view."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peptidoform import bare_sequence, parse
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.qpx.columns import PEAK_COLUMNS, SCORE_LISTS, PsmColumns, to_frame
from spectrafuse_assets.readers.qpx.parquet import read_batches
from spectrafuse_assets.readers.qpx.schemas import PSM
from spectrafuse_assets.readers.qpx.scores import entries_of
from spectrafuse_assets.readers.source import SourceFile
from spectrafuse_assets.readers.spectra import read_spectra

_ARRAYS = (*PEAK_COLUMNS, "charge_array", "ion_type_array", "ion_mobility_array")
_UNCHANGED = ("mass_error_ppm", "predicted_rt", "ion_mobility", "missed_cleavages", "cross_links")
# Columns of the older schemas that are scores in QPX, and whether higher is better.
_SCORE_COLUMNS = {"consensus_support": True, "protein_global_qvalue": False, "rank": False}


def qpx_batches(path: Path, first_id: int) -> Iterator[tuple[pa.RecordBatch, set[str]]]:
    """Each batch, with the kinds of scan in it: `scan`, `index` or `nativeId`."""
    columns = PsmColumns(path)
    present = columns.schema.names
    extras = [name for name in (*_UNCHANGED, *_SCORE_COLUMNS, "cv_params") if name in present]
    arrays = [name for name in _ARRAYS if name in present]
    for batch in read_batches(path, columns.scalar_columns + extras, peak_columns=arrays):
        values = {name: batch[name] for name in (*_UNCHANGED, *_ARRAYS) if name in present}
        old = to_frame(batch.drop_columns(arrays))
        yield _qpx_batch(path, columns.scalars(batch), old, values, first_id)
        first_id += len(batch)


def joined_batches(
    source: SourceFile, first_id: int, notes: Notes
) -> Iterator[tuple[pa.RecordBatch, set[str]]]:
    """The same for search results or an annotated MGF, with their peaks.

    What the reader rejects is left out, because QPX has no place for the reason.
    """
    rejected: Counter[str] = Counter()
    for batch in read_spectra(source, notes):
        rows = to_frame(batch.drop_columns(list(PEAK_COLUMNS)))
        unnamed = pl.when(pl.col("peptidoform").is_null()).then(pl.lit("no peptide"))
        reasons = rows.select(pl.coalesce("reject", unnamed)).to_series()
        rejected.update(dict(reasons.drop_nulls().value_counts().iter_rows()))
        if len(rows := rows.filter(reasons.is_null())):
            peaks = {
                name: batch[name].filter(reasons.is_null().to_arrow()) for name in PEAK_COLUMNS
            }
            yield _qpx_batch(source.path, rows, rows.select("run"), peaks, first_id)
            first_id += len(rows)
    if rejected:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in sorted(rejected.items()))
        notes.warn(f"{source.path.name}: these PSMs are left out: {counts}")


def _qpx_batch(
    path: Path, scalars: pl.DataFrame, old: pl.DataFrame, kept: dict[str, pa.Array], first_id: int
) -> tuple[pa.RecordBatch, set[str]]:
    # QPX forbids null in these columns, and writes 0 or nothing for what is missing.
    new = scalars.select(
        "posterior_error_probability",
        "is_decoy",
        "calculated_mz",
        psm_id=pl.int_range(first_id, first_id + len(scalars)),
        sequence=bare_sequence(scalars["peptidoform"]).fill_null(""),
        peptidoform=pl.col("peptidoform").fill_null(""),
        charge=pl.col("charge").fill_null(0),
        observed_mz=pl.col("precursor_mz").fill_null(0.0),
        run_file_name="run",
        scan=pl.col("scan_id")
        .str.extract_all("[0-9]+")
        .cast(pl.List(pl.Int32), strict=False)
        .fill_null([]),
        rt="retention_time",
        protein_accessions=pl.col("proteins").str.split(";"),
    )
    values = {
        **kept,
        **{column.name: column.rechunk().to_arrow() for column in new},
        "modifications": _modifications(new["peptidoform"]),
        "additional_scores": _scores(old, scalars["global_qvalue"]),
        "cv_params": _cv_params(old),
    }
    typed = [_typed(path, field, values.get(field.name), len(scalars)) for field in PSM]
    kinds = scalars["scan_id"].str.extract(r"^(\w+):").drop_nulls().unique()
    return pa.RecordBatch.from_arrays(typed, schema=PSM), set(kinds)


def _typed(path: Path, field: pa.Field, column: pa.Array | None, length: int) -> pa.Array:
    if column is None or column.null_count == length:
        return pa.nulls(length, field.type)
    try:
        return column.cast(field.type, safe=False)
    except pa.ArrowException as error:
        raise InputError(
            f"{path}: column {field.name} holds {column.type}, where QPX has {field.type}"
        ) from error


def _modifications(peptidoforms: pl.Series) -> pa.Array:
    encoded = peptidoforms.rechunk().to_arrow().dictionary_encode()
    distinct = [_modifications_of(text) for text in encoded.dictionary.to_pylist()]
    return pa.array(distinct, PSM.field("modifications").type).take(encoded.indices)


def _modifications_of(peptidoform: str) -> list[dict[str, Any]] | None:
    if "[" not in peptidoform:
        return None
    sequence, modifications = parse(peptidoform)
    residues = [None, *sequence, None]
    by_name: dict[str, dict[str, Any]] = {}
    for position, name, accession, _ in modifications:
        if position is not None:
            new = {"name": name, "accession": accession and f"UNIMOD:{accession}"}
            site = {"position": position, "amino_acid": residues[position]}
            by_name.setdefault(name, new).setdefault("positions", []).append(site)
    return list(by_name.values())


def _scores(old: pl.DataFrame, qvalues: pl.Series) -> pa.Array:
    singles = [(qvalues, False)]
    singles += [(old[name], up) for name, up in _SCORE_COLUMNS.items() if name in old.columns]
    entries = [
        column.alias("value")
        .to_frame()
        .with_row_index("row")
        .with_columns(name=pl.lit(column.name), higher_better=higher_better)
        for column, higher_better in singles
    ]
    entries += [entries_of(old[name]) for name in SCORE_LISTS if name in old.columns]
    scores = pl.concat(
        part.select(
            "row",
            score_name=pl.col("name").str.strip_chars("' "),
            score_value=pl.col("value").cast(pl.Float64, strict=False),
            higher_better=pl.lit(part.get_column("higher_better", default=None)).cast(pl.Boolean),
        )
        for part in entries
    )
    scores = scores.drop_nulls(["score_name", "score_value"])
    return _lists(scores.unique(["row", "score_name"], keep="first", maintain_order=True), len(old))


def _cv_params(old: pl.DataFrame) -> pa.Array | None:
    if "cv_params" not in old.columns:
        return None
    entries = entries_of(old["cv_params"])
    parameters = entries.select("row", cv_name="name", cv_value=pl.col("value").cast(pl.String))
    return _lists(parameters.drop_nulls(), len(old))


def _lists(entries: pl.DataFrame, length: int) -> pa.Array:
    """One list of structs for each row, from entries that name their `row`."""
    entries = entries.sort("row", maintain_order=True)
    offsets = np.searchsorted(entries["row"].to_numpy(), np.arange(length + 1)).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, entries.drop("row").to_struct().rechunk().to_arrow())
