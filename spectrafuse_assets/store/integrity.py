"""Checks of one partition's tables. Each returns its faults, as sentences that name the file."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.formats.identifiers import text_keys
from spectrafuse_assets.formats.peaks import spans
from spectrafuse_assets.formats.tables import batches, read_column, take_rows
from spectrafuse_assets.store import statistics
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.tables import MEMBERS_PER_GROUP, PartitionFiles

_MEMBERS_PER_SLAB = 500_000


def structure_faults(files: PartitionFiles) -> list[str]:
    """What must hold before a round is committed."""
    return _schema_faults(files) or reference_faults(files) + shared_usi_faults([files])


def reference_faults(files: PartitionFiles) -> list[str]:
    """IDs are unique, every member has its cluster, and `member_count` counts the members."""
    ids = column_keys(files.metadata, "cluster_id")
    if repeated := _repeated([files.metadata], "cluster_id", [ids]):
        return [f"{files.metadata}: cluster_id {repeated} stands more than once"]
    rows = read_column(files.member_index, "cluster_row")
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(ids):
        return [f"{files.member_index}: a member points past the last cluster"]
    if not np.array_equal(ids[rows], column_keys(files.membership, "cluster_id")):
        return [f"{files.membership}: a member's cluster_id is not that of its cluster"]
    counts = read_column(files.metadata, "member_count")
    if wrong := np.count_nonzero(counts != np.bincount(rows, minlength=len(ids))):
        return [f"{files.metadata}: member_count of {wrong:,} clusters differs from the membership"]
    return []


def shared_usi_faults(partitions: Iterable[PartitionFiles]) -> list[str]:
    """A USI holds its charge, so only partitions of one charge can share one."""
    groups = defaultdict(list)
    for files in partitions:
        groups[files.partition.kind, files.partition.charge].append(files.membership)
    return [
        f"{', '.join(map(str, paths))}: {repeated} is a member more than once"
        for paths in groups.values()
        if (repeated := _repeated(paths, "usi", [column_keys(path, "usi") for path in paths]))
    ]


def statistics_faults(files: PartitionFiles) -> list[str]:
    """Every statistic against one computed afresh from the membership."""
    kind = files.partition.kind
    cluster_rows = read_column(files.member_index, "cluster_row")
    sizes = np.bincount(cluster_rows)
    wrong = set()
    for first, last in spans(sizes, _MEMBERS_PER_SLAB):
        rows = np.flatnonzero((cluster_rows >= first) & (cluster_rows < last))
        members = take_rows(files.membership, rows, statistics.membership_columns(kind)).hstack(
            take_rows(files.member_index, rows, ["cluster_row", "fingerprint"])
        )
        # An adopted cluster that never grew keeps the figures that it came with.
        ours = members.filter(pl.col("fingerprint").is_not_null().any().over("cluster_row"))
        if ours.is_empty():
            continue
        expected = statistics.summarise(
            statistics.rank(statistics.in_normal_form(ours), kind), kind
        )
        if kind is Kind.IDENTIFIED:
            expected = expected.with_columns(pl.col("peptidoform") + f"/{files.partition.charge}")
        names = [name for name in expected.columns if name in kind.metadata_schema.names]
        stored = take_rows(files.metadata, expected["cluster_row"].to_numpy(), names)
        wrong |= {name for name in names if not stored[name].equals(expected[name])}
    return [f"{files.metadata}: {name} differs from the membership" for name in sorted(wrong)]


def column_keys(path: Path, name: str) -> NDArray[np.uint64]:
    """Hashes of a text column, which stand in for it where it would not fit in memory."""
    parts = [text_keys(pl.Series(part[name])) for part in batches(path, MEMBERS_PER_GROUP, [name])]
    return np.concatenate([np.empty(0, np.uint64), *parts])


def repeated_keys(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    ordered = np.sort(keys)
    return ordered[1:][ordered[1:] == ordered[:-1]]


def _repeated(paths: list[Path], name: str, keys: list[NDArray[np.uint64]]) -> str | None:
    """A value that the files hold twice. Equal hashes only say where to look."""
    suspects = repeated_keys(np.concatenate(keys))
    if not len(suspects):
        return None
    values = pl.concat(
        take_rows(path, np.flatnonzero(np.isin(each, suspects)), [name])[name]
        for path, each in zip(paths, keys, strict=True)
    )
    repeated = values.filter(values.is_duplicated())
    return repr(repeated[0]) if len(repeated) else None


def _schema_faults(files: PartitionFiles) -> list[str]:
    faults = [
        f"{path}: its columns or types are not the format's"
        for path, schema in files.schemas.items()
        if not pq.read_schema(path).equals(schema)
    ]
    pairs = [(files.metadata, files.cluster_index), (files.membership, files.member_index)]
    return faults + [
        f"{table}: its row count is not that of {index}"
        for table, index in pairs
        if pq.read_metadata(table).num_rows != pq.read_metadata(index).num_rows
    ]
