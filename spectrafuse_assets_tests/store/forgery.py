"""A store whose checksums are right and whose content is wrong, as a bug would leave it."""

import polars as pl

from spectrafuse_assets.store import manifests
from spectrafuse_assets.store.segments import SegmentWriter


def forge(home, table, change):
    """Changes the newest file of one table of the head's first partition."""
    stored = manifests.stored_round(home, manifests.head_number(home))
    files = getattr(stored.partitions[0].segments[-1], table)
    rows = change(pl.read_parquet(home.root / files[-1].path))
    writer = SegmentWriter(home.root, home.segments, stored.number)
    files[-1:] = writer.write(stored.partitions[0].partition.kind, table, rows)
    manifests.save_round(home, stored)
