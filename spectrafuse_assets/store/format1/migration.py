"""Writing the rounds of format 1 as logs, beside them. They count once the marker says so."""

import logging
from collections.abc import Iterator

import numpy as np
import polars as pl

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.dat import pack_bins, unpack_bins
from spectrafuse_assets.formats.files import checksum, remove, sync
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.tables import RowReader, among, read_column, scan
from spectrafuse_assets.progress import track
from spectrafuse_assets.store import manifests
from spectrafuse_assets.store.clusters import point_or_carry
from spectrafuse_assets.store.documents import save
from spectrafuse_assets.store.format1 import rounds as format1
from spectrafuse_assets.store.format1.rounds import Format1Round
from spectrafuse_assets.store.format1.view import Format1View
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import PartitionRecord
from spectrafuse_assets.store.manifests import LedgerEntry, StoredRound
from spectrafuse_assets.store.partition import Partition
from spectrafuse_assets.store.segments import (
    STORED_AT,
    Change,
    SegmentWriter,
    adopted_keys,
    cluster_keys,
    edit_of,
    table_segment,
    with_member_keys,
)
from spectrafuse_assets.store.view import CLUSTERS_PER_BATCH, CONSENSUS_ARRAYS

_CLUSTERS_PER_FILE = 65_536
_MEMBERS_PER_FILE = 200_000

_log = logging.getLogger(__name__)


def write_logs(home: Home, head: int) -> None:
    """The caller holds the store's lock. Damage to the head stops it; a past round is dropped."""
    for path in (home.segments, home.ledger, home.head, *home.rounds.glob("*.json")):
        remove(path)  # of an attempt that was cut short
    home.segments.mkdir(parents=True)
    kept = format1.kept_rounds(home)
    done: dict[int, Format1Round] = {}
    converted: dict[tuple[Partition, int], PartitionRecord] = {}
    with track("Migrating the folder to format 2", len(kept)) as advance:
        for number in kept:
            try:
                old = Format1Round.load(home, number)
                records = [_partition(home, old, r, converted) for r in old.manifest.partitions]
            except StoreError as error:
                if number == head:
                    raise StoreError(
                        f"{error}, so the folder was not migrated. Restore the file, or go back "
                        "to a sound round with `spectrafuse rollback ROUND`."
                    ) from error
                # It could not be rolled back to before, either.
                _log.warning("%s, so round %d is no longer kept", error, number)
                continue
            _write_ledger(home, old, done)
            lineage, settings = old.manifest.lineage, old.manifest.settings
            stored = StoredRound(lineage=lineage, settings=settings, partitions=records)
            manifests.save_round(home, stored)
            done[number] = old
            advance(1)
    sync(home.segments)
    manifests.set_head(home, head)


def _write_ledger(home: Home, old: Format1Round, done: dict[int, Format1Round]) -> None:
    """Format 1 does not say which round stored which spectra, so the first kept one gets them."""
    *ancestors, own = old.manifest.history
    for record in ancestors:
        if not home.ledger_entry(record.number).exists():
            save(home.ledger_entry(record.number), LedgerEntry(record=record))
    before = [len(done[each.number].manifest.segments) for each in ancestors if each.number in done]
    spectra = old.manifest.segments[max(before, default=0) :]
    save(home.ledger_entry(own.number), LedgerEntry(record=own, spectra=spectra))


def _partition(
    home: Home,
    old: Format1Round,
    record: PartitionRecord,
    converted: dict[tuple[Partition, int], PartitionRecord],
) -> PartitionRecord:
    """As a segment on top of the partition's latest version that is converted already."""
    partition = record.partition
    earlier = (converted.get((partition, number)) for number in reversed(old.manifest.lineage))
    base = next(filter(None, earlier), None)
    if base and base.round == record.round:
        return base
    for name, expected in old.partitions[partition].checksums.items():
        if not (path := old.folder / name).is_file() or checksum(path) != expected:
            raise StoreError(f"{path} is {'damaged' if path.exists() else 'missing'}")
    view, writer = old.view(partition), SegmentWriter(home.root, home.segments, record.round)
    mz = _member_mz(view)
    clusters, members = [], []
    for rows in _clusters(view, record, base, mz):
        clusters += writer.write(partition.kind, "clusters", rows)
    for rows in _members(view, record, base, mz):
        members += writer.write(partition.kind, "members", rows)
    segment = table_segment(clusters, members, [edit_of(record.round)])
    converted[partition, record.round] = record.model_copy(
        update={
            "segments": [*(base.segments if base else []), segment],
            "overlap": writer.write_table("overlap", view.overlap()),
        }
    )
    return converted[partition, record.round]


def _member_mz(view: Format1View) -> pl.DataFrame:
    """An adopted member is filed beside the one that its cluster's consensus stands in for."""
    members = scan(view.member_index).select("cluster_row", "corrected_mz", "fingerprint").collect()
    stand_in = pl.col("corrected_mz").filter(pl.col("fingerprint").is_null()).max()
    mz = pl.col("corrected_mz")
    if members["corrected_mz"].has_nulls():
        mz = mz.fill_null(stand_in.over("cluster_row"))
    return members.select("cluster_row", mz=mz.cast(pl.Float32))


def _clusters(
    view: Format1View, record: PartitionRecord, base: PartitionRecord | None, mz: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    since, slots = (base.round, base.cluster_slots) if base else (0, 0)
    changed = np.flatnonzero(read_column(view.cluster_index, "round_changed") > since)
    low, high = np.full((2, record.cluster_slots), np.nan, np.float32)
    np.fmin.at(low, mz["cluster_row"].to_numpy(), mz["mz"].to_numpy())
    np.fmax.at(high, mz["cluster_row"].to_numpy(), mz["mz"].to_numpy())
    for start in range(0, len(changed), _CLUSTERS_PER_FILE):
        rows = changed[start : start + _CLUSTERS_PER_FILE]
        members = scan(view.member_index).filter(among("cluster_row", rows, pl.Int32()))
        places = members.select("cluster_row", "fingerprint", *STORED_AT).collect()
        parts = []
        for table in view.cluster_batches(rows, CLUSTERS_PER_BATCH):
            peaks = Peaks.from_arrow(*(table[name] for name in CONSENSUS_ARRAYS))
            part = pl.DataFrame(table.drop_columns(CONSENSUS_ARRAYS))
            parts.append(part.with_columns(point_or_carry(part["cluster_row"], peaks, places)))
        clusters = pl.concat(parts)
        bins = RowReader(view.cluster_index).take(rows, ["bins"])["bins"]
        own_mz = pl.col("precursor_mz").cast(pl.Float32)
        yield clusters.with_columns(
            pack_bins(unpack_bins(bins)),
            cluster_keys(clusters["cluster_id"]),
            pl.col("is_reused_cluster") & (pl.col("round_created") == record.round),
            mz=own_mz,
            low_mz=pl.lit(pl.Series(low[rows])).fill_nan(own_mz),
            high_mz=pl.lit(pl.Series(high[rows])).fill_nan(own_mz),
            edit=edit_of(record.round),
            change=np.where(rows < slots, Change.CHANGED, Change.NEW),
        )


def _members(
    view: Format1View, record: PartitionRecord, base: PartitionRecord | None, mz: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    tables = [RowReader(view.membership), RowReader(view.member_index)]
    for start in range(base.member_slots if base else 0, record.member_slots, _MEMBERS_PER_FILE):
        rows = np.arange(start, min(start + _MEMBERS_PER_FILE, record.member_slots))
        members = pl.concat([table.take(rows) for table in tables], how="horizontal")
        if members["fingerprint"].has_nulls():
            keys = adopted_keys(record.partition, members["cluster_id"])
            members = members.with_columns(pl.when(pl.col("fingerprint").is_null()).then(keys))
        yield with_member_keys(members).with_columns(
            mz["mz"][start : start + len(rows)],
            member_row=rows,
            edit=edit_of(record.round),
            change=Change.NEW.value,
        )
