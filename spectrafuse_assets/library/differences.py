"""What changed between two rounds, by the members that their clusters share."""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import polars as pl

from spectrafuse_assets.progress import track
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import totals
from spectrafuse_assets.store.view import PartitionView

_PLACE = {"species": pl.String(), "instrument": pl.String(), "charge": pl.Int8()}
CHANGES = pl.Schema(
    {
        "old_cluster_id": pl.String(),
        "new_cluster_id": pl.String(),
        "shared_members": pl.Int32(),
        "change": pl.String(),
        "old_members": pl.Int32(),
        "new_members": pl.Int32(),
        **_PLACE,  # of the new cluster, where there is one
        "identified": pl.Boolean(),
    }
)


class Difference(NamedTuple):
    summary: dict[str, Any]
    changes: pl.DataFrame


def difference(old: Snapshot, new: Snapshot, *, with_unchanged: bool = False) -> Difference:
    same = {(r.partition, r.round) for r in old.partitions()} & {
        (r.partition, r.round) for r in new.partitions()
    }
    # A USI holds its charge, so members only move between partitions of one charge.
    groups: dict[tuple[Kind, int], tuple[list, list]] = defaultdict(lambda: ([], []))
    for side, snapshot in enumerate((old, new)):
        for record in snapshot.partitions():
            partition = record.partition
            if with_unchanged or (partition, record.round) not in same:
                groups[partition.kind, partition.charge][side].append(snapshot.view(partition))
    counts: Counter[str] = Counter()
    members: Counter[str] = Counter()
    tables = [pl.DataFrame(schema=CHANGES)]
    with track("Comparing", len(groups)) as advance:
        for (kind, _), (before, after) in sorted(groups.items()):
            pairs = _pairs(before, after)
            shared = int(pairs["shared_members"].sum())
            for name, views in (("removed", before), ("added", after)):
                members[name] += sum(map(_member_count, views)) - shared
            changed = pairs.filter(pl.col("change") != "unchanged")
            # A merge is counted by the cluster that it gives, all else by the one that there was.
            is_merge = pl.col("change") == "merged"
            cluster = pl.when(is_merge).then("new").otherwise(pl.coalesce("old", "new"))
            once = changed.select("change", cluster).unique()
            counts.update(dict(once["change"].value_counts().iter_rows()))
            listed = (pairs if with_unchanged else changed).sort("new", "old", nulls_last=True)
            listed = listed.with_columns(identified=kind is Kind.IDENTIFIED)
            tables.append(listed.select(CHANGES.names()).cast(CHANGES))
            advance(1)

    names = [{each.name for each in side.manifest.datasets} for side in (old, new)]
    summary = {
        **{
            label: {"round": side.number, **totals(side.partitions())._asdict()}
            for label, side in (("old", old), ("new", new))
        },
        "members_added": members["added"],
        "members_removed": members["removed"],
        "clusters": dict(counts.most_common()),
        "datasets_added": sorted(names[1] - names[0]),
        "datasets_removed": sorted(names[0] - names[1]),
        "settings": _changed_settings(old, new),
    }
    return Difference(summary, pl.concat(tables))


def _member_count(view: PartitionView) -> int:
    return int(view.members().select(pl.len()).collect().item())


def _pairs(before: list[PartitionView], after: list[PartitionView]) -> pl.DataFrame:
    """A row for each two clusters that share members, and for each cluster that shares none."""
    (old, old_members), (new, new_members) = _side(before, "old"), _side(after, "new")
    shared = old_members.join(new_members, "usi").group_by("old", "new").len("shared_members")
    pairs = shared.collect().join(old, "old", "full", coalesce=True)
    pairs = pairs.join(new, "new", "full", coalesce=True, suffix="_new")
    count, splits, merges = pl.col("shared_members"), pl.len().over("old"), pl.len().over("new")
    has_lost, has_gained = count < pl.col("old_members"), count < pl.col("new_members")
    has_moved = pl.any_horizontal(pl.col(n).ne_missing(pl.col(f"{n}_new")) for n in _PLACE)
    kinds = {
        "new": pl.col("old").is_null(),
        "removed": pl.col("new").is_null(),
        "regrouped": (splits > 1) & (merges > 1),
        "split": splits > 1,
        "merged": merges > 1,
        "moved": has_moved | (pl.col("old_cluster_id") != pl.col("new_cluster_id")),
        "changed": has_lost & has_gained,
        "grown": has_gained,
        "shrunk": has_lost,
        "unchanged": pl.lit(True),
    }
    return pairs.with_columns(
        count.fill_null(0),
        *(pl.coalesce(f"{name}_new", name).alias(name) for name in _PLACE),
        change=pl.coalesce(pl.when(holds).then(pl.lit(name)) for name, holds in kinds.items()),
    )


def _side(views: list[PartitionView], side: str) -> tuple[pl.DataFrame, pl.LazyFrame]:
    """Its clusters, and its members by a hash of their USI."""
    own = {f"{side}_cluster_id": pl.String(), f"{side}_members": pl.Int32()}
    clusters = [pl.LazyFrame(schema={side: pl.Int64(), **own, **_PLACE})]
    members = [pl.LazyFrame(schema={side: pl.Int64, "usi": pl.UInt64})]
    for place, view in enumerate(views):
        number = (pl.col("cluster_row").cast(pl.Int64) + (place << 32)).alias(side)
        named = dict(zip(own, ("cluster_id", "member_count"), strict=True))
        clusters.append(view.clusters().select(number, **named, **{name: name for name in _PLACE}))
        members.append(view.members().select(number, pl.col("usi").hash()))
    return pl.concat(clusters).collect(), pl.concat(members)


def _changed_settings(old: Snapshot, new: Snapshot) -> dict[str, dict[str, list[Any]]]:
    changed = {}
    for kind, after in new.manifest.settings.items():
        before = old.manifest.settings.get(kind, after).model_dump()
        if own := {n: [before[n], v] for n, v in after.model_dump().items() if before[n] != v}:
            changed[kind.value] = own
    return changed
