"""Merging a partition's segments, so that it has few of them. The caller holds the store's lock.

Rows carry their edit, so a merged segment serves every round that its parts served. Each manifest
is whole by itself, and is rewritten by itself: a kill leaves some on the parts and some on the
merged segment, which reads the same.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from spectrafuse_assets.formats.files import remove, sync
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.progress import track
from spectrafuse_assets.store import manifests
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import PartitionRecord, SegmentFile, Table, TableSegment
from spectrafuse_assets.store.log import Log, MzRange
from spectrafuse_assets.store.manifests import StoredRound
from spectrafuse_assets.store.partition import Partition
from spectrafuse_assets.store.segments import SegmentWriter, round_of, table_segment
from spectrafuse_assets.store.sweeping import is_due, sweep

_ROWS_PER_FILE = 200_000
_SAMPLE_STEP = 100
_TABLES: tuple[Table, ...] = ("clusters", "members")


class Merge(NamedTuple):
    partition: Partition
    segments: list[TableSegment]


class _Task(NamedTuple):
    log: Log
    within: MzRange
    writer: SegmentWriter
    kept_edits: list[int]
    # Rows of the other edits stay if one of these rounds still sees them.
    witnesses: list[tuple[Log, list[int]]]


def tidy(home: Home, keep_rounds: int | None, runner: Runner) -> None:
    """After a round: let old rounds go if asked to, and merge the segments that have piled up."""
    if not (number := manifests.head_number(home)):
        return
    head = manifests.stored_round(home, number)
    dropped = drop_old_rounds(home, head, keep_rounds)
    piles = [Merge(each.partition, piled_up(each)) for each in head.partitions]
    merges = [each for each in piles if each.segments]
    merge(home, merges, runner)
    if dropped or merges or is_due(home):
        sweep(home)


def drop_old_rounds(home: Home, head: StoredRound, keep: int | None) -> list[int]:
    """Keeps the head's last `keep` rounds, and rolled-back ones until a new round replaces them."""
    if keep is None:
        return []
    wanted = head.lineage[-keep:]
    old = [n for n in manifests.kept_rounds(home) if n < head.number and n not in wanted]
    for number in old:
        remove(home.manifest(number))
    return old


def piled_up(record: PartitionRecord) -> list[TableSegment]:
    """The latest segments, from the first that is at most half as large as all that follow it.

    So a row is rewritten about log3(rounds) times, and at most twice as many segments remain.
    """
    sizes = [sum(file.rows for file in segment.files) for segment in record.segments]
    for first, size in enumerate(sizes[:-1]):
        # A little slack, or rounds of nearly one size would wait for a fourth.
        if 1.8 * size <= sum(sizes[first + 1 :]):
            return record.segments[first:]
    return []


def merge(home: Home, merges: Sequence[Merge], runner: Runner) -> None:
    """Also drops the rows that no kept round sees. The replaced files are left to `sweep`."""
    if not merges:
        return
    kept = manifests.kept_rounds(home)
    first = min(round_of(edit) for _, parts in merges for part in parts for edit in part.holds)
    rounds = [manifests.stored_round(home, number) for number in kept if number >= first]
    writer = SegmentWriter(home.root, home.segments, manifests.head_number(home))
    merged: dict[str, TableSegment] = {}
    for each in merges:
        whole = _merged(each, rounds, set(kept), writer, runner)
        merged |= dict.fromkeys((part.name for part in each.segments), whole)
    sync(home.segments)
    for stored in rounds:
        records = [_repointed(record, merged) for record in stored.partitions]
        if any(new is not old for new, old in zip(records, stored.partitions, strict=True)):
            manifests.save_round(home, stored.model_copy(update={"partitions": records}))


def _merged(
    merge: Merge, rounds: list[StoredRound], kept: set[int], writer: SegmentWriter, runner: Runner
) -> TableSegment:
    root, kind = writer.root, merge.partition.kind
    # Whole, since rounds of another lineage may want other edits of them.
    parts: list[TableSegment] = []
    for part in merge.segments:
        # After an interrupted merge, two segments can hold one edit. It is taken from the one
        # that this round reads it from.
        others = {e for other in merge.segments if other is not part for e in other.edits}
        others |= {edit for earlier in parts for edit in earlier.edits}
        parts.append(part.model_copy(update={"edits": sorted(set(part.holds) - others)}))
    holds = sorted(edit for part in parts for edit in part.edits)
    kept_edits = [edit for edit in holds if round_of(edit) in kept]
    witnesses = _earliest_users(merge, rounds) if kept_edits != holds else []
    tasks = []
    for table in _TABLES:
        log = Log.of(root, kind, table, parts)
        seen = [
            (Log.of(root, kind, table, each), [edit for part in each for edit in part.edits])
            for each in witnesses
        ]
        tasks += [_Task(log, within, writer, kept_edits, seen) for within in _ranges(log)]
    files: dict[Table, list[SegmentFile]] = {table: [] for table in _TABLES}
    with track(f"Merging the segments of {merge.partition.folder}", len(tasks)) as advance:
        for task, written in zip(tasks, runner.map(_merge_range, tasks), strict=True):
            files[task.log.table] += written
            advance(1)
    return table_segment(files["clusters"], files["members"], holds)


def _earliest_users(merge: Merge, rounds: list[StoredRound]) -> list[list[TableSegment]]:
    """A row of a removed round that any kept round sees, the first one after it sees too."""
    names = {part.name for part in merge.segments}
    users = {
        stored.number: (stored.lineage[-2:-1], record.segments)
        for stored in rounds
        for record in stored.partitions
        if names & {part.name for part in record.segments}
    }
    return [segments for parent, segments in users.values() if users.keys().isdisjoint(parent)]


def _ranges(log: Log) -> list[MzRange]:
    """Without gaps or overlaps, and of about one file each."""
    cuts = np.empty(0, np.float32)
    if sum(file.rows for file, _ in log.files) > _ROWS_PER_FILE:
        sample = log.versions().select("mz").gather_every(_SAMPLE_STEP).collect()["mz"].sort()
        step = max(1, _ROWS_PER_FILE // _SAMPLE_STEP)
        cuts = np.unique(sample.to_numpy()[step::step])
    edges = np.array([-np.inf, *cuts, np.inf], np.float32)
    return [(float(low), float(np.nextafter(high, low))) for low, high in pairwise(edges)]


def _merge_range(task: _Task) -> list[SegmentFile]:
    edit = pl.col("edit")
    is_seen = pl.any_horizontal(
        edit.is_in(task.kept_edits),
        *(edit.is_in(edits) & log.is_newest() for log, edits in task.witnesses),
    )
    rows = task.log.versions(task.within).collect().filter(is_seen)
    return task.writer.write(task.log.kind, task.log.table, rows)


def _repointed(record: PartitionRecord, merged: dict[str, TableSegment]) -> PartitionRecord:
    if merged.keys().isdisjoint(part.name for part in record.segments):
        return record
    segments: dict[str, TableSegment] = {}
    for part in record.segments:
        whole = merged.get(part.name, part)
        earlier = segments[whole.name].edits if whole.name in segments else []
        segments[whole.name] = whole.model_copy(update={"edits": sorted([*earlier, *part.edits])})
    return record.model_copy(update={"segments": list(segments.values())})
