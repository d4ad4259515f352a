"""`spectrafuse compact`: one segment for each partition, and no file that nothing needs."""

from typing import NamedTuple

from spectrafuse_assets.library.publishing import writing
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.steps.cleanup import remove_old_intermediates
from spectrafuse_assets.store import manifests
from spectrafuse_assets.store.compaction import Merge, drop_old_rounds, merge
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.shadow import remove_old_shadows
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.sweeping import sweep


class Compaction(NamedTuple):
    segments_before: int
    segments_after: int
    rounds_removed: list[int]
    written_bytes: int
    freed_bytes: int
    waiting_bytes: int  # unneeded, but kept for readers that may be open


def compact(
    home: Home, runner: Runner, *, keep_rounds: int | None = None, at_once: bool = False
) -> Compaction:
    with writing(home):
        before = Snapshot.head(home)
        removed = []
        if before.number:
            removed = drop_old_rounds(
                home, manifests.stored_round(home, before.number), keep_rounds
            )
        # A single segment can hold rows that only the removed rounds saw.
        fewest = 1 if removed else 2
        records = [each for each in before.partitions() if len(each.segments) >= fewest]
        merge(home, [Merge(each.partition, each.segments) for each in records], runner)
        after = Snapshot.head(home)
        remove_old_intermediates(after)
        remove_old_shadows(home)
        swept = sweep(home, at_once=at_once)
    old = {file for record in before.partitions() for file in record.files}
    new = {file for record in after.partitions() for file in record.files} - old
    counts = (sum(len(record.segments) for record in each.partitions()) for each in (before, after))
    return Compaction(next(counts), next(counts), removed, sum(file.size for file in new), *swept)
