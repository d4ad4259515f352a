"""`report.html`: one offline page, from the ledger's figures and a few of the largest clusters."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.formats.identifiers import peak_fingerprints
from spectrafuse_assets.store.ledger import PartitionRecord
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import totals
from spectrafuse_assets.web.cluster_plot import cluster_plot, member_trace
from spectrafuse_assets.web.history import growth_charts, readings_of_datasets, simulated_data
from spectrafuse_assets.web.mirror_plot import NARROW, WIDE
from spectrafuse_assets.web.templates import render

_SIZE_CLASSES = [1, 2, 3, 5, 10, 20, 50, 100, 1000]  # the least size of each
_PLOTTED_CLUSTERS = 3
_MOST_LISTED = 500  # rounds, and datasets
# A grid of more projects could not be read, so the strongest pairs are listed beside it.
_PROJECTS_IN_GRID, _PAIRS_LISTED = 12, 20


class Example(NamedTuple):
    """One of the largest clusters."""

    partition: Partition
    cluster: dict[str, Any]
    svgs: list[str]
    is_mirrored: bool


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


def write_report(snapshot: Snapshot, path: Path | None = None) -> Path:
    page, path = report_html(snapshot), path or snapshot.home.report
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def report_html(snapshot: Snapshot) -> str:
    history, partitions = snapshot.manifest.history, snapshot.partitions()
    # A dataset that comes back with more runs is read whole again.
    latest = {dataset.name: dataset for dataset in snapshot.manifest.datasets}.values()
    rejects: Counter[str] = Counter()
    for dataset in latest:
        rejects.update(dataset.rejected)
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
    return render(
        "report.html.j2",
        history=history,
        readings=readings_of_datasets(snapshot.manifest),
        most_listed=_MOST_LISTED,
        totals=totals(partitions),
        datasets=latest,
        simulated=simulated_data(snapshot.manifest),
        growth=growth_charts(history) if history else None,
        databases=databases,
        rejects=rejects.most_common(),
    )


def _place_in_table(record: PartitionRecord) -> tuple[str, str, int]:
    return record.partition.species, record.partition.instrument, record.partition.charge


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
    # Only an adopted member has no fingerprint, and it has no spectrum of its own.
    members = view.members_of([row]).drop_nulls("fingerprint")
    # The member that is the consensus would only mirror itself.
    if len(others := members.filter(members["fingerprint"].to_numpy() != peak_fingerprints(peaks))):
        members = others
    # A round lists members by rank, so this is a typical one rather than the best.
    member = member_trace(snapshot, members[len(members) // 2]) if len(members) else None
    plot = cluster_plot(cluster, peaks, member)
    return Example(partition, cluster, [plot.svg(WIDE), plot.svg(NARROW)], member is not None)
