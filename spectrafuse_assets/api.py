"""The public Python API: a DB as Polars lazy frames, and its spectra by USI."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.library import lookup
from spectrafuse_assets.library.lookup import NotFound
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds
from spectrafuse_assets.store.view import member_schema

__all__ = ["Database", "NotFound", "SpectraFuseError", "Spectrum", "open_database"]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A member's peaks, its row of `Database.members`, and its cluster's row without peaks."""

    usi: str
    mz: NDArray[np.float32]
    intensity: NDArray[np.float32]
    member: dict[str, Any]
    cluster: dict[str, Any]


class Database:
    """Both DBs of an output folder, as one round left them."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def __repr__(self) -> str:
        return f"<Database {self._snapshot.home.root}, round {self.round}>"

    @property
    def round(self) -> int:
        return self._snapshot.number

    def clusters(self, *, identified: bool = True) -> pl.LazyFrame:
        """One row per cluster, with the columns of `cluster_metadata.parquet`."""
        kind = Kind.IDENTIFIED if identified else Kind.NOID
        tables = [view.published_clusters() for view in self._fresh().views(kind)]
        return pl.concat(tables or [pl.LazyFrame(schema=pl.Schema(kind.metadata_schema))])

    def members(self, *, identified: bool = True) -> pl.LazyFrame:
        """One row per member: the membership table, its round, dataset, time and proteins."""
        kind = Kind.IDENTIFIED if identified else Kind.NOID
        tables = [view.members().sort("member_row") for view in self._fresh().views(kind)]
        empty = pl.LazyFrame(schema=pl.Schema(member_schema(kind)))
        return pl.concat(tables or [empty]).select(lookup.member_columns(kind))

    def spectrum(self, usi: str) -> Spectrum:
        """The member with this USI. Without an interpretation, the scan's best-ranked member."""
        snapshot = self._fresh()
        view, member = lookup.members_of_usi(snapshot, usi)[0]
        peaks = lookup.stored_peaks(snapshot, member)
        kind, cluster = view.partition.kind, view.take_clusters(member["cluster_row"])
        return Spectrum(
            usi=member["usi"].item(),
            mz=peaks.mz,
            intensity=peaks.intensity,
            member=member.select(lookup.member_columns(kind)).row(0, named=True),
            cluster=cluster.select(lookup.cluster_columns(kind)).row(0, named=True),
        )

    def _fresh(self) -> Snapshot:
        """The same round, in whichever files merges of segments have since put it."""
        home = self._snapshot.home
        if self.round in kept_rounds(home):
            latest = Snapshot.of_round(home, self.round)
            if latest.partitions() != self._snapshot.partitions():
                self._snapshot = latest
        return self._snapshot


def open_database(outdir: str | os.PathLike[str], round: int | None = None) -> Database:
    """Open a round of an output folder for reading: the current one, unless another is named."""
    return Database(Snapshot.open(Path(outdir).expanduser(), round))
