"""The files of a partition's two logs: their columns, and writing them."""

import io
import os
import uuid
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from pathlib import Path
from uuid import NAMESPACE_URL

import polars as pl
import xxhash

from spectrafuse_assets.formats.identifiers import text_keys, uuid5_keys
from spectrafuse_assets.formats.peptidoform import bare_sequence
from spectrafuse_assets.formats.tables import with_nulls
from spectrafuse_assets.store.ledger import SegmentFile, Table, TableSegment
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.view import CONSENSUS_ARRAYS, cluster_schema, member_schema

ROW: dict[Table, str] = {"clusters": "cluster_row", "members": "member_row"}
STORED_AT = ["segment", "peak_start", "peak_count"]

_ROWS_PER_GROUP = 8192


class Change(IntEnum):
    NEW = 0
    CHANGED = 1
    RETIRED = 2  # such a row holds nothing but its number


def edit_of(round_number: int, *, removal: bool = False) -> int:
    """A round that replaces a dataset edits the tables twice: it removes first, and then adds."""
    return 2 * round_number + (not removal)


def round_of(edit: int) -> int:
    return edit // 2


@cache
def segment_schema(kind: Kind, table: Table) -> pl.Schema:
    log = {"mz": pl.Float32, "edit": pl.Int32, "change": pl.Int8}  # files are sorted by `mz`
    if table == "members":
        hashes = {
            "msp_key": pl.UInt32,  # the start of the MSP `clusterID` that it would give
            "sequence_key": pl.UInt64,
            "adopted_cluster": pl.UInt64,  # equal for members that were adopted together
        }
        return pl.Schema({**pl.Schema(member_schema(kind)), **log, **hashes})  # type: ignore[arg-type]
    own = {
        "key": pl.UInt64,  # a hash of the ID, which breaks ties in clustering
        "bins": pl.Binary,  # of the consensus, which stands for the cluster in later rounds
        "low_mz": pl.Float32,  # the range of its members' `mz`
        "high_mz": pl.Float32,
        # A consensus that is a member is pointed at. Any other is carried in the arrays.
        **dict(zip(STORED_AT, (pl.Int32, pl.Int64, pl.Int32), strict=True)),
        **dict.fromkeys(CONSENSUS_ARRAYS, pl.List(pl.Float32)),
    }
    return pl.Schema({**pl.Schema(cluster_schema(kind)), **log, **own})  # type: ignore[arg-type]


def cluster_keys(cluster_ids: pl.Series) -> pl.Series:
    return pl.Series("key", text_keys("rep:" + cluster_ids))


def adopted_keys(partition: Partition, cluster_ids: pl.Series) -> pl.Series:
    return pl.Series("adopted_cluster", text_keys(f"{partition.key}\t" + cluster_ids))


def with_member_keys(members: pl.DataFrame) -> pl.DataFrame:
    """With the hashes that let `show` find a member without reading any text."""
    if "peptidoform" not in members.columns or "msp_key" in members.columns:
        return members
    distinct = members["peptidoform"].unique()
    is_normal = "misfit" in members.columns and not members["misfit"].has_nulls()
    sequences = bare_sequence(distinct, is_normal=is_normal)
    keys = pl.DataFrame(distinct).with_columns(sequence_key=text_keys(sequences))
    return members.with_columns(msp_key=uuid5_keys(NAMESPACE_URL, members["usi"])).join(
        keys, on="peptidoform", how="left", maintain_order="left"
    )


@dataclass(frozen=True)
class SegmentWriter:
    """Each file gets a new name, and means nothing until a manifest lists it."""

    root: Path
    folder: Path
    round: int

    def write(self, kind: Kind, table: Table, rows: pl.DataFrame) -> list[SegmentFile]:
        """One file, or none for no rows."""
        if rows.is_empty():
            return []
        whole = with_nulls(rows.lazy(), segment_schema(kind, table)).collect()
        rows = whole.sort("mz", maintain_order=True)
        figures = {
            "changes": int((rows["change"] != Change.NEW).sum()),
            "low_mz": rows["mz"][0],
            "high_mz": rows["mz"][-1],
        }
        return [self.write_table(table, rows).model_copy(update=figures)]

    def write_table(self, label: str, rows: pl.DataFrame) -> SegmentFile:
        buffer = io.BytesIO()
        rows.write_parquet(buffer, compression_level=1, row_group_size=_ROWS_PER_GROUP)
        path = self.folder / f"{self.round:06d}-{label}-{uuid.uuid4().hex[:16]}.parquet"
        # Written by Python, so that a full disk is an ordinary OSError.
        with path.open("wb") as file:
            file.write(buffer.getbuffer())
            file.flush()
            # In whole even seconds, which every archive and file system keeps.
            modified_ns = (os.fstat(file.fileno()).st_mtime_ns // 10**9 - 2) // 2 * 2 * 10**9
            os.utime(path, ns=(modified_ns, modified_ns))
            os.fsync(file.fileno())
        return SegmentFile(
            path=path.relative_to(self.root).as_posix(),
            size=buffer.tell(),
            checksum=xxhash.xxh3_128_hexdigest(buffer.getbuffer()),
            modified_ns=modified_ns,
            rows=len(rows),
        )


def table_segment(
    clusters: list[SegmentFile], members: list[SegmentFile], edits: list[int]
) -> TableSegment:
    name = uuid.uuid4().hex[:16]
    return TableSegment(name=name, clusters=clusters, members=members, holds=edits, edits=edits)
