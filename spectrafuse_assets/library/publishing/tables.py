"""The spec's two tables of each partition."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from spectrafuse_assets.formats.files import checksum, remove_leftovers, sync, syncing_behind
from spectrafuse_assets.formats.tables import conform, table_writer
from spectrafuse_assets.library.publishing.publication import (
    Publication,
    Published,
    carried_over,
    publish,
    published_tables,
)
from spectrafuse_assets.parallel import Runner, prefetch
from spectrafuse_assets.progress import track
from spectrafuse_assets.store.ledger import PartitionRecord, Table
from spectrafuse_assets.store.partition import METADATA_FILE
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

_MEMBERS_PER_GROUP = 32_768
_MEMBERS_PER_READ = 16 * _MEMBERS_PER_GROUP


class _Task(NamedTuple):
    view: PartitionView
    record: PartitionRecord
    table: Table
    folder: Path


def publish_tables(head: Snapshot, runner: Runner) -> Publication:
    """Writes the partitions that have changed since the last time, or have been damaged since."""
    home, previous = head.home, published_tables(head.home)

    def write(folder: Path) -> list[Published]:
        current = {(record.partition, record.round) for record in head.partitions()}
        same = {}
        if previous:
            source, repair = previous.folder(home), previous.round == head.number
            same = {
                each.partition: each
                for each in previous.files
                if (each.partition, each.round) in current
                and carried_over(each, source, folder, repair=repair)
            }
        changed = [record for record in head.partitions() if record.partition not in same]
        return [*same.values(), *write_tables(head, changed, folder, runner)]

    return publish(home, "tables", head.number, write)


def write_tables(
    snapshot: Snapshot, records: list[PartitionRecord], folder: Path, runner: Runner
) -> list[Published]:
    # The largest first, so that it does not end up running alone.
    records = sorted(records, key=lambda record: -record.figures.members)
    tables: tuple[Table, ...] = ("clusters", "members")
    tasks = [_Task(snapshot.view(r.partition), r, t, folder) for r in records for t in tables]
    checksums = list(runner.map(_write_table, tasks))
    for record in records:  # of workers that died
        remove_leftovers(folder / record.partition.kind.db_folder / record.partition.folder)
    return [
        Published(
            partition=record.partition,
            round=record.round,
            checksums=checksums[2 * number] | checksums[2 * number + 1],
            entries=record.figures.clusters,
        )
        for number, record in enumerate(records)
    ]


def _write_table(task: _Task) -> dict[str, str]:
    partition, figures = task.record.partition, task.record.figures
    kind = partition.kind
    if task.table == "clusters":
        file, schema, total = METADATA_FILE, kind.metadata_schema, figures.clusters
        parts = task.view.cluster_batches()
    else:
        file, schema, total = kind.membership_file, kind.membership_schema, figures.members
        parts = _members(task.view, task.record.member_slots)
    name = f"{kind.db_folder}/{partition.folder}/{file}"
    with (
        syncing_behind((task.folder / name).parent),
        table_writer(task.folder / name, schema) as writer,
        track(f"Publishing the {task.table} of {partition.folder}", total) as advance,
    ):
        for part in prefetch(conform(each, schema) for each in parts):
            writer.write_table(part, _MEMBERS_PER_GROUP)
            advance(len(part))
    sync(task.folder / name)  # here, which on Dask is not the publishing host
    return {name: checksum(task.folder / name)}


def _members(view: PartitionView, slots: int) -> Iterator[pa.Table]:
    row, schema = pl.col("member_row"), view.partition.kind.membership_schema
    for start in range(0, slots, _MEMBERS_PER_READ):
        some = view.members().filter(row >= start, row < start + _MEMBERS_PER_READ)
        members = some.select(row, *schema.names).collect()
        order = members["member_row"].arg_sort()
        for first in range(0, len(order), _MEMBERS_PER_GROUP):
            yield conform(members[order[first : first + _MEMBERS_PER_GROUP]], schema)
