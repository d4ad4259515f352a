"""Checks of a partition's tables. Each returns its faults, as sentences that name the partition."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import spans
from spectrafuse_assets.formats.tables import among
from spectrafuse_assets.store import statistics
from spectrafuse_assets.store.figures import Tally, tallied_columns
from spectrafuse_assets.store.ledger import Figures
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.view import PartitionView

_MEMBERS_PER_SLAB = 1_000_000


def reference_faults(view: PartitionView, since: int = 0) -> list[str]:
    """IDs are unique, every member has its cluster, and `member_count` counts the members.

    Of the clusters that changed in round `since` or later, and of the members that came then.
    """
    place = _place(view)
    # Hashes stand in for texts, which would not fit in memory.
    key = pl.col("cluster_id").hash()
    changed = view.clusters().filter(pl.col("round_changed") >= since)
    clusters = changed.select("cluster_row", "member_count", key=key).collect()
    rows = clusters["cluster_row"].to_numpy()
    if len(repeated_keys(rows)):
        return [f"{place}: two clusters have one row"]
    if repeated := _repeated([changed], "cluster_id"):
        return [f"{place}: cluster_id {repeated} stands more than once"]
    recent = view.members().filter(pl.col("round") >= since).select("cluster_row", key=key)
    if len(recent.join(clusters.lazy(), ["cluster_row", "key"], "anti").head(1).collect()):
        return [f"{place}: a member's cluster_id is not that of its cluster"]
    found = np.zeros(rows.max(initial=-1) + 2, np.int64)
    for batch in view.members().select("cluster_row").collect_batches(chunk_size=1 << 22):
        found += np.bincount(batch.to_series().to_numpy().clip(0, len(found) - 1), None, len(found))
    if wrong := np.count_nonzero(found[rows] != clusters["member_count"].to_numpy()):
        return [f"{place}: member_count of {wrong:,} clusters differs from the membership"]
    return []


def shared_usi_faults(views: Iterable[PartitionView], projects: Sequence[str] = ()) -> list[str]:
    """A USI holds its charge, so only partitions of one charge can share one."""
    groups = defaultdict(list)
    for view in views:
        groups[view.partition.kind, view.partition.charge].append(view)
    chosen = pl.col("project_accession").is_in(projects) if projects else pl.lit(True)
    return [
        f"{', '.join(map(_place, group))}: {repeated} is a member more than once"
        for group in groups.values()
        if (repeated := _repeated([view.members().filter(chosen) for view in group], "usi"))
    ]


def statistics_faults(view: PartitionView) -> list[str]:
    """Every statistic against one computed afresh from the membership."""
    kind = view.partition.kind
    sizes = view.clusters().select("cluster_row", "member_count").sort("cluster_row").collect()
    wrong = set()
    for first, last in spans(sizes["member_count"].to_numpy(), _MEMBERS_PER_SLAB):
        slab = view.members().filter(among("cluster_row", sizes[first:last, 0], pl.Int32()))
        members = slab.select(*statistics.membership_columns(kind), "fingerprint").collect()
        # An adopted cluster that never grew keeps the figures that it came with.
        ours = members.filter(pl.col("fingerprint").is_not_null().any().over("cluster_row"))
        if ours.is_empty():
            continue
        normal = statistics.in_normal_form(ours)
        expected = statistics.summarise(statistics.rank(normal, kind), kind)
        stored = view.take_clusters(expected["cluster_row"])
        if kind is Kind.IDENTIFIED:
            expected = expected.with_columns(pl.col("peptidoform") + f"/{view.partition.charge}")
            # Format 1 had a normal form of its own, which its clusters keep until they grow.
            respelled = ours.filter(ours["peptidoform"] != normal["peptidoform"])["cluster_row"]
            is_old = pl.col("cluster_row").is_in(respelled.implode())
            expected = expected.with_columns(
                pl.when(is_old).then(stored[name]).otherwise(name).alias(name)
                for name in ("peptidoform", "purity")
            )
        wrong |= {name for name in expected.columns if not stored[name].equals(expected[name])}
    return [f"{_place(view)}: {name} differs from the membership" for name in sorted(wrong)]


def figure_faults(view: PartitionView, figures: Figures) -> list[str]:
    """The figures that rounds have kept up, against ones counted afresh."""
    kind = view.partition.kind
    batches = view.clusters().select(tallied_columns(kind)).collect_batches(chunk_size=1 << 20)
    tally = Tally.sum(Tally.of(batch, kind) for batch in batches)
    exact = {"clusters", "members", "sizes", "projects"}
    is_same = tally.figures().model_dump(include=exact) == figures.model_dump(include=exact)
    if is_same and tally.overlap.equals(view.overlap().sort("first", "second")):
        return []
    return [f"{_place(view)}: the manifest's figures are not those of its clusters"]


def repeated_keys(keys: NDArray) -> NDArray:
    ordered = np.sort(keys)
    return ordered[1:][ordered[1:] == ordered[:-1]]


def _repeated(tables: list[pl.LazyFrame], name: str) -> str | None:
    """A value that the tables hold twice. Equal hashes only say where to look."""
    texts = pl.concat(table.select(name) for table in tables)
    key = pl.col(name).hash()
    suspects = repeated_keys(texts.select(key).collect(engine="streaming").to_series().to_numpy())
    if not len(suspects):
        return None
    values = texts.filter(key.is_in(pl.Series(suspects).implode())).collect().to_series()
    repeated = values.filter(values.is_duplicated())
    return repr(repeated[0]) if len(repeated) else None


def _place(view: PartitionView) -> str:
    return f"{view.partition.kind.db_folder}/{view.partition.folder}"
