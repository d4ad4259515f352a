"""`report.html`: one offline page, from the ledger's figures and a few of the largest clusters."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.formats.identifiers import peak_fingerprints
from spectrafuse_assets.formats.names import SIMULATED_SPECIES
from spectrafuse_assets.store.ledger import PartitionRecord, RoundRecord
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import totals
from spectrafuse_assets.web.axes import Axis
from spectrafuse_assets.web.mirror_plot import Trace, mirror_svg
from spectrafuse_assets.web.templates import render

_SIZE_CLASSES = [1, 2, 3, 5, 10, 20, 50, 100, 1000]  # the least size of each
_PLOTTED_CLUSTERS = 3
# A grid of more projects could not be read, so the strongest pairs are listed beside it.
_PROJECTS_IN_GRID, _PAIRS_LISTED = 12, 20


class Example(NamedTuple):
    """One of the largest clusters."""

    partition: Partition
    cluster: dict[str, Any]
    svg: str


@dataclass(frozen=True)
class Distributions:
    """The histograms of several partitions, added up."""

    records: list[PartitionRecord]
    shared: dict[tuple[str, str], int]

    def sizes(self) -> list[tuple[str, int]]:
        counts = np.zeros(len(_SIZE_CLASSES), np.int64)
        for record in self.records:
            sizes = record.figures.sizes
            classes = np.searchsorted(_SIZE_CLASSES[1:], [*sizes], side="right")
            np.add.at(counts, classes, np.array([*sizes.values()], np.int64))
        labels = [
            f"{low}" if high == low + 1 else f"{low} to {high - 1}"
            for low, high in pairwise(_SIZE_CLASSES)
        ]
        return [*zip([*labels, f"{_SIZE_CLASSES[-1]:,} or more"], counts.tolist(), strict=True)]

    def purities(self) -> list[tuple[str, int]]:
        counts = np.sum([record.figures.purity_tenths for record in self.records], axis=0).tolist()
        return [(f"{i / 10:.1f} to {(i + 1) / 10:.1f}", counts[i]) for i in range(9, -1, -1)]

    def overlap(self) -> dict[str, Any]:
        shared = Counter(self.shared)
        ranked = shared.most_common()
        projects = [first for (first, second), _ in ranked if first == second]
        shown = projects[:_PROJECTS_IN_GRID]
        pairs = ((a, b, count) for (a, b), count in ranked if a != b)
        return {
            "projects": len(projects),
            "grid": {a: [shared[a, b] or shared[b, a] for b in shown] for a in shown},
            "pairs": [*islice(pairs, _PAIRS_LISTED)],
        }


def write_report(snapshot: Snapshot) -> Path:
    history, partitions = snapshot.manifest.history, snapshot.partitions()
    # A dataset that comes back with more runs is read whole again.
    latest = {dataset.name: dataset for dataset in snapshot.manifest.datasets}
    rejects = sum((Counter(dataset.rejected) for dataset in latest.values()), Counter())
    databases = [
        {
            "kind": kind,
            "settings": snapshot.manifest.settings.get(kind),
            "totals": totals(records),
            "distributions": Distributions(records, snapshot.overlap(kind)),
            "partitions": [(record.partition, totals([record])) for record in records],
            "examples": _examples(snapshot, records),
        }
        for kind in Kind
        if (records := sorted(snapshot.partitions(kind), key=_place_in_table))
    ]
    page = render(
        "report.html.j2",
        history=history,
        totals=totals(partitions),
        dataset_count=len(latest),
        is_simulated=any(each.partition.species == SIMULATED_SPECIES for each in partitions),
        growth=_growth(history) if history else None,
        databases=databases,
        rejects=rejects.most_common(),
    )
    with atomic_path(snapshot.home.report) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return snapshot.home.report


def _place_in_table(record: PartitionRecord) -> tuple[str, str, int]:
    return record.partition.species, record.partition.instrument, record.partition.charge


def _growth(history: list[RoundRecord]) -> dict[str, Any]:
    """From the empty DB on. Numbers skip after a rollback, so rounds are placed by position."""
    x = Axis(0, len(history), 80, 880)
    y = Axis(0, 1.05 * max(1, *(record.members for record in history)), 230, 10)
    lines = {
        name: [
            (round(x.place(float(position)), 1), round(y.place(float(value)), 1))
            for position, value in enumerate([0, *(getattr(record, name) for record in history)])
        ]
        for name in ("members", "clusters")
    }
    return {"x": x, "y": y, "lines": lines, "numbers": [0, *(each.number for each in history)]}


def _examples(snapshot: Snapshot, records: list[PartitionRecord]) -> list[Example]:
    """The sizes in the figures say which rows those are, without opening a file."""
    candidates = []
    for record in records:
        counts = record.figures.sizes
        sizes = (size for size in sorted(counts, reverse=True) for _ in range(counts[size]))
        for row, size in zip(record.figures.largest_rows, sizes, strict=False):
            candidates.append((size, record.partition, row))
    candidates.sort(key=lambda candidate: -candidate[0])
    return [
        _example(snapshot, partition, row)
        for size, partition, row in candidates[:_PLOTTED_CLUSTERS]
        if size > 1
    ]


def _example(snapshot: Snapshot, partition: Partition, row: int) -> Example:
    view = snapshot.view(partition)
    cluster, peaks = view.take_clusters([row]).row(0, named=True), view.consensus([row])
    consensus = Trace(f"Consensus ({cluster['consensus_method']})", peaks.mz, peaks.intensity)
    # Only an adopted member has no fingerprint, and it has no spectrum of its own.
    members = view.members_of([row]).drop_nulls("fingerprint")
    # The member that is the consensus would only mirror itself.
    if len(others := members.filter(members["fingerprint"].to_numpy() != peak_fingerprints(peaks))):
        members = others
    member = Trace("The adopted DB holds no spectrum of a member", [], [])
    if len(members):
        # A round lists members by rank, so this is a typical one rather than the best.
        middle = members[len(members) // 2]
        usi = middle["usi"].item()
        member = Trace(usi, *snapshot.peaks(middle)[1:])
    title = cluster.get("peptidoform") or f"Precursor m/z {cluster['precursor_mz']:.4f}"
    return Example(partition, cluster, mirror_svg(member, consensus, title=title))
