"""Copying a DB of the Nextflow pipeline into the store, as a round of its own."""

from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import xxhash

from spectrafuse_assets.clustering.screening import tidy_peaks
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import checksum
from spectrafuse_assets.formats.tables import batches, conform, scan, table_writer
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.store import statistics
from spectrafuse_assets.store.clusters import CLUSTERS_PER_GROUP, bins_column
from spectrafuse_assets.store.commit import Draft
from spectrafuse_assets.store.existing import ExistingDatabase, ExistingPartition
from spectrafuse_assets.store.figures import seal
from spectrafuse_assets.store.integrity import shared_usi_faults
from spectrafuse_assets.store.ledger import PartitionRecord, Segment
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.spectra import PEAKS_FILE, PeakWriter
from spectrafuse_assets.store.tables import (
    CLUSTER_INDEX,
    MEMBER_INDEX,
    MEMBERS_PER_GROUP,
    PartitionFiles,
)


def adopt(existing: ExistingDatabase, head: Snapshot, settings: Settings) -> Snapshot:
    """The caller holds the store's lock."""
    with Draft(head) as draft, track("Adopting the existing DB", len(existing.partitions)) as done:
        records = []
        for each in existing.partitions:
            try:
                records.append(_adopt_partition(each, draft))
            except (pa.ArrowException, pl.exceptions.PolarsError) as error:
                raise InputError(f"{each.metadata.parent} cannot be adopted: {error}") from error
            done(1)
        built = [PartitionFiles(draft.folder, record.partition) for record in records]
        if faults := shared_usi_faults(built):
            raise InputError(f"{existing.root} cannot be adopted: {faults[0]}")
        kind = existing.partitions[0].partition.kind
        return draft.commit(records, {kind: settings}, adopted_from=str(existing.root))


def _adopt_partition(existing: ExistingPartition, draft: Draft) -> PartitionRecord:
    kind = existing.partition.kind
    target = PartitionFiles(draft.folder, existing.partition)
    ids, members = _read_keys(existing)
    ranked = statistics.rank(members, kind)
    clusters = ids.join(
        statistics.summarise(ranked, kind), on="cluster_row", how="left", maintain_order="left"
    ).select(
        pl.col("member_count", "project_count").fill_null(0),
        pl.col("source_datasets").fill_null([]),
        representative_usi=pl.coalesce("representative_usi", "cluster_id"),
        round_created=draft.number,
        round_changed=draft.number,
    )
    scratch = draft.folder / "consensus"
    stand_ins = _copy_clusters(existing, target, clusters, scratch)
    peaks_checksum = checksum(scratch / PEAKS_FILE)
    name = f"adopted/{xxhash.xxh64_hexdigest(peaks_checksum.encode())}"
    segment = draft.add_segment(Segment(name=name, checksums={PEAKS_FILE: peaks_checksum}), scratch)
    (scratch / PEAKS_FILE).unlink()
    scratch.rmdir()

    first_members = ranked.filter(pl.col("cluster_row").is_first_distinct())
    places = stand_ins[first_members["cluster_row"]].with_columns(
        first_members["row"], segment=segment
    )
    index = members.select("row", "cluster_row").join(
        places, on="row", how="left", maintain_order="left"
    )
    absent = [name for name in MEMBER_INDEX.names if name not in index.columns]
    index = index.with_columns(**dict.fromkeys(absent)).with_columns(round=draft.number)
    with table_writer(target.member_index, MEMBER_INDEX) as writer:
        writer.write_table(conform(index, MEMBER_INDEX), MEMBERS_PER_GROUP)
    with table_writer(target.membership, kind.membership_schema) as writer:
        for batch in batches(existing.membership, MEMBERS_PER_GROUP):
            writer.write_table(conform(batch, kind.membership_schema))
    return seal(target, draft.number, str(members["project_accession"].max() or "adopted"))


def _read_keys(existing: ExistingPartition) -> tuple[pl.DataFrame, pl.DataFrame]:
    as_text = pl.col("cluster_id").cast(pl.String)
    ids = scan(existing.metadata).select(as_text).with_row_index("cluster_row").collect()
    ids = ids.cast({"cluster_row": pl.Int32})
    columns = statistics.membership_columns(existing.partition.kind)
    members = scan(existing.membership).select(as_text, *columns).with_row_index("row").collect()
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
    existing: ExistingPartition, target: PartitionFiles, clusters: pl.DataFrame, scratch: Path
) -> pl.DataFrame:
    """Also stores each consensus, and returns where: it stands in for the members' spectra."""
    schema = existing.partition.kind.metadata_schema
    scratch.mkdir()
    places = []
    with (
        table_writer(target.metadata, schema) as metadata,
        table_writer(target.cluster_index, CLUSTER_INDEX) as index,
        PeakWriter(scratch / PEAKS_FILE) as store,
    ):
        for number, batch in enumerate(batches(existing.metadata, CLUSTERS_PER_GROUP)):
            ours = clusters.slice(number * CLUSTERS_PER_GROUP, len(batch)).to_arrow()
            columns = {"is_reused_cluster": np.ones(len(batch), bool)} | {
                name: table[name] for table in (batch, ours) for name in table.column_names
            }
            rows = conform(pa.table(columns), schema)
            precursor_mz = rows["precursor_mz"].to_numpy()
            if not (np.isfinite(precursor_mz) & (precursor_mz > 0)).all():
                raise InputError(f"{existing.metadata}: a cluster has no valid precursor_mz")
            peaks, _ = tidy_peaks(rows["consensus_mz_array"], rows["consensus_intensity_array"])
            bins = bins_column(peaks, precursor_mz, existing.partition.charge)
            metadata.write_table(rows)
            index.write_table(conform(ours.append_column("bins", bins), CLUSTER_INDEX))
            place = {"peak_start": store.append(peaks), "peak_count": peaks.lengths}
            places.append(pl.DataFrame(place | {"corrected_mz": precursor_mz}))
    return pl.concat(places)
