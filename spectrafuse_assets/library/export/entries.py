"""Clusters as library entries, read a batch at a time."""

import math
from collections.abc import Iterator

import polars as pl

from spectrafuse_assets.consensus.methods import MAX_MEMBERS
from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.library.spellings import peptide_of_member
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.view import PartitionView

_BATCH_ROWS = 1024
# Becoming text, a peak takes some hundred bytes.
_BATCH_PEAKS = 250_000


def read_entries(view: PartitionView, beside: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The clusters that `beside` lists by ascending `cluster_row`, with its columns added.

    Both DBs give the same columns: a no-ID cluster has its quality ratio as `purity`, and null
    for its peptidoform and PEP. `replicates` counts the members that the spectrum is made from.
    `cluster_ids` is null except for merged ions, and `is_decoy` is false.
    """
    for number, batch in enumerate(view.cluster_batches(beside["cluster_row"], _BATCH_ROWS)):
        entries = _as_entries(pl.DataFrame(batch), view.partition.kind)
        entries = entries.hstack(beside.slice(number * _BATCH_ROWS, len(batch)))
        parts = 1 + int(entries["mz"].list.len().sum()) // _BATCH_PEAKS
        yield from entries.iter_slices(math.ceil(len(entries) / parts))


def cluster_peptides(view: PartitionView) -> pl.DataFrame:
    """Each cluster's `cluster_row` and `peptide`, a hash of its peptidoform in normal form."""
    if view.partition.kind is Kind.NOID:
        rows = pl.DataFrame({"cluster_row": view.cluster_rows()})
        return rows.with_columns(peptide=pl.lit(None, pl.UInt64))
    parts = view.clusters().select("cluster_row", "peptidoform").collect_batches()
    return pl.concat(
        batch.select("cluster_row", peptide=normalise(batch["peptidoform"]).hash())
        for batch in parts
    ).sort("cluster_row")


def peptide_proteins(view: PartitionView) -> pl.DataFrame:
    """For each `peptide`, all `proteins` that its members in this partition name."""
    if view.partition.kind is Kind.NOID:
        return pl.DataFrame(schema={"peptide": pl.UInt64, "proteins": pl.String})
    return (
        view.members()
        .select("proteins", peptide=peptide_of_member(view))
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
    merged = pl.col("consensus_method").is_in(["bin", "average"])
    return clusters.select(
        *("cluster_id", "species", "instrument", "charge"),
        *("precursor_mz", "member_count", "purity"),
        replicates=pl.when(merged).then(pl.col("member_count").clip(1, MAX_MEMBERS)).otherwise(1),
        cluster_ids=pl.lit(None, pl.String),
        is_decoy=pl.lit(False),
        peptidoform=normalise(clusters["peptidoform"]),
        pep=pl.col("best_pep").fill_nan(None),
        mz="consensus_mz_array",
        intensity="consensus_intensity_array",
    )
