"""Whole cluster rows, with their consensus, made from their members."""

from dataclasses import dataclass
from uuid import UUID

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.clustering.binning import bin_peaks
from spectrafuse_assets.consensus.methods import MAX_MEMBERS, build_consensus
from spectrafuse_assets.consensus.quality import cluster_quality
from spectrafuse_assets.formats.dat import BIN_COUNT, pack_bins, unpack_bins
from spectrafuse_assets.formats.identifiers import peak_fingerprints, uuid5
from spectrafuse_assets.formats.peaks import Peaks, offsets_of, spans
from spectrafuse_assets.formats.peptidoform import bare_sequence
from spectrafuse_assets.settings import ConsensusSettings
from spectrafuse_assets.store import statistics
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.segments import STORED_AT
from spectrafuse_assets.store.stored_peaks import StoredPeaks
from spectrafuse_assets.store.view import CONSENSUS_ARRAYS

# Part of every cluster ID: never change it.
_ID_NAMESPACE = UUID("5d1c7a52-8f0b-4c1e-9a57-3be2f6a4c8d1")
_SPECTRA_PER_CONSENSUS_CALL = 16_384
_PEAKS_PER_READ = 4_000_000


def new_cluster_ids(partition: Partition, founding_usis: pl.Series, salt: str = "") -> pl.Series:
    return uuid5(_ID_NAMESPACE, f"{partition.key}{salt}\t" + founding_usis).alias("cluster_id")


def maker_columns(kind: Kind) -> list[str]:
    """What `ClusterMaker` needs of a member. It also takes `bins`, where they are known."""
    return [*statistics.membership_columns(kind), "mz", "corrected_mz", "fingerprint", *STORED_AT]


@dataclass(frozen=True)
class ClusterMaker:
    partition: Partition
    settings: ConsensusSettings
    peaks: StoredPeaks

    def rows(self, ranked: pl.DataFrame) -> pl.DataFrame:
        """All but the ID and the rounds, by ascending `cluster_row`."""
        partition = self.partition
        clusters = statistics.summarise(statistics.in_normal_form(ranked), partition.kind)
        if "bins" not in ranked.columns:
            ranked = ranked.with_columns(bins=pl.lit(None, pl.Binary))
        stored = ranked.select("cluster_row", "corrected_mz", "fingerprint", "bins", *STORED_AT)
        stored = stored.filter(pl.col("segment").is_not_null())
        sizes = stored["cluster_row"].rle().struct.field("len").to_numpy().astype(np.int64)
        if partition.kind is Kind.NOID:
            stored = self._with_bins(stored)
            ratio, similarity = cluster_quality(unpack_bins(stored["bins"]), offsets_of(sizes))
            clusters = clusters.with_columns(
                cluster_quality_ratio=pl.Series(ratio), mean_similarity=pl.Series(similarity)
            )
        else:
            clusters = clusters.with_columns(
                peptide_sequence=bare_sequence(clusters["peptidoform"], is_normal=True),
                peptidoform=pl.col("peptidoform") + f"/{partition.charge}",
            )
        ranges = mz_ranges(ranked).drop("cluster_row")
        consensus = self._consensus(stored, sizes).drop("cluster_row")
        return pl.concat([clusters, ranges, consensus], how="horizontal").with_columns(
            **partition_columns(partition),
            consensus_method=pl.lit(self.settings.strategytype),
            mz=pl.col("precursor_mz").cast(pl.Float32),
            is_reused_cluster=False,
        )

    def _consensus(self, stored: pl.DataFrame, sizes: NDArray[np.int64]) -> pl.DataFrame:
        starts = offsets_of(sizes)[:-1]
        # Where the best member is the consensus, its peaks need not be read.
        is_first = (sizes == 1) | (self.settings.strategytype == "best")
        first = self._with_bins(stored[starts[is_first]])
        parts = [first.select("cluster_row", "bins", *STORED_AT, precursor_mz="corrected_mz")]
        starts, depths = starts[~is_first], np.minimum(sizes[~is_first], MAX_MEMBERS)
        for a, b in spans(depths, _SPECTRA_PER_CONSENSUS_CALL):
            groups = offsets_of(depths[a:b])
            rows = np.repeat(starts[a:b] - groups[:-1], depths[a:b]) + np.arange(groups[-1])
            parts.append(self._combined(stored[rows], groups))
        return parts[0] if len(parts) == 1 else pl.concat(parts, how="diagonal").sort("cluster_row")

    def _combined(self, chosen: pl.DataFrame, groups: NDArray[np.int64]) -> pl.DataFrame:
        charge = self.partition.charge
        peaks, precursor_mz = build_consensus(
            self.peaks(chosen),
            groups,
            chosen["corrected_mz"].to_numpy(writable=True),
            charge,
            self.settings,
            unpack_bins(chosen["bins"]) if self.partition.kind is Kind.NOID else None,
        )
        return point_or_carry(chosen["cluster_row"][groups[:-1]], peaks, chosen).with_columns(
            bins=pack_bins(bins_of(peaks, precursor_mz, charge)),
            precursor_mz=pl.Series(precursor_mz),
        )

    def _with_bins(self, members: pl.DataFrame) -> pl.DataFrame:
        unknown = members["bins"].is_null().to_numpy()
        if not unknown.any():
            return members
        bins = np.zeros((len(members), BIN_COUNT), np.int16)
        bins[~unknown] = unpack_bins(members["bins"].drop_nulls())
        bins[unknown] = member_bins(members.filter(unknown), self.peaks, self.partition.charge)
        return members.with_columns(bins=pack_bins(bins))


def point_or_carry(
    cluster_rows: pl.Series, consensus: Peaks, members: pl.DataFrame
) -> pl.DataFrame:
    """Where each consensus is stored as one of its cluster's members; else its peaks."""
    same = ["cluster_row", "fingerprint", "peak_count"]
    clusters = cluster_rows.to_frame("cluster_row").with_columns(
        fingerprint=peak_fingerprints(consensus),
        peak_count=pl.Series(consensus.lengths, dtype=pl.Int32),
    )
    places = members.select(*same, "segment", "peak_start").unique(same, keep="first")
    found = clusters.join(places, on=same, how="left", maintain_order="left")
    is_carried = found["segment"].is_null()
    carried = consensus.take(np.flatnonzero(is_carried.to_numpy()))
    place = pl.select(pl.when(is_carried).then(is_carried.cum_sum() - 1)).to_series()
    arrays = zip(CONSENSUS_ARRAYS, carried.to_arrow(), strict=True)
    return found.drop("fingerprint").with_columns(
        pl.when(~is_carried).then("peak_count").name.keep(),
        *(pl.Series(name, array).gather(place) for name, array in arrays),
    )


def mz_ranges(members: pl.DataFrame) -> pl.DataFrame:
    mz = pl.col("mz")
    return (
        members.group_by("cluster_row").agg(low_mz=mz.min(), high_mz=mz.max()).sort("cluster_row")
    )


def member_bins(members: pl.DataFrame, peaks: StoredPeaks, charge: int) -> NDArray[np.int16]:
    parts = (members[a:b] for a, b in spans(members["peak_count"].to_numpy(), _PEAKS_PER_READ))
    binned = [bins_of(peaks(part), part["corrected_mz"].to_numpy(), charge) for part in parts]
    return np.concatenate([np.empty((0, BIN_COUNT), np.int16), *binned])


def bins_of(peaks: Peaks, precursor_mz: NDArray[np.float64], charge: int) -> NDArray[np.int16]:
    charges = np.full(len(precursor_mz), charge, np.int16)
    return bin_peaks(peaks, precursor_mz.astype(np.float32), charges)


def partition_columns(partition: Partition) -> dict[str, pl.Expr]:
    return {
        "species": pl.lit(partition.species),
        "instrument": pl.lit(partition.instrument),
        "charge": pl.lit(partition.charge, pl.Int8),
    }
