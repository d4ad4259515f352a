"""A partition in numbers, kept up from the clusters that a round changes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from spectrafuse_assets.store.ledger import Figures
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.view import OVERLAP

LARGEST_KEPT = 10
_SETS_PER_PRODUCT = 10_000
# Sums of whole millionths do not depend on the order of their terms.
_MILLION = 1_000_000


def tallied_columns(kind: Kind) -> list[str]:
    purity = "purity" if kind is Kind.IDENTIFIED else "cluster_quality_ratio"
    return ["cluster_row", "member_count", purity, "source_datasets"]


@dataclass
class Tally:
    """Of some clusters, or the difference between two sets of them."""

    sizes: Counter[int] = field(default_factory=Counter)
    tenths: Counter[int] = field(default_factory=Counter)
    pure_millionths: int = 0
    overlap: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=OVERLAP))
    largest: dict[int, int] = field(default_factory=dict)  # sizes by row; true while none shrinks

    @classmethod
    def of(cls, clusters: pl.DataFrame, kind: Kind, sign: int = 1) -> "Tally":
        row, size, purity, projects = clusters.select(tallied_columns(kind))
        several = pl.DataFrame({"size": size, "purity": purity.cast(pl.Float64).fill_nan(None)})
        several = several.filter(pl.col("size") > 1).drop_nulls()
        # The nudge keeps a float32 0.7 out of the tenth below.
        tenths = (several["purity"] * 10 + 1e-5).clip(0, 9).cast(pl.Int8)
        pure = (several["purity"] * several["size"] * _MILLION).round().cast(pl.Int64).sum()
        return cls(
            Counter({value: sign * count for value, count in size.value_counts().iter_rows()}),
            Counter({value: sign * count for value, count in tenths.value_counts().iter_rows()}),
            sign * int(pure),
            _overlap(projects).with_columns(pl.col("clusters") * sign),
            largest_of(pl.DataFrame([row, size]).lazy()) if sign > 0 else {},
        )

    @classmethod
    def recorded(cls, figures: Figures, overlap: pl.DataFrame) -> "Tally":
        counts = figures.sizes
        sizes = (size for size in sorted(counts, reverse=True) for _ in range(counts[size]))
        return cls(
            Counter(counts),
            Counter(dict(enumerate(figures.purity_tenths))),
            round(figures.pure_members * _MILLION),
            overlap,
            dict(zip(figures.largest_rows, sizes, strict=False)),
        )

    @classmethod
    def sum(cls, tallies: Iterable["Tally"]) -> "Tally":
        """Later ones know better how large a cluster is."""
        total = cls()
        overlaps = [total.overlap]
        for each in tallies:
            total.sizes.update(each.sizes)
            total.tenths.update(each.tenths)
            total.pure_millionths += each.pure_millionths
            total.largest |= each.largest
            overlaps.append(each.overlap)
        pairs = pl.concat(overlaps).group_by("first", "second").sum()
        total.overlap = pairs.filter(pl.col("clusters") != 0).sort("first", "second")
        return total

    def figures(self) -> Figures:
        sizes = dict(sorted((+self.sizes).items()))
        return Figures(
            clusters=sum(sizes.values()),
            members=sum(size * count for size, count in sizes.items()),
            sizes=sizes,
            purity_tenths=[self.tenths[tenth] for tenth in range(10)],
            pure_members=self.pure_millionths / _MILLION,
            projects=self.overlap.filter(pl.col("first") == pl.col("second"))["first"].to_list(),
            largest_rows=sorted(self.largest, key=lambda r: (-self.largest[r], r))[:LARGEST_KEPT],
        )


def largest_of(clusters: pl.LazyFrame) -> dict[int, int]:
    sizes = clusters.select("cluster_row", "member_count")
    top = sizes.top_k(LARGEST_KEPT, by=["member_count", "cluster_row"], reverse=[False, True])
    return dict(top.collect().iter_rows())


def _overlap(source_datasets: pl.Series) -> pl.DataFrame:
    sets = source_datasets.value_counts(name="len")
    projects = sets["source_datasets"].explode().drop_nulls().unique().sort()
    shared = np.zeros((len(projects), len(projects)))
    for part in sets.iter_slices(_SETS_PER_PRODUCT):
        pairs = part.with_row_index().explode("source_datasets").drop_nulls()
        holds = np.zeros((len(part), len(projects)))
        holds[pairs["index"], projects.search_sorted(pairs["source_datasets"])] = 1
        shared += (holds.T * part["len"].to_numpy()) @ holds
    first, second = np.nonzero(np.triu(shared))
    columns = [projects[first], projects[second], pl.Series(shared[first, second], dtype=pl.Int64)]
    return pl.DataFrame(dict(zip(OVERLAP, columns, strict=True)))
