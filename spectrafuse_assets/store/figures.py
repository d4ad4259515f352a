"""A freshly written partition as the ledger records it: checked, counted and checksummed."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import finished_checksums
from spectrafuse_assets.formats.tables import scan
from spectrafuse_assets.store.integrity import structure_faults
from spectrafuse_assets.store.ledger import Figures, PartitionRecord
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.tables import PartitionFiles

_LARGEST_KEPT = 10
_SETS_PER_PRODUCT = 10_000


def seal(files: PartitionFiles, round_number: int, project_accession: str) -> PartitionRecord:
    names = [path.relative_to(files.round_folder).as_posix() for path in files.schemas]
    with ThreadPoolExecutor(1) as pool:
        checksums = pool.submit(finished_checksums, files.round_folder, names)
        if faults := structure_faults(files):
            raise StoreError(f"the new round failed its checks and was not committed: {faults[0]}")
        figures = _figures(files)
    return PartitionRecord(
        partition=files.partition,
        round=round_number,
        project_accession=project_accession,
        checksums=checksums.result(),
        figures=figures,
    )


def _figures(files: PartitionFiles) -> Figures:
    purity = "purity" if files.partition.kind is Kind.IDENTIFIED else "cluster_quality_ratio"
    clusters = scan(files.metadata).select(size="member_count", purity=purity).collect()
    several = clusters.filter(pl.col("size") > 1).drop_nulls().cast({"purity": pl.Float64})
    # The nudge keeps a float32 0.7 out of the tenth below.
    tenths = Counter(dict(_counts((several["purity"] * 10 + 1e-5).clip(0, 9).cast(pl.Int8))))
    largest = clusters["size"].arg_sort(descending=True).head(_LARGEST_KEPT)
    return Figures(
        clusters=len(clusters),
        members=int(clusters["size"].cast(pl.Int64).sum()),
        sizes=dict(_counts(clusters["size"])),
        purity_tenths=[tenths[tenth] for tenth in range(10)],
        pure_members=float((several["purity"] * several["size"]).sum()),
        overlap=_overlap(files),
        largest_rows=largest.to_list(),
    )


def _counts(values: pl.Series) -> list[tuple[int, int]]:
    return sorted(values.value_counts().iter_rows())


def _overlap(files: PartitionFiles) -> list[tuple[str, str, int]]:
    sets = scan(files.metadata).group_by("source_datasets").len().collect(engine="streaming")
    projects = sets["source_datasets"].explode().drop_nulls().unique().sort()
    shared = np.zeros((len(projects), len(projects)))
    for part in sets.iter_slices(_SETS_PER_PRODUCT):
        pairs = part.with_row_index().explode("source_datasets").drop_nulls()
        holds = np.zeros((len(part), len(projects)))
        holds[pairs["index"], projects.search_sorted(pairs["source_datasets"])] = 1
        shared += (holds.T * part["len"].to_numpy()) @ holds
    names = projects.to_list()
    return [(names[a], names[b], int(shared[a, b])) for a, b in np.argwhere(np.triu(shared))]
