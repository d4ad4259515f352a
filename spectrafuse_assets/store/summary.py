"""A DB at a glance, from the figures in its ledger."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from spectrafuse_assets.store.ledger import PartitionRecord
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import cluster_schema


class Totals(NamedTuple):
    partitions: int
    members: int
    clusters: int
    reduction: float | None  # the share by which clusters are fewer than members
    clustered: float | None  # the share of members in clusters of two or more
    purity: float | None  # the mean over those members; the quality ratio for no-ID clusters


def totals(records: Sequence[PartitionRecord]) -> Totals:
    members = sum(record.figures.members for record in records)
    clusters = sum(record.figures.clusters for record in records)
    clustered = sum(record.figures.clustered_members for record in records)
    pure = sum(record.figures.pure_members for record in records)
    return Totals(
        partitions=len(records),
        members=members,
        clusters=clusters,
        reduction=1 - clusters / members if members else None,
        clustered=clustered / members if members else None,
        purity=pure / clustered if clustered else None,
    )


def largest_clusters(snapshot: Snapshot, kind: Kind, count: int) -> pl.DataFrame:
    quality = ["peptidoform", "purity"] if kind is Kind.IDENTIFIED else ["cluster_quality_ratio"]
    columns = ["member_count", *quality, "project_count", "cluster_id"]
    records = sorted(snapshot.partitions(kind), key=lambda each: -max(each.figures.sizes))[:count]
    parts = [
        snapshot.view(record.partition).take_clusters(record.figures.largest_rows).select(columns)
        for record in records
    ]
    if not parts:
        return pl.DataFrame(schema=pl.Schema(cluster_schema(kind))).select(columns)
    return pl.concat(parts).sort("member_count", "cluster_id", descending=[True, False]).head(count)
