"""What `show` tells of a cluster: its members, and the rounds and datasets that brought them."""

from typing import Any, NamedTuple

import polars as pl

from spectrafuse_assets.library import lookup
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

_RANK = ["misfit", "posterior_error_probability", "global_qvalue", "usi"]


class Cluster(NamedTuple):
    view: PartitionView
    row: int
    fields: dict[str, Any]  # of the metadata, without peaks, and its `representative_usi`
    members: pl.DataFrame  # with their index; best first

    def summary(self, snapshot: Snapshot) -> dict[str, Any]:
        kind = self.view.partition.kind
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


def read_clusters(found: lookup.Found) -> list[Cluster]:
    """Largest first, but the cluster of the member that was asked for leads."""
    rows_by_partition: dict[PartitionView, list[pl.Series]] = {}
    for view, rows in found.clusters:
        rows_by_partition.setdefault(view, []).append(rows)
    clusters = [
        cluster
        for view, rows in rows_by_partition.items()
        for cluster in _read(view, pl.concat(rows).unique().sort())
    ]
    asked = found.member and (found.member.view, found.member.row["cluster_row"].item())
    return sorted(clusters, key=lambda each: ((each.view, each.row) != asked, -len(each.members)))


def _read(view: PartitionView, rows: pl.Series) -> list[Cluster]:
    names = [*lookup.cluster_columns(view.partition.kind), "representative_usi"]
    fields, members = view.take_clusters(rows).select(names), view.members_of(rows)
    ranked = members.with_columns(pl.col("misfit").fill_null(False)).sort(
        [name for name in _RANK if name in members], nulls_last=True
    )
    groups = ranked.partition_by("cluster_row", as_dict=True)
    return [
        Cluster(view, row, each, groups.get((row,), ranked.clear()))
        for row, each in zip(rows, fields.iter_rows(named=True), strict=True)
    ]
