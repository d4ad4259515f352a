"""Finding clusters and members by any name that they have, reading as little as possible."""

import hashlib
import re
import uuid
from pathlib import Path
from typing import NamedTuple

import polars as pl

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptidoform import bare_sequence, normalise, parse
from spectrafuse_assets.formats.usi import Usi, parse_usi
from spectrafuse_assets.readers.sdrf import run_stem
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.tables import PartitionFiles, scan

CONSENSUS_ARRAYS = ["consensus_mz_array", "consensus_intensity_array"]

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_CHARGE_SUFFIX = re.compile(r"/\+?([0-9]{1,3})$")
_MAX_SCAN = 2**31 - 1
_SIEVED_RESIDUES = 10


class NotFound(SpectraFuseError):
    """The DB holds nothing of that name."""


class Member(NamedTuple):
    files: PartitionFiles
    row: pl.DataFrame  # one row of the membership and its index


class Found(NamedTuple):
    kind_of_id: str
    clusters: list[tuple[PartitionFiles, pl.Series]]  # each partition's cluster rows
    member: Member | None = None  # the one that a USI names


def find(snapshot: Snapshot, text: str) -> Found:
    """The clusters of a cluster ID, an MSP `clusterID`, a USI or a peptide."""
    text = text.strip().removeprefix("clusterID=")
    if text.startswith("mzspec:"):
        members = members_of_usi(snapshot, text)
        return Found("USI", [(files, row["cluster_row"]) for files, row in members], members[0])
    is_uuid = _UUID.fullmatch(text.lower())
    # The IDs of an adopted DB are labels, which can repeat between partitions.
    is_named = pl.col("cluster_id").is_in([text, text.lower()] if is_uuid else [text])
    named = [(files, _rows_where(files.metadata, is_named)) for files in partition_files(snapshot)]
    if clusters := [(files, rows) for files, rows in named if len(rows)]:
        return Found("cluster ID", clusters)
    if is_uuid and (clusters := _clusters_of_msp_id(snapshot, uuid.UUID(text))):
        return Found("MSP clusterID", clusters)
    if not is_uuid and (clusters := _clusters_of_peptide(snapshot, text)):
        return Found("peptide", clusters)
    raise NotFound(f"{snapshot.home.root} has no cluster, MSP clusterID or peptide {text!r}")


def members_of_usi(snapshot: Snapshot, text: str) -> list[Member]:
    """The members that a USI can mean, best first. It may leave out the peptide or the charge."""
    wanted = parse_usi(text)
    members = []
    for files in partition_files(snapshot):
        if wanted.charge in (None, files.partition.charge) and wanted.scan <= _MAX_SCAN:
            rows = _rows_where(files.membership, pl.col("scan") == wanted.scan)
            usis = read_rows(files.membership, rows, ["usi"])["usi"]
            answers = [usi == text or _answers(parse_usi(usi), wanted) for usi in usis]
            rows = rows.filter(pl.Series(answers, dtype=pl.Boolean))
            members += [Member(files, row) for row in read_members(files, rows).iter_slices(1)]
    if not members:
        raise NotFound(f"{snapshot.home.root} has no spectrum {text.strip()}")
    return sorted(members, key=lambda member: _preference(member.row.row(0, named=True), text))


def members_of_clusters(files: PartitionFiles, cluster_rows: pl.Series) -> pl.DataFrame:
    is_member = pl.col("cluster_row").is_in(cluster_rows.cast(pl.Int32).implode())
    return read_members(files, _rows_where(files.member_index, is_member))


def stored_peaks(snapshot: Snapshot, member: pl.DataFrame) -> Peaks:
    if member["fingerprint"].item() is None:
        raise NotFound(
            f"{member['usi'].item()} is a member of cluster {member['cluster_id'].item()}, but it "
            "came with an adopted DB, which holds no member spectra"
        )
    return snapshot.peaks(member)


def partition_files(snapshot: Snapshot, kind: Kind | None = None) -> list[PartitionFiles]:
    return [snapshot.files(record.partition) for record in snapshot.partitions(kind)]


def member_columns(kind: Kind) -> list[str]:
    """What users see of a member."""
    proteins = ["proteins"] if kind is Kind.IDENTIFIED else []
    return [*kind.membership_schema.names, "round", "dataset", "retention_time", *proteins]


def cluster_fields(files: PartitionFiles, rows: pl.Series) -> pl.DataFrame:
    names = files.partition.kind.metadata_schema.names
    return read_rows(files.metadata, rows, [name for name in names if name not in CONSENSUS_ARRAYS])


def read_members(files: PartitionFiles, rows: pl.Series) -> pl.DataFrame:
    return read_rows(files.membership, rows).hstack(read_rows(files.member_index, rows))


def read_rows(path: Path, rows: pl.Series, columns: list[str] | None = None) -> pl.DataFrame:
    """The given rows, once each and in the file's order. Other row groups are not read.

    Not `formats.tables.take_rows`: PyArrow's `take` imports pandas, at half a second.
    """
    table = scan(path).select(columns or pl.all())
    if rows.is_empty():
        return table.clear().collect()
    wanted = pl.col("_row").is_in(rows.cast(pl.get_index_type()).implode())
    return table.with_row_index("_row").filter(wanted).drop("_row").collect()


def _rows_where(path: Path, condition: pl.Expr) -> pl.Series:
    return scan(path).with_row_index("_row").filter(condition).select("_row").collect().to_series()


def _answers(stored: Usi, wanted: Usi) -> bool:
    """Other resources write a run with or without its file type."""
    return (
        (stored.collection, stored.scan_id) == (wanted.collection, wanted.scan_id)
        and run_stem(stored.run) == run_stem(wanted.run)
        and (not wanted.peptidoform or parse(stored.peptidoform or "") == parse(wanted.peptidoform))
    )


def _preference(member: dict, text: str) -> tuple:
    pep, usi = member.get("posterior_error_probability"), member["usi"]
    return not usi.startswith(text.strip()), member["fingerprint"] is None, pep is None, pep, usi


def _clusters_of_msp_id(
    snapshot: Snapshot, msp_id: uuid.UUID
) -> list[tuple[PartitionFiles, pl.Series]]:
    partitions = partition_files(snapshot, Kind.IDENTIFIED)
    for files in partitions:
        if len(rows := _rows_hashing_to(msp_id, files.cluster_index, "representative_usi")):
            return [(files, rows)]
    # The MSP of an earlier round names a cluster after a member that has since been outranked.
    for files in partitions:
        if len(rows := _rows_hashing_to(msp_id, files.membership, "usi")):
            return [(files, read_rows(files.member_index, rows, ["cluster_row"]).to_series())]
    return []


def _rows_hashing_to(msp_id: uuid.UUID, path: Path, column: str) -> pl.Series:
    """Loading the compiled UUID5 takes longer than hashlib needs for a million USIs."""
    names = pl.lit(uuid.NAMESPACE_URL.bytes) + pl.col(column).fill_null("").cast(pl.Binary)
    sha1, start, first = hashlib.sha1, msp_id.bytes[:6], 0
    for batch in scan(path).select(names).collect_batches():
        for row, name in enumerate(batch.to_series().to_list(), first):
            digest = sha1(name).digest()
            if digest[:6] == start and uuid.UUID(bytes=digest[:16], version=5) == msp_id:
                return pl.Series([row])
        first += len(batch)
    return pl.Series(dtype=pl.Int64)


def _clusters_of_peptide(snapshot: Snapshot, text: str) -> list[tuple[PartitionFiles, pl.Series]]:
    """Every cluster with a member of that peptide. A bare sequence stands for all its forms."""
    suffix = _CHARGE_SUFFIX.search(text)
    text = _CHARGE_SUFFIX.sub("", text)
    text = text.upper() if text.isalpha() and text.islower() else text
    peptide = parse(text)
    if not peptide.sequence:
        return []
    comparable = normalise if peptide.modifications else bare_sequence
    wanted = comparable(pl.Series([text])).item()
    # A quick first sieve that passes every spelling.
    residues = peptide.sequence[:_SIEVED_RESIDUES]
    has_residues = pl.col("peptidoform").str.contains(r"(?:[^A-Z].*)?".join(residues))
    clusters = []
    for files in partition_files(snapshot, Kind.IDENTIFIED):
        if not suffix or int(suffix[1]) == files.partition.charge:
            members = scan(files.membership).select("peptidoform").with_row_index("row")
            near = members.filter(has_residues).collect()
            rows = near["row"].filter(comparable(near["peptidoform"]) == wanted)
            if len(rows):
                in_clusters = read_rows(files.member_index, rows, ["cluster_row"]).to_series()
                clusters.append((files, in_clusters))
    return clusters
