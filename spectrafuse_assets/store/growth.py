"""What a round appends to a partition: its new members, and the clusters that gain one.

The clusters are cut into slabs by m/z, each a task of bounded memory. A slab reads its new
spectra, and the rows of its own clusters and their members, and nothing else of the DB.
"""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.peaks import offsets_of, spans
from spectrafuse_assets.formats.tables import RowReader, among, read_column, scan, write_frame
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import ConsensusSettings
from spectrafuse_assets.store import statistics
from spectrafuse_assets.store.clusters import (
    ClusterMaker,
    maker_columns,
    new_cluster_ids,
    partition_columns,
)
from spectrafuse_assets.store.commit import Draft, Slab
from spectrafuse_assets.store.figures import Tally, tallied_columns
from spectrafuse_assets.store.log_view import LogView, members_range
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.segments import (
    Change,
    SegmentWriter,
    cluster_keys,
    edit_of,
    segment_schema,
    with_member_keys,
)

MEMBERS_PER_SLAB = 150_000


class Arrivals(NamedTuple):
    """Spectra of one table, and the cluster that each goes to."""

    table: Path  # has `bins`, and the columns of a member that are not among `constants`
    cluster_rows: NDArray[np.int32]  # -1 for one that is a member already
    constants: dict[str, Any]


class Growth(NamedTuple):
    partition: Partition
    settings: ConsensusSettings
    arrivals: list[Arrivals]
    project_accession: str | None
    prior_clusters: list[Path]  # tables of `prior_columns` that hold those that grow
    # For new clusters that take an old ID: `cluster_row`, `cluster_id` and `round_created`.
    heirs: pl.DataFrame | None = None


@dataclass(frozen=True)
class _Task:
    clusters: Path  # `cluster_row`, `first_member_row`, and an heir's columns
    arrivals: Path  # `table`, `position` and `cluster_row`
    tables: list[tuple[Path, dict[str, Any]]]
    prior: LogView | None
    prior_clusters: Path | None  # those of this slab
    maker: ClusterMaker
    writer: SegmentWriter
    # Until the past has been corrected, a founding USI is a member, and cannot found again.
    may_repeat_ids: bool
    is_reclustering: bool


def prior_columns(kind: Kind) -> list[str]:
    """What is needed of a cluster that grows."""
    ranges = ["mz", "low_mz", "high_mz"]
    consensus = ["bins", "precursor_mz", "segment", "peak_start"]
    return [*tallied_columns(kind), "cluster_id", "round_created", *ranges, *consensus]


def grow(draft: Draft, growths: Sequence[Growth], runner: Runner) -> int:
    """Returns the number of prior clusters that grew."""
    state = draft.state
    corrected = any(r.action not in ("add", "adopt") for r in state.manifest.history)
    may_repeat_ids = corrected or state.partitions() != draft.parent.partitions()
    plans, grown = [], 0
    for growth in growths:
        is_there = growth.partition in draft.partitions
        prior = state.log_view(growth.partition) if is_there else None
        slots = prior.record.cluster_slots if prior else 0
        assigned = np.concatenate([each.cluster_rows for each in growth.arrivals])
        changed, gains = np.unique(assigned[assigned >= 0], return_counts=True)
        grown += int(np.searchsorted(changed, slots))
        tasks = list(_plan(draft, growth, prior, changed, gains, may_repeat_ids))
        plans.append((tasks, int((changed >= slots).sum()), int(gains.sum())))

    every_task = [task for tasks, _, _ in plans for task in tasks]
    slabs = []
    with track("Merging into the DB", len(every_task)) as advance:
        for slab in runner.map(_grow, every_task):
            slabs.append(slab)
            advance(1)
    for growth, (tasks, new_clusters, new_members) in zip(growths, plans, strict=True):
        own, slabs = slabs[: len(tasks)], slabs[len(tasks) :]
        draft.extend(
            growth.partition,
            own,
            edit_of(draft.number),
            project_accession=growth.project_accession,
            new_clusters=new_clusters,
            new_members=new_members,
        )
    return grown


def _plan(
    draft: Draft,
    growth: Growth,
    prior: LogView | None,
    changed: NDArray[np.int32],
    gains: NDArray[np.int64],
    may_repeat_ids: bool,
) -> Iterator[_Task]:
    sizes, mz = gains.copy(), np.zeros(len(changed), np.float32)
    positions = [
        np.flatnonzero(each.cluster_rows >= 0).astype(np.int32) for each in growth.arrivals
    ]
    places = []
    for each, rows in zip(growth.arrivals, positions, strict=True):
        places.append(np.searchsorted(changed, each.cluster_rows[rows]).astype(np.int32))
        mz[places[-1]] = read_column(each.table, "corrected_mz" if growth.heirs is None else "mz")[
            rows
        ]
    grown = int(np.searchsorted(changed, prior.record.cluster_slots)) if prior else 0
    if grown:
        is_grown = among("cluster_row", changed[:grown], pl.Int32())
        old = scan(growth.prior_clusters).filter(is_grown).sort("cluster_row").collect()
        sizes[:grown] += old["member_count"].to_numpy()
        mz[:grown] = old["mz"].to_numpy()

    # The published order of new members is by cluster, and then by rank.
    first_rows = offsets_of(gains)[:-1] + (prior.record.member_slots if prior else 0)
    by_mz = np.argsort(mz, kind="stable")
    cuts = list(spans(sizes[by_mz], MEMBERS_PER_SLAB))
    slab_of = np.empty(len(changed), np.int32)
    slab_of[by_mz] = np.repeat(np.arange(len(cuts)), [b - a for a, b in cuts])
    arrivals = pl.concat(
        pl.DataFrame(
            {"position": rows, "cluster_row": changed[at], "slab": slab_of[at]}
        ).with_columns(table=pl.lit(number, pl.Int32))
        for number, (rows, at) in enumerate(zip(positions, places, strict=True))
    ).partition_by("slab", as_dict=True, include_key=False)
    maker = ClusterMaker(growth.partition, growth.settings, draft.peaks)
    for slab, (a, b) in enumerate(cuts):
        own = np.sort(by_mz[a:b])
        clusters = pl.DataFrame({"cluster_row": changed[own], "first_member_row": first_rows[own]})
        if growth.heirs is not None:
            clusters = clusters.join(growth.heirs, "cluster_row", "left", maintain_order="left")
        stem = draft.scratch / uuid.uuid4().hex
        own_old = own[own < grown]
        yield _Task(
            write_frame(stem.with_suffix(".clusters"), clusters),
            write_frame(stem.with_suffix(".arrivals"), arrivals.pop((slab,))),
            [(each.table, each.constants) for each in growth.arrivals],
            prior,
            write_frame(stem.with_suffix(".prior"), old[own_old]) if len(own_old) else None,
            maker,
            draft.writer,
            may_repeat_ids,
            growth.heirs is not None,
        )


def _grow(task: _Task) -> Slab:
    kind, number = task.maker.partition.kind, task.writer.round
    plan, added = scan(task.clusters).collect(), _arrivals(task)
    members = added.select(*maker_columns(kind), "bins").with_row_index("arrival")
    old = None
    if task.prior and task.prior_clusters:
        old = scan(task.prior_clusters).collect()
        members = pl.concat([members, _members(task.prior, old)], how="diagonal")
    ranked = statistics.rank(members, kind)
    clusters = _named(task, task.maker.rows(ranked), plan, old).with_columns(
        round_changed=number, edit=edit_of(number)
    )

    order = ranked["arrival"].drop_nulls().to_numpy()
    place = np.searchsorted(plan["cluster_row"].to_numpy(), added["cluster_row"].to_numpy())
    gains = np.bincount(place, minlength=len(plan))
    member_rows = np.empty(len(added), np.int64)
    member_rows[order] = np.repeat(
        plan["first_member_row"].to_numpy() - offsets_of(gains)[:-1], gains
    ) + np.arange(len(added))
    added = with_member_keys(added).with_columns(
        clusters["cluster_id"].gather(place),
        **partition_columns(task.maker.partition),
        member_row=member_rows,
        edit=edit_of(number),
        change=Change.NEW.value,
    )
    lost = [] if old is None else [Tally.of(old, kind, -1)]
    return Slab(
        task.writer.write(kind, "clusters", clusters),
        task.writer.write(kind, "members", added),
        Tally.sum([*lost, Tally.of(clusters, kind)]),
    )


def _arrivals(task: _Task) -> pl.DataFrame:
    schema = segment_schema(task.maker.partition.kind, "members")
    parts = []
    for (number,), rows in scan(task.arrivals).collect().group_by("table", maintain_order=True):
        path, constants = task.tables[number]
        table = RowReader(path)
        present = table.footer.schema.to_arrow_schema().names
        part = table.take(
            rows["position"].to_numpy(), [n for n in present if n in {*schema, "bins"}]
        )
        values = (pl.lit(value, schema[name]).alias(name) for name, value in constants.items())
        parts.append(part.with_columns(rows["cluster_row"], *values))
    added = pl.concat(parts, how="diagonal")
    if "mz" in added.columns:
        return added
    return added.with_columns(mz=pl.col("corrected_mz").cast(pl.Float32))


def _members(prior: LogView, clusters: pl.DataFrame) -> pl.DataFrame:
    rows = clusters["cluster_row"].to_numpy()
    found = prior.member_log.having("cluster_row", rows, members_range(clusters))
    members = found.select(maker_columns(prior.partition.kind)).collect()
    if len(members) != clusters["member_count"].cast(pl.Int64).sum():
        raise StoreError(
            f"the members of {prior.partition.folder} in {prior.root} are not as many as its "
            "clusters say, so no round was committed: run `spectrafuse verify`"
        )
    # The member that is the consensus has its cluster's bins, so its peaks need not be read.
    same = ["cluster_row", "segment", "peak_start", "corrected_mz"]
    known = clusters.rename({"precursor_mz": "corrected_mz"}).select(*same, "bins")
    return members.join(known, same, "left")


def _named(
    task: _Task, clusters: pl.DataFrame, plan: pl.DataFrame, old: pl.DataFrame | None
) -> pl.DataFrame:
    """Prior clusters come first, since their rows are the lowest."""
    partition, number = task.maker.partition, task.writer.round
    grown = 0 if old is None else len(old)
    usis, salt = clusters["representative_usi"][grown:], f"\tround {number}"
    ids = new_cluster_ids(partition, usis, salt if task.is_reclustering else "")
    if task.prior and task.may_repeat_ids:
        keys = cluster_keys(ids)
        taken = task.prior.cluster_log.having("key", keys.to_numpy()).select("key").collect()
        if len(taken):
            ids = ids.zip_with(
                ~keys.is_in(taken["key"].implode()), new_cluster_ids(partition, usis, salt)
            )
    names = ids.to_frame().with_columns(round_created=pl.lit(number, pl.Int32))
    if task.is_reclustering:
        names = names.select(pl.coalesce(plan[name], name) for name in names.columns)
    if old is not None:
        names = pl.concat([old.select(names.columns), names])
    change = pl.when(pl.int_range(pl.len()) < grown).then(Change.CHANGED.value)
    return clusters.hstack(names).with_columns(
        cluster_keys(names["cluster_id"]), change=change.otherwise(Change.NEW.value)
    )
