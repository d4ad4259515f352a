"""Reclustering the partitions whose members may change places: one, or one species and charge."""

import uuid
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.dat import DatWriter, unpack_bins
from spectrafuse_assets.formats.files import remove
from spectrafuse_assets.formats.tables import read_column, scan
from spectrafuse_assets.maintenance.recluster import heirs, staging
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.steps import merged_windows
from spectrafuse_assets.steps.maracluster_tsv.listing import save_listing
from spectrafuse_assets.steps.maracluster_tsv.places import Places
from spectrafuse_assets.steps.maracluster_tsv.windows import cluster_in_windows
from spectrafuse_assets.store.commit import Draft
from spectrafuse_assets.store.growth import Arrivals, Growth, grow
from spectrafuse_assets.store.log_view import LogView
from spectrafuse_assets.store.partition import Partition
from spectrafuse_assets.store.segments import STORED_AT


class Reclustering:
    """Counts and retired IDs add up over the groups of one round."""

    def __init__(self, draft: Draft, runner: Runner) -> None:
        self._draft, self._runner = draft, runner
        self.counts: Counter[str] = Counter()
        self.retired: list[pl.DataFrame] = []

    def recluster(self, views: list[LogView], settings: Settings) -> None:
        draft, folder = self._draft, self._draft.scratch / uuid.uuid4().hex
        folder.mkdir()
        tables = self._stage(views, settings, folder)
        arrivals = {
            partition: self._cluster(folder / str(place), partition, paths, settings)
            for place, (partition, paths) in enumerate(tables.items())
        }
        old = pl.concat(
            view.cluster_log.rows()
            .select(staging.old_cluster(place), "key", "member_count", "round_created")
            .collect()
            for place, view in enumerate(views)
        )
        shared = _shared_members(list(arrivals.values()))
        matched = heirs.match(shared.join(old, "old"))
        sizes = shared.group_by("new").agg(size=pl.col("members").sum())
        is_kept = (pl.col("members") == pl.col("member_count")) & (
            pl.col("members") == pl.col("size")
        )
        self.counts["changed"] += len(matched) - len(matched.join(sizes, "new").filter(is_kept))

        for view in views:
            del draft.partitions[view.partition]
        inherited = _with_columns_of(matched, "old", views, ["cluster_id"])
        growths = [
            Growth(
                partition,
                settings,
                own,
                views[0].record.project_accession,
                [],
                inherited.filter(pl.col("new") // (1 << 32) == place).select(
                    "cluster_id", "round_created", cluster_row=_row("new")
                ),
            )
            for place, (partition, own) in enumerate(arrivals.items())
        ]
        grow(draft, growths, self._runner)
        gone = old.join(matched, "old", "anti").select("old")
        self.retired.append(_retired(gone, shared, views, [*map(draft.state.log_view, arrivals)]))
        remove(folder)

    def _stage(
        self, views: list[LogView], settings: Settings, folder: Path
    ) -> dict[Partition, list[Path]]:
        first = views[0].partition
        before = self._draft.parent.manifest.settings[first.kind]
        tasks = [
            staging.Task(view, place, file, before, settings, folder)
            for place, view in enumerate(views)
            for file, _ in view.member_log.files
        ]
        tables = []
        with track(f"Reading the members of {first.folder}", len(tasks)) as advance:
            for some in self._runner.map(staging.stage, tasks):
                tables += some
                advance(1)
        names = sorted({table.instrument for table in tables})
        named = {name: first.model_copy(update={"instrument": name}) for name in names}
        spellings = [*self._draft.partitions, *named.values()]
        by_partition = defaultdict(list)
        for table in tables:
            partition = named[table.instrument]
            if partition.identity == first.identity:
                partition = first
            else:
                partition = partition.spelled_like([p for p in spellings if p.kind is first.kind])
            by_partition[partition].append(table.path)
            self.counts["unknown_instruments"] += table.unknown_instruments
            self.counts["uncorrected"] += table.uncorrected
        return dict(sorted(by_partition.items(), key=lambda item: item[0].key))

    def _cluster(
        self, stem: Path, partition: Partition, tables: list[Path], settings: Settings
    ) -> list[Arrivals]:
        """Adopted members have no peaks, and go where the one that has their consensus goes."""
        has_peaks = pl.col("segment").is_not_null()
        keys = []
        with DatWriter(stem) as dat:
            for path in tables:
                rows = scan(path).filter(has_peaks).select("mz", "bins", "key").collect()
                titles = pl.repeat("", len(rows), eager=True)
                dat.append(
                    partition.charge, rows["mz"].to_numpy(), unpack_bins(rows["bins"]), titles
                )
                keys.append(rows["key"].to_numpy())
        all_keys = np.concatenate(keys)
        is_clustered = scan(tables).select(has_peaks).collect().to_series().to_numpy()
        save_listing(stem, np.empty((2, 0), np.int32), all_keys, is_clustered)
        places = None
        if settings.scorer == "high-res":
            stored = scan(tables).filter(has_peaks).select(STORED_AT).collect()
            places = Places.write(stem, stored, self._draft.peaks.folders)
        windows = cluster_in_windows(
            stem,
            all_keys,
            0,
            settings,
            self._runner,
            instrument=partition.instrument,
            places=places,
        )
        self.counts["fallbacks"] += windows.fallbacks
        merged_windows.merge(stem)
        assigned = merged_windows.cluster_rows(stem, 0)
        if not is_clustered.all():
            assigned = _with_followers(assigned, tables)
        ends = np.cumsum([scan(path).select(pl.len()).collect().item() for path in tables])
        parts = np.split(assigned, ends[:-1])
        return [Arrivals(path, rows, {}) for path, rows in zip(tables, parts, strict=True)]


def _with_followers(assigned: NDArray[np.int32], tables: list[Path]) -> NDArray[np.int32]:
    members = scan(tables).select("adopted_cluster").collect().with_columns(row=assigned)
    leader = pl.col("row").max().over("adopted_cluster")
    rows = members.select(pl.when(pl.col("row") < 0).then(leader).otherwise("row"))
    return rows.to_series().to_numpy()


def _shared_members(partitions: list[list[Arrivals]]) -> pl.DataFrame:
    """How many `members` each `old` and each `new` cluster have in common."""
    parts = [
        pl.DataFrame({"old": read_column(each.table, "old"), "new": each.cluster_rows})
        .group_by("old", pl.col("new").cast(pl.Int64) + (place << 32))
        .agg(members=pl.len().cast(pl.Int32))
        for place, arrivals in enumerate(partitions)
        for each in arrivals
    ]
    return pl.concat(parts).group_by("old", "new").sum()


def _row(side: str) -> pl.Expr:
    return (pl.col(side) % (1 << 32)).cast(pl.Int32)


def _with_columns_of(
    pairs: pl.DataFrame, side: str, views: list[LogView], columns: list[str]
) -> pl.DataFrame:
    parts = (pairs.filter(pl.col(side) // (1 << 32) == place) for place in range(len(views)))
    return pl.concat(
        part.hstack(view.take(part.select(_row(side)).to_series(), columns))
        for part, view in zip(parts, views, strict=True)
    )


def _retired(
    gone: pl.DataFrame, shared: pl.DataFrame, before: list[LogView], after: list[LogView]
) -> pl.DataFrame:
    pairs = _with_columns_of(shared.join(gone, "old"), "new", after, ["cluster_id"])
    ranked = pairs.sort("members", "cluster_id", descending=[True, False])
    successors = ranked.group_by("old").agg(successors="cluster_id")
    named = _with_columns_of(gone, "old", before, ["cluster_id", "species", "instrument", "charge"])
    return named.join(successors, "old", "left").drop("old")
