"""Clusters as library entries, read a batch at a time."""

import math
from collections.abc import Iterator

import polars as pl

from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.formats.tables import batches
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.tables import PartitionFiles, scan

_BATCH_ROWS = 1024
# Becoming text, a peak takes some hundred bytes.
_BATCH_PEAKS = 250_000


def read_entries(files: PartitionFiles, beside: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The clusters that `beside` lists by ascending `cluster_row`, with its columns added.

    Both DBs give the same columns: a no-ID cluster has its quality ratio as `purity`, and null
    for its peptidoform and PEP.
    """
    rows, first = beside["cluster_row"], 0
    for batch in batches(files.metadata, _BATCH_ROWS):
        start, end = rows.search_sorted(first), rows.search_sorted(first + len(batch))
        if start < end:
            clusters = pl.DataFrame(batch)[rows[start:end] - first]
            entries = _as_entries(clusters, files.partition.kind).hstack(beside[start:end])
            parts = 1 + int(entries["mz"].list.len().sum()) // _BATCH_PEAKS
            yield from entries.iter_slices(math.ceil(len(entries) / parts))
        first += len(batch)


def cluster_peptides(files: PartitionFiles) -> pl.DataFrame:
    """Each cluster's `cluster_row` and `peptide`, a hash of its peptidoform in normal form."""
    if files.partition.kind is Kind.NOID:
        nothing = pl.lit(None, pl.UInt64)
        rows = scan(files.metadata).with_row_index("cluster_row")
        return rows.select("cluster_row", peptide=nothing).collect()
    parts = scan(files.metadata).select("peptidoform").collect_batches()
    hashes = pl.concat([normalise(batch.to_series()).hash() for batch in parts])
    return hashes.to_frame("peptide").with_row_index("cluster_row")


def peptide_proteins(files: PartitionFiles) -> pl.DataFrame:
    """For each `peptide`, all `proteins` that its members in this partition name."""
    if files.partition.kind is Kind.NOID:
        return pl.DataFrame(schema={"peptide": pl.UInt64, "proteins": pl.String})
    return (
        files.members()
        .select(pl.col("peptidoform").hash().alias("peptide"), "proteins")
        .drop_nulls()
        .unique()
        .with_columns(pl.col("proteins").str.split(";"))
        .explode("proteins")
        .filter(pl.col("proteins") != "")
        .group_by("peptide")
        .agg(pl.col("proteins").unique().sort())
        .with_columns(pl.col("proteins").list.join(";"))
        .collect(engine="streaming")
    )


def _as_entries(clusters: pl.DataFrame, kind: Kind) -> pl.DataFrame:
    if kind is Kind.NOID:
        clusters = clusters.with_columns(
            peptidoform=pl.lit(None, pl.String),
            best_pep=pl.lit(None, pl.Float64),
            purity=pl.col("cluster_quality_ratio").cast(pl.Float32),
        )
    return clusters.select(
        *("cluster_id", "species", "instrument", "charge", "consensus_method"),
        *("precursor_mz", "member_count", "purity"),
        peptidoform=normalise(clusters["peptidoform"]),
        pep=pl.col("best_pep").fill_nan(None),
        mz="consensus_mz_array",
        intensity="consensus_intensity_array",
    )
