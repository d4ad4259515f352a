"""A search result's PSMs with their peaks, as rows of `schemas.SPECTRA`."""

from collections.abc import Iterator

import polars as pl
import pyarrow as pa

from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.peak_files import named_run, peak_stem
from spectrafuse_assets.readers.qpx.columns import spectra_batch
from spectrafuse_assets.readers.qpx.parquet import BATCH_ROWS
from spectrafuse_assets.readers.results.confidence import judged
from spectrafuse_assets.readers.results.reading import read_results
from spectrafuse_assets.readers.scan_join import join_matches
from spectrafuse_assets.readers.source import SourceFile

NO_PEAK_FILE = "no peak file"


def read_spectra(source: SourceFile, notes: Notes) -> Iterator[pa.RecordBatch]:
    results = read_results(source.path, source.settings_files)
    matches, has_confidence = judged(results, source.decoy_prefix)
    del results
    if not has_confidence:
        notes.warn(
            f"{source.path.name} has no q-value, PEP or threshold, and no decoys to estimate one "
            "from, so all its first-rank PSMs are taken. If it has decoys, name them with "
            "--decoy-prefix."
        )
    named = pl.col("file").fill_null("")
    runs = {file: named_run(file) for file in matches["file"].drop_nulls().unique()}
    runs |= {file: peak_stem(path.name) for file, path in source.scan_files.items()}
    in_native_id = pl.col("native_id").str.extract(r"(?:scan|spectrum)=([0-9]+)")
    psms = matches.filter(~named.is_in(source.runs_of_others)).with_columns(
        file=named,
        run=named.replace(runs),
        scan=pl.col("scan_number").fill_null(in_native_id.cast(pl.Int32, strict=False)),
        posterior_error_probability="pep",
        global_qvalue="qvalue",
        # The peak file's time goes first: engines align theirs, and not all say in which unit.
        stated_time="retention_time",
        retention_time=pl.lit(None, pl.Float64),
    )
    del matches
    for path in sorted(set(source.scan_files.values())):
        files = sorted(file for file, found in source.scan_files.items() if found == path)
        of_file = psms.filter(named.is_in(files))
        yield from join_matches(source.path, of_file, files[0], path, notes)
    reason = (
        pl.when(named == "").then(pl.lit(Reason.BAD_VALUES.value)).otherwise(pl.lit(NO_PEAK_FILE))
    )
    rest = psms.filter(~named.is_in(list(source.scan_files)))
    rest = rest.with_columns(reject=pl.coalesce("reject", reason))
    yield from map(spectra_batch, rest.iter_slices(BATCH_ROWS))
