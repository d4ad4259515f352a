"""Which entries of the library a DIA search saw, and which of its precursors the library lacks."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.library.options import CoverageOptions
from spectrafuse_assets.library.scope import partitions_in
from spectrafuse_assets.readers.alphadia import read_precursors
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

_ION = ["peptidoform", "charge"]


class Coverage(NamedTuple):
    files: list[Path]
    library_entries: int
    library_ions: int
    total: dict[str, int]  # the counts of `runs`, over all runs
    runs: pl.DataFrame  # run, identified, in_library, missing, entries_seen
    # A row per run and entry seen, and per run and precursor that is missing.
    precursors: pl.DataFrame


def coverage(snapshot: Snapshot, results: Path, options: CoverageOptions) -> Coverage:
    partitions = partitions_in(options, snapshot, Kind.IDENTIFIED)
    files, found = read_precursors(results)
    library = pl.concat(map(_entries, partitions)).with_row_index("entry")
    precursors = (
        found.filter(pl.col("qvalue") <= options.max_qvalue)
        # A precursor has a row for each channel.
        .group_by("run", *_ION)
        .agg(pl.col("qvalue").min())
        .join(library, _ION, "left")
        .with_columns(in_library=pl.col("entry").is_not_null())
        .sort("run", *_ION, "entry")
    )
    ion, in_library = pl.struct(_ION), pl.col("in_library")
    counts = {
        "identified": ion.n_unique(),
        "in_library": ion.filter(in_library).n_unique(),
        "missing": ion.filter(~in_library).n_unique(),
        "entries_seen": pl.col("entry").drop_nulls().n_unique(),
    }
    runs = (
        found.select("run").unique().join(precursors.group_by("run").agg(**counts), "run", "left")
    )
    return Coverage(
        files=files,
        library_entries=len(library),
        library_ions=library.drop_nulls("peptidoform").n_unique(_ION),
        total=precursors.select(**counts).row(0, named=True),
        runs=runs.fill_null(0).sort("run"),
        precursors=precursors.select(
            "run", *_ION, "qvalue", "in_library", "cluster_id", "species", "instrument"
        ),
    )


def _entries(view: PartitionView) -> pl.DataFrame:
    rows = view.clusters().select("cluster_row", *_ION, "cluster_id", "species", "instrument")
    entries = rows.sort("cluster_row").drop("cluster_row").collect()
    return entries.with_columns(normalise(entries["peptidoform"]))
