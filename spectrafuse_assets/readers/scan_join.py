"""The join to a peak file: by what a PSM knows its spectrum, and what becomes of the others."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl
import pyarrow as pa

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.formats.usi import scan_id_column
from spectrafuse_assets.readers.join import Join, Spectra
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.peak_files import peak_format, peak_reader, peak_stem
from spectrafuse_assets.readers.qpx.columns import PEAK_COLUMNS, to_frame
from spectrafuse_assets.readers.scans.mgf_titles import parse_title

SEVERAL_SPECTRA = "several spectra fit"

# One or two PSMs of a nearly empty run say nothing about its file.
_MIN_DISAGREEING = 3
# `query=7` and `file=7` count something else than scans.
_NAMES_A_SCAN = r"^\s*(?:(?:scan|scanId|spectrum|index)=)?[0-9]+\s*$|=.* .*="
_POSITION = "^(?:at|index|ordinal):"


def join_table(
    source: Path, psms: pl.DataFrame, path: Path, notes: Notes
) -> Iterator[pa.RecordBatch]:
    """For the rows of a PSM table. QPX's `scan` does not say whether it is an index."""
    scan_id = pl.col("scan_id")
    keys = [scan_id, scan_id.str.replace("^index:", "at:").str.replace("^scan:", "index:")]
    return _join(source, psms, keys, path, notes)


def join_matches(
    source: Path, psms: pl.DataFrame, named: str, path: Path, notes: Notes
) -> Iterator[pa.RecordBatch]:
    """For search results, with `native_id`, `title` and `scan_number`, of the file `named`."""
    native_id, known = pl.col("native_id"), peak_format(path.name)
    scan_id = scan_id_column(pl.when(native_id.str.contains(_NAMES_A_SCAN)).then(native_id))
    is_index = scan_id.str.starts_with("index:")
    number = pl.col("scan_number").cast(pl.String)
    by_id = [pl.when(~is_index).then(scan_id), pl.lit(_label_keys(psms["native_id"]))]
    by_title = pl.lit(_label_keys(psms["title"]))
    # A position means nothing in another conversion of the run.
    is_searched = peak_format(named) in (known, None)
    by_index = [pl.when(is_index).then(scan_id.str.replace("index:", "at:"))] * is_searched
    keys = [by_title, *by_id[::-1]] if known == "mgf" else [*by_id, by_title]
    keys += [*by_index, "scan:" + number]
    # Engines number the spectra from 1 where a file gives no scan numbers.
    keys.append(pl.when(native_id.is_null()).then("ordinal:" + number))
    if not is_searched:
        keys.append(scan_id_column(pl.lit(_in_titles(psms["title"].fill_null(psms["native_id"])))))
    return _join(source, psms, keys, path, notes)


def _join(
    source: Path, psms: pl.DataFrame, keys: list[pl.Expr], path: Path, notes: Notes
) -> Iterator[pa.RecordBatch]:
    # The keys are made first: some are columns as long as `psms`.
    names = [f"key{choice}" for choice in range(len(keys))]
    psms = psms.with_columns(**dict(zip(names, keys, strict=True)), stem=pl.lit(""))
    join = Join(psms, [pl.col(name) for name in names])
    for batch in peak_reader(path).read_spectra(path, notes, labelled=True):
        join.offer(_spectra(batch))
    joined = join.settle()
    _check(source, path, join, psms["reject"].is_null().to_numpy(), notes)
    yield from joined
    reasons = np.select(
        [join.has_no_precursor, join.disagrees, join.is_ambiguous],
        [Reason.NO_PRECURSOR.value, Reason.PRECURSOR_DISAGREES.value, SEVERAL_SPECTRA],
        Reason.NO_SPECTRUM.value,
    )
    yield from join.rest(pl.Series(reasons))


def _check(source: Path, path: Path, join: Join, counted: np.ndarray, notes: Notes) -> None:
    compared = (join.joined | join.disagrees) & ~join.has_no_precursor & counted
    agree = np.count_nonzero(compared & join.is_confirmed)
    disagree = np.count_nonzero(compared) - agree
    if disagree > agree and disagree >= _MIN_DISAGREEING:
        raise InputError(
            f"{path} is the wrong file for {source.name}: the precursors of {disagree:,} of "
            f"{agree + disagree:,} PSMs disagree with their spectra. Put the peak file that was "
            "searched in its place."
        )
    total = np.count_nonzero(counted)
    if agree < total / 2:
        notes.warn(
            f"{path.name} has the spectra of only {agree:,} of the {total:,} PSMs that "
            f"{source.name} gives for it. It may not be the file that was searched."
        )


def _spectra(batch: pa.RecordBatch) -> Spectra:
    rows = to_frame(batch.drop_columns(list(PEAK_COLUMNS))).with_row_index("spectrum")
    scan_id, position = pl.col("scan_id"), pl.col("position")
    has_number = scan_id.str.starts_with("scan:")
    # A repeated scan number is known by its position, but can still be what a PSM names.
    is_repeat = scan_id.str.starts_with("index:") & (pl.col("scan") != position)
    keys = [
        scan_id,
        pl.when(is_repeat).then("scan:" + pl.col("scan").cast(pl.String)),
        "at:" + position.cast(pl.String),
        pl.when(~has_number, ~is_repeat).then("ordinal:" + (position + 1).cast(pl.String)),
        pl.lit(_label_keys(rows["label"])),
    ]
    found_by = pl.concat(rows.select("spectrum", stem=pl.lit(""), key=key) for key in keys)
    runs = {run: peak_stem(run) for run in rows["run"].unique()}
    facts = ["scan", "scan_id", "charge", "precursor_mz", "retention_time", "reject"]
    return Spectra(
        found_by.drop_nulls().with_columns(is_name=~pl.col("key").str.contains(_POSITION)),
        rows.select(pl.col("run").replace(runs), *facts).fill_nan(None),
        lambda chosen: [batch[name].take(chosen) for name in PEAK_COLUMNS],
    )


def _label_keys(labels: pl.Series) -> pl.Series:
    """Engines trim titles, pad their scan numbers, and encode them as in a URL."""
    escaped = labels.filter(labels.str.contains("%[0-9A-Fa-f]{2}")).unique()
    if len(escaped):
        labels = labels.replace(escaped, pl.Series(map(unquote, escaped)))
    plain = labels.str.replace_all(r"[\s+]", "").str.replace_all(r"\.0+([0-9])", ".$1")
    return "label:" + plain.replace("", None)


def _in_titles(titles: pl.Series) -> pl.Series:
    """The native IDs that an MGF's titles give, to find its spectra in another format."""
    native_ids = [parse_title(unquote(title or "")).native_id or None for title in titles]
    return pl.Series(native_ids, dtype=pl.String)
