"""Whole cluster rows, with their consensus, made from the stored spectra of their members."""

from dataclasses import dataclass
from pathlib import Path
from uuid import UUID

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.clustering.binning import bin_peaks
from spectrafuse_assets.consensus.methods import MAX_MEMBERS, build_consensus
from spectrafuse_assets.consensus.quality import cluster_quality
from spectrafuse_assets.formats.identifiers import uuid5
from spectrafuse_assets.formats.peaks import Peaks, offsets_of, spans
from spectrafuse_assets.formats.peptidoform import bare_sequence
from spectrafuse_assets.formats.tables import conform
from spectrafuse_assets.settings import ConsensusSettings
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.snapshot import member_peaks
from spectrafuse_assets.store.tables import BINS, CLUSTER_INDEX

# Part of every cluster ID: never change it.
_ID_NAMESPACE = UUID("5d1c7a52-8f0b-4c1e-9a57-3be2f6a4c8d1")
# About 5 MB of peaks: large enough to write fast, small enough to look one cluster up.
CLUSTERS_PER_GROUP = 4096
_PEAKS_PER_READ = 4_000_000


def new_cluster_ids(partition: Partition, founding_usis: pl.Series) -> pl.Series:
    return uuid5(_ID_NAMESPACE, f"{partition.key}\t" + founding_usis)


def row_schema(kind: Kind) -> pa.Schema:
    """A cluster's row of the metadata and of the index, as one."""
    return pa.schema([*kind.metadata_schema, *CLUSTER_INDEX, ("cluster_row", pa.int32())])


def bins_column(peaks: Peaks, precursor_mz: NDArray[np.float64], charge: int) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(_bins(peaks, precursor_mz, charge).ravel(), type=BINS)


@dataclass(frozen=True)
class ClusterMaker:
    partition: Partition
    settings: ConsensusSettings
    segment_folders: list[Path]

    def rows(self, clusters: pl.DataFrame, ranked: pl.DataFrame) -> pa.Table:
        """Complete `clusters`, which hold IDs, rounds and statistics, from their members."""
        partition = self.partition
        stored = ranked.select(
            "cluster_row", "corrected_mz", "segment", "peak_start", "peak_count"
        ).filter(pl.col("peak_count") > 0)
        sizes = stored["cluster_row"].rle().struct.field("len").to_numpy().astype(np.int64)
        place = np.arange(len(stored)) - np.repeat(offsets_of(sizes)[:-1], sizes)
        depth = 1 if self.settings.strategytype == "best" else MAX_MEMBERS
        is_chosen = place < depth

        bins = None
        if partition.kind is Kind.NOID:
            member_bins = self._member_bins(stored)
            ratio, similarity = cluster_quality(member_bins, offsets_of(sizes))
            clusters = clusters.with_columns(
                cluster_quality_ratio=pl.Series(ratio), mean_similarity=pl.Series(similarity)
            )
            bins = member_bins[is_chosen]
        else:
            clusters = clusters.with_columns(
                peptide_sequence=bare_sequence(clusters["peptidoform"]),
                peptidoform=pl.col("peptidoform") + f"/{partition.charge}",
            )

        chosen = stored.filter(is_chosen)
        peaks, precursor_mz = build_consensus(
            member_peaks(self.segment_folders, chosen),
            offsets_of(np.minimum(sizes, depth)),
            chosen["corrected_mz"].to_numpy(writable=True),
            partition.charge,
            self.settings,
            bins,
        )
        table = clusters.with_columns(
            **partition_columns(partition),
            consensus_method=pl.lit(self.settings.strategytype),
            precursor_mz=pl.Series(precursor_mz),
        ).to_arrow()
        mz, intensity = peaks.to_arrow()
        table = table.append_column("consensus_mz_array", mz)
        table = table.append_column("consensus_intensity_array", intensity)
        table = table.append_column("bins", bins_column(peaks, precursor_mz, partition.charge))
        return conform(table, row_schema(partition.kind))

    def _member_bins(self, members: pl.DataFrame) -> NDArray[np.int16]:
        parts = (members[a:b] for a, b in spans(members["peak_count"].to_numpy(), _PEAKS_PER_READ))
        return np.concatenate(
            [
                _bins(
                    member_peaks(self.segment_folders, part),
                    part["corrected_mz"].to_numpy(),
                    self.partition.charge,
                )
                for part in parts
            ]
        )


def partition_columns(partition: Partition) -> dict[str, pl.Expr]:
    return {
        "species": pl.lit(partition.species),
        "instrument": pl.lit(partition.instrument),
        "charge": pl.lit(partition.charge, pl.Int8),
    }


def _bins(peaks: Peaks, precursor_mz: NDArray[np.float64], charge: int) -> NDArray[np.int16]:
    charges = np.full(len(precursor_mz), charge, np.int16)
    return bin_peaks(peaks, precursor_mz.astype(np.float32), charges)
