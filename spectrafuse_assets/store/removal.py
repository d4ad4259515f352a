"""Taking datasets out of a DB: their members retire, and their clusters are made anew."""

import uuid
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from spectrafuse_assets.formats.identifiers import text_keys
from spectrafuse_assets.formats.peaks import spans
from spectrafuse_assets.formats.tables import among, scan, write_frame
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.progress import track
from spectrafuse_assets.store import growth, statistics
from spectrafuse_assets.store.claims import live_claims
from spectrafuse_assets.store.clusters import ClusterMaker, maker_columns
from spectrafuse_assets.store.commit import Draft, Slab
from spectrafuse_assets.store.figures import Tally, tallied_columns
from spectrafuse_assets.store.ledger import DatasetRecord
from spectrafuse_assets.store.log import MzRange
from spectrafuse_assets.store.log_view import LogView, members_range
from spectrafuse_assets.store.segments import STORED_AT, Change, SegmentWriter, edit_of
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.spectra import PEAKS_FILE, PeakWriter

_STAND_IN = [*STORED_AT, "corrected_mz"]
_PEAKS_PER_COPY = 4_000_000


@dataclass
class Removal:
    members: int = 0
    clusters_changed: int = 0
    retired: list[pl.DataFrame] = field(default_factory=list)  # of each slab
    inherited: Counter[str] = field(default_factory=Counter)  # members that stay, by new dataset
    heirs: list[DatasetRecord] = field(default_factory=list)  # of those that were in no round

    @property
    def clusters_retired(self) -> int:
        return sum(map(len, self.retired))


@dataclass(frozen=True)
class _Task:
    fates: Path  # of the datasets' members: `member_row`, `cluster_row`, `heir` and `STORED_AT`
    view: LogView
    within: MzRange
    maker: ClusterMaker
    writer: SegmentWriter


def dataset_names(head: Snapshot) -> list[str]:
    """All that can be withdrawn: also datasets that made no round, and adopted projects."""
    names = {each.name for each in head.manifest.datasets}
    names |= {claim.dataset.name for claim in live_claims(head.home, head.manifest)}
    return sorted(names | adopted_projects(head))


def adopted_projects(head: Snapshot) -> set[str]:
    if not any(record.adopted_from for record in head.manifest.history):
        return set()
    adopted = (view.members().filter(pl.col("dataset").is_null()) for view in head.views())
    tables = (each.select("project_accession").unique().collect() for each in adopted)
    return {project for table in tables for project in table.to_series()}


def brought_by(names: Sequence[str]) -> pl.Expr:
    """An adopted DB has no datasets, so its members go by their project."""
    return pl.coalesce("dataset", "project_accession").is_in(names)


def remove_datasets(
    draft: Draft, names: Sequence[str], runner: Runner, *, purged: Collection[str] = ()
) -> Removal:
    """Members that stay get a copy of their peaks where those are of a `purged` source file."""
    head, removal = draft.parent, Removal()
    heirs = _Heirs(head, names)
    doomed = [at for at, each in enumerate(head.manifest.segments) if each.source in purged]
    is_doomed = pl.col("segment").is_in(doomed).fill_null(False)
    sources = set(doomed)
    for record in head.partitions():
        view = head.log_view(record.partition)
        own = view.member_log.rows().filter(
            brought_by(names) | is_doomed if doomed else brought_by(names)
        )
        holder = pl.when(~brought_by(names)).then("dataset").alias("heir")
        columns = own.select("member_row", "cluster_row", "usi", holder, *STORED_AT)
        parts = [heirs.of(batch) for batch in columns.collect_batches()]
        if not sum(map(len, parts)):
            continue
        fates = pl.concat(parts)
        sources.update(fates["segment"].drop_nulls().unique())
        removal.members += fates["heir"].null_count()
        removal.inherited.update(dict(fates["heir"].drop_nulls().value_counts().iter_rows()))
        fates = _with_own_peaks(draft, fates, is_doomed)
        tasks, slabs = _plan(draft, view, fates), []
        with track(f"Withdrawing from {record.partition.folder}", len(tasks)) as advance:
            for slab, changed, retired in runner.map(_remove, tasks):
                slabs.append(slab)
                removal.clusters_changed += changed
                removal.retired.append(retired)
                advance(1)
        draft.extend(record.partition, slabs, edit_of(draft.number, removal=True), shrinks=True)
    draft.released |= sources - _pointed_at(draft.state, sources)
    removal.heirs = heirs.records(removal.inherited)
    return removal


class _Heirs:
    """The datasets that stay, and brought some of the same spectra."""

    def __init__(self, head: Snapshot, names: Sequence[str]) -> None:
        claims = [c for c in live_claims(head.home, head.manifest) if c.dataset.name not in names]
        self._in_rounds = [each for each in head.manifest.datasets if each.name not in names]
        self._claimants = {claim.dataset.name: claim.dataset for claim in claims}
        tables = [scan(c.keys).with_columns(heir=pl.lit(c.dataset.name)) for c in claims]
        nothing = pl.LazyFrame(schema={"key": pl.UInt64, "heir": pl.String})
        self._by_key = pl.concat([nothing, *tables]).unique("key", keep="first").collect()
        # Format 1 filed no claims, but its ledger knows who brought the same file.
        holders = {
            source.sha384: dataset.name
            for dataset in reversed(self._in_rounds)
            for source in dataset.sources
            if source.duplicate_of and dataset.name not in self._claimants
        }
        segments = enumerate(head.manifest.segments)
        self._by_file = {
            at: holders[each.source] for at, each in segments if each.source in holders
        }

    def of(self, members: pl.DataFrame) -> pl.DataFrame:
        heir = pl.lit(None, pl.String)
        if len(self._by_key):
            keys = pl.DataFrame({"key": text_keys(members["usi"])})
            heir = pl.lit(keys.join(self._by_key, "key", "left", maintain_order="left")["heir"])
        by_file = pl.col("segment").replace_strict(
            self._by_file, default=None, return_dtype=pl.String
        )
        return members.drop("usi").with_columns(heir=pl.coalesce("heir", heir, by_file))

    def records(self, inherited: Counter[str]) -> list[DatasetRecord]:
        known = {each.name for each in self._in_rounds}
        return [
            each.model_copy(
                update={
                    "added": (count := min(inherited[name], each.already_present)),
                    "already_present": each.already_present - count,
                    "warnings": [],
                }
            )
            for name, each in self._claimants.items()
            if inherited[name] and name not in known
        ]


def _with_own_peaks(draft: Draft, fates: pl.DataFrame, is_doomed: pl.Expr) -> pl.DataFrame:
    moves = pl.col("heir").is_not_null() & is_doomed
    if (moving := fates.filter(moves)).is_empty():
        return fates
    folder = draft.scratch / uuid.uuid4().hex
    folder.mkdir()
    with PeakWriter(folder / PEAKS_FILE) as copy:
        parts = spans(moving["peak_count"].to_numpy(), _PEAKS_PER_COPY)
        starts = np.concatenate([copy.append(draft.peaks(moving[a:b])) for a, b in parts])
    segment = pl.lit(draft.add_peaks("inherited", folder), pl.Int32)
    return pl.concat(
        [fates.filter(~moves), moving.with_columns(segment=segment, peak_start=starts)]
    )


def _pointed_at(state: Snapshot, segments: set[int]) -> set[int]:
    is_one = among("segment", np.array(sorted(segments)), pl.Int32())
    views = [state.log_view(record.partition) for record in state.partitions()]
    tables = [log.rows() for view in views for log in (view.member_log, view.cluster_log)]
    found = (table.filter(is_one).select("segment").unique().collect() for table in tables)
    return {segment for table in found for segment in table["segment"]}


def _plan(draft: Draft, view: LogView, fates: pl.DataFrame) -> list[_Task]:
    touched = view.take(fates["cluster_row"].unique(), ["cluster_row", "member_count", "mz"])
    touched = touched.sort("mz")
    settings = draft.parent.manifest.settings[view.partition.kind]
    maker = ClusterMaker(view.partition, settings, draft.peaks)
    tasks = []
    for a, b in spans(touched["member_count"].to_numpy(), growth.MEMBERS_PER_SLAB):
        own = fates.join(touched[a:b], "cluster_row", "semi")
        path = write_frame(draft.scratch / uuid.uuid4().hex, own)
        tasks.append(
            _Task(path, view, (touched[a, "mz"], touched[b - 1, "mz"]), maker, draft.writer)
        )
    return tasks


def _remove(task: _Task) -> tuple[Slab, int, pl.DataFrame]:
    """Also returns how many clusters changed, and those that retired."""
    view, kind, number = task.view, task.view.partition.kind, task.writer.round
    fates = scan(task.fates).collect()
    rows = fates["cluster_row"].unique().sort()
    identity = ["cluster_row", "cluster_id", "key", "round_created"]
    others = [
        *tallied_columns(kind)[1:],
        "mz",
        "low_mz",
        "high_mz",
        "species",
        "instrument",
        "charge",
    ]
    old = view.take(rows, [*identity, *others], task.within)
    log = view.member_log.having("cluster_row", rows.to_numpy(), members_range(old))
    before = log.select("member_row", "adopted_cluster", *maker_columns(kind)).collect()

    leaving = before.join(fates.filter(pl.col("heir").is_null()), "member_row", "semi")
    updates = _updates(before, leaving, fates.drop_nulls("heir"))
    staying = before.join(leaving, "member_row", "anti").update(
        updates.drop("dataset"), on="member_row"
    )
    moved = updates.join(before, ["member_row", *STORED_AT], "anti", nulls_equal=True)
    moved = before.join(moved, "member_row", "semi")
    affected = pl.concat([leaving["cluster_row"], moved["cluster_row"]]).unique()
    old = old.filter(pl.col("cluster_row").is_in(affected.implode()))
    staying = staying.join(old, "cluster_row", "semi")
    retired = old.join(staying, "cluster_row", "anti")

    remade = [_as_adopted(view, staying)]
    if len(rest := staying.join(remade[0], "cluster_row", "anti")):
        made = task.maker.rows(statistics.rank(rest, kind))
        remade.append(made.join(old.select(identity), "cluster_row"))
    changed = pl.concat(remade, how="diagonal_relaxed").with_columns(round_changed=number)
    rewritten = log.filter(among("member_row", updates["member_row"], pl.Int64())).collect()
    tables = {
        "clusters": (changed, retired.select("cluster_row", "mz")),
        "members": (rewritten.update(updates, on="member_row"), leaving.select("member_row", "mz")),
    }
    files = [
        task.writer.write(kind, table, _edited(*frames, number))  # type: ignore[arg-type]
        for table, frames in tables.items()
    ]
    slab = Slab(files[0], files[1], Tally.sum([Tally.of(old, kind, -1), Tally.of(changed, kind)]))
    return slab, len(changed), retired.select("cluster_id", "species", "instrument", "charge")


def _updates(members: pl.DataFrame, leaving: pl.DataFrame, inherited: pl.DataFrame) -> pl.DataFrame:
    """New values for members that stay, by `member_row`; null where the old one holds."""
    updates = inherited.select("member_row", *STORED_AT, dataset="heir").with_columns(
        corrected_mz=pl.lit(None, pl.Float64)
    )
    # The consensus of an adopted cluster is all that its members have, so it is handed on.
    stand_ins = leaving.drop_nulls(["adopted_cluster", "segment"]).select(
        "adopted_cluster", *_STAND_IN
    )
    if stand_ins.is_empty():
        return updates
    kind_columns = [name for name in (statistics.PEP, statistics.QVALUE) if name in members]
    rest = members.join(leaving, "member_row", "anti").drop_nulls("adopted_cluster")
    next_best = rest.sort(*kind_columns, "usi", nulls_last=True).unique(
        "adopted_cluster", keep="first"
    )
    handed = next_best.select("member_row", "adopted_cluster").join(stand_ins, "adopted_cluster")
    both = pl.concat([handed.drop("adopted_cluster"), updates], how="diagonal")
    return both.group_by("member_row").agg(pl.all().drop_nulls().first())


def _as_adopted(view: LogView, members: pl.DataFrame) -> pl.DataFrame:
    """The first rows of the clusters that are again just what an adopted DB held."""
    adopted = members.group_by("cluster_row").agg(
        member_count=pl.len().cast(pl.Int32), is_whole=pl.col("adopted_cluster").is_not_null().all()
    )
    adopted = adopted.filter("is_whole")
    first = view.cluster_log.versions().filter(
        among("cluster_row", adopted["cluster_row"], pl.Int32()), change=Change.NEW.value
    )
    return first.collect().join(adopted, ["cluster_row", "member_count"], "semi")


def _edited(changed: pl.DataFrame, retired: pl.DataFrame, number: int) -> pl.DataFrame:
    parts = [
        changed.with_columns(change=Change.CHANGED.value),
        retired.with_columns(change=Change.RETIRED.value),
    ]
    return pl.concat(parts, how="diagonal").with_columns(edit=edit_of(number, removal=True))
