"""`--consensus-per-ion`: an ion's entry, made from its best members over all its clusters."""

import numpy as np
import polars as pl

from spectrafuse_assets.consensus.methods import MAX_MEMBERS
from spectrafuse_assets.consensus.replicates import merge_replicates
from spectrafuse_assets.formats.mass_fit import fits
from spectrafuse_assets.formats.peaks import offsets_of
from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.library.export.writer import Writer
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

_RANK = ["posterior_error_probability", "global_qvalue", "usi"]
_SPECTRUM = ["mz", "intensity", "precursor_mz", "replicates"]


class Ions:
    """From `clusters` with a `partition`, a `cluster_row` and the `ion` that they belong to."""

    def __init__(
        self, snapshot: Snapshot, partitions: list[PartitionView], clusters: pl.DataFrame
    ) -> None:
        self._snapshot = snapshot
        members = pl.concat(
            partitions[position]
            .members_of(rows["cluster_row"].sort())
            .join(rows.select("cluster_row", "ion", "peptide"), "cluster_row")
            for (position,), rows in clusters.group_by("partition")
        )
        peptidoforms = normalise(members["peptidoform"])
        members = members.with_columns(
            peptidoforms,
            is_own=peptidoforms.hash() == members["peptide"],
            precursor_mz=pl.coalesce("corrected_mz", "precursor_mz"),
        )
        self._figures = _figures(members)
        self._best = _best_members(members.filter("is_own", pl.col("peak_count") > 0))

    def merged(self, entries: pl.DataFrame, writer: Writer) -> pl.DataFrame:
        """`entries` are the ions' best clusters, by ascending `ion`.

        One keeps its spectrum where no member has peaks, or the format cannot hold the merged one.
        """
        entries = entries.update(self._figures.filter(_among(entries)), on="ion")
        members = self._best.filter(_among(entries))
        if members.is_empty():
            return entries
        sizes = members["ion"].rle().struct.field("len").to_numpy().astype(np.int64)
        peaks, used = merge_replicates(
            self._snapshot.peaks(members), offsets_of(sizes), writer.options.fragment_tolerance_ppm
        )
        mz, intensity = peaks.to_arrow()
        spectra = (
            members.filter(used)
            .group_by("ion", maintain_order=True)
            # A measured value, where a mean could fall between two isotopes.
            .agg(pl.col("precursor_mz").quantile(0.5, "lower"), replicates=pl.len().cast(pl.Int32))
            .with_columns(mz=pl.Series(mz), intensity=pl.Series(intensity))
        )
        merged = entries.update(spectra, on="ion")
        refusals = writer.refusals(merged, Peptides(merged["peptidoform"])).values()
        refused = merged.select(pl.any_horizontal(pl.col("ion").is_null(), *refusals)).to_series()
        return merged.with_columns(
            entries[name].zip_with(refused.fill_null(False), merged[name]) for name in _SPECTRUM
        )


def _among(entries: pl.DataFrame) -> pl.Expr:
    return pl.col("ion").is_between(entries["ion"][0], entries["ion"][-1])


def _figures(members: pl.DataFrame) -> pl.DataFrame:
    def listed(column: str, separator: str) -> pl.Expr:
        return pl.col(column).unique().sort().str.join(separator)

    proteins = (
        members.filter("is_own")
        .select("ion", pl.col("proteins").str.split(";"))
        .explode("proteins")
        .filter(pl.col("proteins") != "")
        .group_by("ion")
        .agg(listed("proteins", ";"))
    )
    figures = members.group_by("ion").agg(
        cluster_ids=listed("cluster_id", ","),
        species=listed("species", "; "),
        instrument=listed("instrument", "; "),
        member_count=pl.len().cast(pl.Int32),
        purity=pl.col("is_own").mean().cast(pl.Float32),
    )
    return figures.join(proteins, "ion", "left")


def _best_members(members: pl.DataFrame) -> pl.DataFrame:
    """By ion and rank. Misfits take part only where an ion has nothing else."""
    fit = fits(members["peptidoform"], members["precursor_mz"], members["charge"]).fill_null(True)
    return (
        members.with_columns(fit)
        .filter(pl.col("fits") | ~pl.col("fits").any().over("ion"))
        .sort("ion", *_RANK, nulls_last=True)
        .filter(pl.int_range(pl.len()).over("ion") < MAX_MEMBERS)
    )
