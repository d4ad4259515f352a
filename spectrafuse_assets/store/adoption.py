"""Copying a DB of the Nextflow pipeline into the store, as a round of its own."""

from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from spectrafuse_assets.clustering.screening import tidy_peaks
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.dat import pack_bins
from spectrafuse_assets.formats.files import remove
from spectrafuse_assets.formats.peaks import list_lengths
from spectrafuse_assets.formats.tables import batches, conform, scan
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.store import statistics
from spectrafuse_assets.store.clusters import bins_of
from spectrafuse_assets.store.commit import Draft, Slab
from spectrafuse_assets.store.existing import ExistingDatabase, ExistingPartition
from spectrafuse_assets.store.figures import Tally
from spectrafuse_assets.store.integrity import shared_usi_faults
from spectrafuse_assets.store.segments import (
    Change,
    adopted_keys,
    cluster_keys,
    edit_of,
    with_member_keys,
)
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.spectra import PEAKS_FILE, PeakWriter
from spectrafuse_assets.store.view import CONSENSUS_ARRAYS

_CLUSTERS_PER_FILE = 32_768
_MEMBERS_PER_FILE = 200_000


def adopt(existing: ExistingDatabase, head: Snapshot, settings: Settings) -> Snapshot:
    """The caller holds the store's lock."""
    with Draft(head) as draft, track("Adopting the existing DB", len(existing.partitions)) as done:
        for each in existing.partitions:
            try:
                _adopt_partition(each, draft)
            except (pa.ArrowException, pl.exceptions.PolarsError) as error:
                raise InputError(f"{each.metadata.parent} cannot be adopted: {error}") from error
            done(1)
        kind = existing.partitions[0].partition.kind
        if faults := shared_usi_faults(draft.state.views(kind)):
            raise InputError(f"{existing.root} cannot be adopted: {faults[0]}")
        record = draft.record("adopt", settings, adopted_from=str(existing.root))
        return draft.commit(record, {kind: settings})


def _adopt_partition(existing: ExistingPartition, draft: Draft) -> None:
    kind, edit = existing.partition.kind, edit_of(draft.number)
    ids, members = _read_keys(existing)
    ranked = statistics.rank(members, kind)
    clusters = ids.join(
        statistics.summarise(ranked, kind), on="cluster_row", how="left", maintain_order="left"
    ).select(
        "cluster_row",
        pl.col("member_count", "project_count").fill_null(0),
        pl.col("source_datasets").fill_null([]),
        representative_usi=pl.coalesce("representative_usi", "cluster_id"),
        round_created=draft.number,
        round_changed=draft.number,
    )
    scratch = draft.scratch / "consensus"
    slabs, stand_ins = _copy_clusters(existing, clusters, draft, scratch)
    segment = draft.add_peaks("adopted", scratch)
    remove(scratch)

    is_first = np.zeros(len(members), bool)
    is_first[ranked.filter(pl.col("cluster_row").is_first_distinct())["member_row"]] = True
    for number, batch in enumerate(batches(existing.membership, _MEMBERS_PER_FILE)):
        own = members.slice(number * _MEMBERS_PER_FILE, len(batch))["member_row", "cluster_row"]
        places = stand_ins[own["cluster_row"]].with_columns(segment=segment)
        stands_in = pl.Series(is_first[own["member_row"]])
        rows = pl.DataFrame(conform(batch, kind.membership_schema)).hstack(own)
        rows = with_member_keys(rows).with_columns(
            *places.select(pl.when(stands_in).then(pl.all()).name.keep()),
            adopted_keys(existing.partition, rows["cluster_id"]),
            mz=places["corrected_mz"],
            round=draft.number,
            edit=edit,
            change=Change.NEW.value,
        )
        slabs.append(Slab([], draft.writer.write(kind, "members", rows), Tally()))
    draft.extend(
        existing.partition,
        slabs,
        edit,
        project_accession=str(members["project_accession"].max() or "adopted"),
        new_clusters=len(clusters),
        new_members=len(members),
    )


def _read_keys(existing: ExistingPartition) -> tuple[pl.DataFrame, pl.DataFrame]:
    as_text = pl.col("cluster_id").cast(pl.String)
    ids = scan(existing.metadata).select(as_text).with_row_index("cluster_row").collect()
    ids = ids.cast({"cluster_row": pl.Int32})
    kind = existing.partition.kind
    columns = [n for n in statistics.membership_columns(kind) if n in kind.membership_schema.names]
    table = scan(existing.membership).select(as_text, *columns, misfit=pl.lit(None, pl.Boolean))
    members = table.with_row_index("member_row").collect()
    _require_unique(ids["cluster_id"], existing.metadata)
    _require_unique(members["usi"], existing.membership)
    if members["project_accession"].has_nulls():
        raise InputError(f"{existing.membership}: a member has no project_accession")
    members = members.join(ids, on="cluster_id", how="left", maintain_order="left")
    if len(orphans := members.filter(pl.col("cluster_row").is_null())):
        raise InputError(
            f"{existing.membership}: {len(orphans):,} members are of clusters that "
            f"{existing.metadata.name} lacks, such as {orphans['cluster_id'][0]!r}"
        )
    return ids, members


def _require_unique(values: pl.Series, path: Path) -> None:
    if len(wrong := values.filter(values.is_duplicated() | values.is_null())):
        raise InputError(f"{path}: {values.name} {wrong[0]!r} is empty or stands more than once")


def _copy_clusters(
    existing: ExistingPartition, clusters: pl.DataFrame, draft: Draft, scratch: Path
) -> tuple[list[Slab], pl.DataFrame]:
    """Also stores each consensus, and returns where: it stands in for the members' spectra."""
    partition = existing.partition
    scratch.mkdir()
    slabs, places = [], []
    with PeakWriter(scratch / PEAKS_FILE) as store:
        for number, batch in enumerate(batches(existing.metadata, _CLUSTERS_PER_FILE)):
            ours = clusters.slice(number * _CLUSTERS_PER_FILE, len(batch))
            columns = {"is_reused_cluster": np.ones(len(batch), bool)} | {
                name: table[name]
                for table in (batch, ours.to_arrow())
                for name in table.column_names
            }
            table = conform(pa.table(columns), partition.kind.metadata_schema)
            precursor_mz = table["precursor_mz"].to_numpy()
            if not (np.isfinite(precursor_mz) & (precursor_mz > 0)).all():
                raise InputError(f"{existing.metadata}: a cluster has no valid precursor_mz")
            arrays = [table[name] for name in CONSENSUS_ARRAYS]
            if not np.array_equal(list_lengths(arrays[0]), list_lengths(arrays[1])):
                raise InputError(f"{existing.metadata}: a cluster's peak arrays differ in length")
            peaks, _ = tidy_peaks(*arrays)
            rows = pl.DataFrame(table)
            rows = rows.with_columns(
                *ours,
                cluster_keys(rows["cluster_id"]),
                pack_bins(bins_of(peaks, precursor_mz, partition.charge)),
                **dict.fromkeys(("mz", "low_mz", "high_mz"), pl.col("precursor_mz")),
                edit=edit_of(draft.number),
                change=Change.NEW.value,
            )
            written = draft.writer.write(partition.kind, "clusters", rows)
            slabs.append(Slab(written, [], Tally.of(rows, partition.kind)))
            place = {"peak_start": store.append(peaks), "peak_count": peaks.lengths}
            places.append(pl.DataFrame(place | {"corrected_mz": precursor_mz}))
    return slabs, pl.concat(places)
