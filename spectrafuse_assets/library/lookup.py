"""Finding clusters and members by any name that they have, reading as little as possible."""

import re
import uuid
from typing import Any, NamedTuple

import polars as pl

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptidoform import bare_sequence, normalise, parse
from spectrafuse_assets.formats.usi import Usi, parse_usi, usi_readings
from spectrafuse_assets.readers.sdrf import run_stem
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.retired import retired_in
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds
from spectrafuse_assets.store.view import CONSENSUS_ARRAYS, PartitionView

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_CHARGE_SUFFIX = re.compile(r"/\+?([0-9]{1,3})$")
_MAX_SCAN = 2**31 - 1


class NotFound(SpectraFuseError):
    """The DB holds nothing of that name."""


class Retired(NotFound):
    """The cluster ID was in use once."""

    def __init__(self, cluster_id: str, round: int, reason: str, successors: list[str]) -> None:
        self.cluster_id, self.round, self.reason = cluster_id, round, reason
        self.successors = successors
        went = f"Its successors: {', '.join(successors)}" if successors else "It has no successor."
        super().__init__(f"Cluster {cluster_id} was retired in round {round}: {reason}. {went}")

    @property
    def facts(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("cluster_id", "round", "reason", "successors")
        }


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
    ids = [text, text.lower()] if is_uuid else [text]
    named = [(view, view.clusters_named(ids)) for view in snapshot.views()]
    if clusters := [(view, rows) for view, rows in named if len(rows)]:
        return Found("cluster ID", clusters)
    if is_uuid and (clusters := _clusters_of_msp_id(snapshot, uuid.UUID(text))):
        return Found("MSP clusterID", clusters)
    if not is_uuid and (clusters := _clusters_of_peptide(snapshot, text)):
        return Found("peptide", clusters)
    raise retired(snapshot, ids[-1]) or NotFound(
        f"{snapshot.home.root} has no cluster, MSP clusterID or peptide {text!r}"
    )


def retired(snapshot: Snapshot, cluster_id: str) -> Retired | None:
    """What became of an ID that is not in use."""
    for record in reversed(snapshot.manifest.history):
        rows = retired_in(snapshot.home, record).filter(cluster_id=cluster_id).collect()
        if len(rows):
            reason = f"its last members left with {', '.join(record.withdrawn)}"
            if record.action != "withdraw":
                reason = (
                    "the DB was reclustered"
                    if record.action == "recluster"
                    else f"that round {record.summary}"
                )
            successors = rows["successors"].explode().drop_nulls().to_list()
            return Retired(cluster_id, record.number, reason, successors)
    return _rolled_back(snapshot, cluster_id)


def _rolled_back(snapshot: Snapshot, cluster_id: str) -> Retired | None:
    """An ID of a round that this one does not descend from. Later rounds' IDs are just unknown."""
    home, seen = snapshot.home, set(snapshot.manifest.lineage)
    is_head = snapshot.number == Snapshot.head(home).number
    for number in reversed(kept_rounds(home)):
        if number in seen or (number > snapshot.number and not is_head):
            continue
        other = Snapshot.of_round(home, number)
        undone = [each for each in other.manifest.history if each.number not in seen]
        seen.update(each.number for each in undone)
        is_there = any(len(view.clusters_named([cluster_id])) for view in other.views())
        tables = (retired_in(home, each).filter(cluster_id=cluster_id) for each in undone)
        if is_there or any(len(table.collect()) for table in tables):
            return Retired(cluster_id, number, "it is of a round that was rolled back", [])
    return None


def members_of_usi(snapshot: Snapshot, text: str) -> list[Member]:
    """The members that a USI can mean, best first. It may leave out the peptide or the charge."""
    members: dict[str, Member] = {}
    for wanted in usi_readings(text):
        found = [each for view in snapshot.views() for each in _members_for(view, wanted, text)]
        for member in sorted(
            found, key=lambda each: _preference(each.row.row(0, named=True), text)
        ):
            members.setdefault(member.row["usi"].item(), member)
    if not members:
        raise NotFound(f"{snapshot.home.root} has no spectrum {text.strip()}")
    return list(members.values())


def _members_for(view: PartitionView, wanted: Usi, text: str) -> list[Member]:
    if wanted.charge not in (None, view.partition.charge) or wanted.scan > _MAX_SCAN:
        return []
    near = view.members().filter(scan=wanted.scan).select("usi", "member_row").collect()
    rows = [row for usi, row in near.rows() if usi == text or _answers(parse_usi(usi), wanted)]
    return [Member(view, row) for row in view.members_at(rows).iter_slices(1)] if rows else []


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
    for view in snapshot.views(Kind.IDENTIFIED):
        if len(rows := view.cluster_of_msp_id(msp_id)):
            return [(view, rows)]
    return []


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
    clusters = []
    for view in snapshot.views(Kind.IDENTIFIED):
        if not suffix or int(suffix[1]) == view.partition.charge:
            near = (
                view.members_near(peptide.sequence).select("peptidoform", "cluster_row").collect()
            )
            if len(rows := near["cluster_row"].filter(comparable(near["peptidoform"]) == wanted)):
                clusters.append((view, rows))
    return clusters
