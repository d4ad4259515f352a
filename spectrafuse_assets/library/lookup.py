"""Finding clusters and members by any name that they have, reading as little as possible."""

import re
import uuid
from typing import NamedTuple

import polars as pl

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.formats.identifiers import uuid5
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptidoform import bare_sequence, normalise, parse
from spectrafuse_assets.formats.usi import Usi, parse_usi
from spectrafuse_assets.readers.sdrf import run_stem
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import CONSENSUS_ARRAYS, PartitionView

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_CHARGE_SUFFIX = re.compile(r"/\+?([0-9]{1,3})$")
_MAX_SCAN = 2**31 - 1
_SIEVED_RESIDUES = 10


class NotFound(SpectraFuseError):
    """The DB holds nothing of that name."""


class Member(NamedTuple):
    view: PartitionView
    row: pl.DataFrame  # one row of the membership and its index


class Found(NamedTuple):
    kind_of_id: str
    clusters: list[tuple[PartitionView, pl.Series]]  # each partition's cluster rows
    member: Member | None = None  # the one that a USI names


def find(snapshot: Snapshot, text: str) -> Found:
    """The clusters of a cluster ID, an MSP `clusterID`, a USI or a peptide."""
    text = text.strip().removeprefix("clusterID=")
    if text.startswith("mzspec:"):
        members = members_of_usi(snapshot, text)
        return Found("USI", [(view, row["cluster_row"]) for view, row in members], members[0])
    is_uuid = _UUID.fullmatch(text.lower())
    # The IDs of an adopted DB are labels, which can repeat between partitions.
    is_named = pl.col("cluster_id").is_in([text, text.lower()] if is_uuid else [text])
    named = [(view, _rows(view.clusters().filter(is_named))) for view in snapshot.views()]
    if clusters := [(view, rows) for view, rows in named if len(rows)]:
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
    for view in snapshot.views():
        if wanted.charge in (None, view.partition.charge) and wanted.scan <= _MAX_SCAN:
            rows = view.members().filter(pl.col("scan") == wanted.scan).collect()
            answers = [usi == text or _answers(parse_usi(usi), wanted) for usi in rows["usi"]]
            rows = rows.filter(pl.Series(answers, dtype=pl.Boolean))
            members += [Member(view, row) for row in rows.iter_slices(1)]
    if not members:
        raise NotFound(f"{snapshot.home.root} has no spectrum {text.strip()}")
    return sorted(members, key=lambda member: _preference(member.row.row(0, named=True), text))


def stored_peaks(snapshot: Snapshot, member: pl.DataFrame) -> Peaks:
    if member["fingerprint"].item() is None:
        raise NotFound(
            f"{member['usi'].item()} is a member of cluster {member['cluster_id'].item()}, but it "
            "came with an adopted DB, which holds no member spectra"
        )
    return snapshot.peaks(member)


def member_columns(kind: Kind) -> list[str]:
    """What users see of a member."""
    proteins = ["proteins"] if kind is Kind.IDENTIFIED else []
    return [*kind.membership_schema.names, "round", "dataset", "retention_time", *proteins]


def cluster_columns(kind: Kind) -> list[str]:
    """What users see of a cluster, apart from its peaks."""
    return [name for name in kind.metadata_schema.names if name not in CONSENSUS_ARRAYS]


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
) -> list[tuple[PartitionView, pl.Series]]:
    # The MSP of an earlier round may name a cluster after a member that has since been outranked.
    for view in snapshot.views(Kind.IDENTIFIED):
        for table, column in ((view.clusters(), "representative_usi"), (view.members(), "usi")):
            for batch in table.select("cluster_row", column).collect_batches():
                if len(
                    found := batch.filter(uuid5(uuid.NAMESPACE_URL, batch[column]) == str(msp_id))
                ):
                    return [(view, found["cluster_row"].head(1))]
    return []


def _rows(table: pl.LazyFrame) -> pl.Series:
    return table.select("cluster_row").collect().to_series()


def _clusters_of_peptide(snapshot: Snapshot, text: str) -> list[tuple[PartitionView, pl.Series]]:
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
    for view in snapshot.views(Kind.IDENTIFIED):
        if not suffix or int(suffix[1]) == view.partition.charge:
            near = (
                view.members().filter(has_residues).select("peptidoform", "cluster_row").collect()
            )
            if len(rows := near["cluster_row"].filter(comparable(near["peptidoform"]) == wanted)):
                clusters.append((view, rows))
    return clusters
