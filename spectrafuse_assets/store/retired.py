"""The IDs that a round retired, each with the clusters that took its members over."""

from collections.abc import Sequence

import polars as pl

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.formats.tables import scan, with_nulls, write_frame
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import RoundRecord
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

RETIRED = pl.Schema(
    {
        "cluster_id": pl.String(),
        "species": pl.String(),
        "instrument": pl.String(),
        "charge": pl.Int8(),
        "successors": pl.List(pl.String),  # those with most of its members first
    }
)


def save_retired(home: Home, number: int, parts: Sequence[pl.DataFrame]) -> None:
    """Before the round's commit."""
    tables = [with_nulls(part.lazy(), RETIRED) for part in parts if len(part)]
    if tables:
        rows = pl.concat(tables).with_columns(pl.col("successors").fill_null([]))
        with atomic_path(home.retired(number), durable=True) as temporary:
            write_frame(temporary, rows.sort("cluster_id", "species", "instrument").collect())


def with_successors(
    retired: Sequence[pl.DataFrame], before: Snapshot, views: Sequence[PartitionView], number: int
) -> list[pl.DataFrame]:
    """For a replacing round: a cluster's successors hold its scans, under whichever peptide."""
    if not sum(map(len, retired)):
        return []
    table = pl.concat(retired)
    scan_hash = pl.struct("project_accession", "reference_file_name", "scan").hash().alias("scan")
    place = table.columns
    ids = pl.col("cluster_id").is_in(table["cluster_id"].implode())
    old = [view.members().filter(ids).select(*place, scan_hash) for view in before.views()]
    new = [
        v.members().filter(round=number).select(scan_hash, successor="cluster_id") for v in views
    ]
    if not new:
        return [table]
    shared = pl.concat(old).join(pl.concat(new), "scan").group_by(*place, "successor").len()
    ranked = shared.sort("len", "successor", descending=[True, False])
    successors = ranked.group_by(place).agg(successors="successor").collect()
    return [table.join(successors, place, "left", nulls_equal=True)]


def retired_in(home: Home, record: RoundRecord) -> pl.LazyFrame:
    if not record.clusters_retired:
        return pl.LazyFrame(schema=RETIRED)
    if not (path := home.retired(record.number)).exists():
        raise StoreError(f"{path} is missing: restore it from a backup")
    return scan(path)
