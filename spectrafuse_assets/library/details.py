"""What `show` tells of a cluster: its members, and the rounds and datasets that brought them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from spectrafuse_assets.library import lookup
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.tables import PartitionFiles

_RANK = ["posterior_error_probability", "global_qvalue", "usi"]


class Cluster(NamedTuple):
    files: PartitionFiles
    row: int
    fields: dict[str, Any]  # of the metadata, without peaks, and its `representative_usi`
    members: pl.DataFrame  # with their index; best first

    def summary(self, snapshot: Snapshot) -> dict[str, Any]:
        kind = self.files.partition.kind
        return {
            **self.fields,
            "identified": kind is Kind.IDENTIFIED,
            "rounds": self.rounds(snapshot),
            "members": self.members.select(lookup.member_columns(kind)).to_dicts(),
        }

    def rounds(self, snapshot: Snapshot) -> list[dict[str, Any]]:
        records = {record.number: record for record in snapshot.manifest.history}
        counts = self.members.group_by("round", "dataset").len().sort("round", "dataset")
        return [
            {
                "round": number,
                "committed_at": records[number].committed_at.isoformat(timespec="seconds"),
                "dataset": dataset,
                "adopted_from": None if dataset else records[number].adopted_from,
                "members": count,
            }
            for number, dataset, count in counts.iter_rows()
        ]


def plot(snapshot: Snapshot, cluster: Cluster, member: lookup.Member | None, path: Path) -> str:
    """Draw a member against the consensus, and return its USI.

    Unless one is named, it is the best member that is not itself the consensus.
    """
    from spectrafuse_assets.web.mirror_plot import Trace, save_mirror_plot

    names = lookup.CONSENSUS_ARRAYS
    consensus = lookup.read_rows(cluster.files.metadata, pl.Series([cluster.row]), names)
    mz, intensity = (consensus[name].item().to_numpy() for name in names)
    if member:
        row = member.row
    else:
        stored = cluster.members.drop_nulls("fingerprint")
        rows = list(stored.head(2).iter_slices(1)) or [cluster.members.head(1)]
        is_consensus = len(stored) and np.array_equal(snapshot.peaks(rows[0]).mz, mz)
        row = rows[-1] if is_consensus else rows[0]
    peaks, usi = lookup.stored_peaks(snapshot, row), row["usi"].item()
    save_mirror_plot(
        path,
        Trace(usi, peaks.mz, peaks.intensity),
        Trace(f"Consensus of cluster {cluster.fields['cluster_id']}", mz, intensity),
        title=cluster.fields.get("peptidoform") or "Unidentified",
    )
    return usi


def read_clusters(found: lookup.Found) -> list[Cluster]:
    """Largest first, but the cluster of the member that was asked for leads."""
    rows_by_partition: dict[PartitionFiles, list[pl.Series]] = {}
    for files, rows in found.clusters:
        rows_by_partition.setdefault(files, []).append(rows)
    clusters = [
        cluster
        for files, rows in rows_by_partition.items()
        for cluster in _read(files, pl.concat(rows).unique().sort())
    ]
    asked = found.member and (found.member.files, found.member.row["cluster_row"].item())
    return sorted(clusters, key=lambda each: ((each.files, each.row) != asked, -len(each.members)))


def _read(files: PartitionFiles, rows: pl.Series) -> list[Cluster]:
    index = lookup.read_rows(files.cluster_index, rows, ["representative_usi"])
    fields = lookup.cluster_fields(files, rows).hstack(index)
    members = lookup.members_of_clusters(files, rows)
    ranked = members.sort([name for name in _RANK if name in members], nulls_last=True)
    groups = ranked.partition_by("cluster_row", as_dict=True)
    return [
        Cluster(files, row, each, groups.get((row,), ranked.clear()))
        for row, each in zip(rows, fields.iter_rows(named=True), strict=True)
    ]
