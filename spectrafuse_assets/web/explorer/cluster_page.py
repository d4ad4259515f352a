"""A cluster's page, its plot and its downloads."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from spectrafuse_assets.formats.identifiers import peak_fingerprints
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptidoform import bare_sequence, normalise, parse
from spectrafuse_assets.library import details, lookup
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds
from spectrafuse_assets.web.annotated import Trace
from spectrafuse_assets.web.cluster_plot import cluster_plot, consensus_trace, member_trace
from spectrafuse_assets.web.explorer.queries import ClusterQuery
from spectrafuse_assets.web.explorer.results import for_pages
from spectrafuse_assets.web.explorer.site import Paging
from spectrafuse_assets.web.mirror_plot import MirrorPlot

_WIDTHS = (1102, 348)  # what the page leaves the plot on a desk, and at 390 pixels
_MEMBERS_PER_PAGE = 50
_MOST_PEPTIDOFORMS, _MOST_PROTEINS = 50, 12


@dataclass(frozen=True)
class StoredCluster:
    """All that the store says of a cluster. It holds no file, so it can be remembered."""

    partition: Partition
    fields: dict[str, Any]
    members: pl.DataFrame  # best first
    consensus: Peaks
    rounds: list[dict[str, Any]]


def read_cluster(snapshot: Snapshot, cluster_id: str) -> list[StoredCluster]:
    """One for each partition that has this ID."""
    named = ((view, view.clusters_named([cluster_id])) for view in snapshot.views())
    rows = [(view, own) for view, own in named if len(own)]
    return [
        StoredCluster(
            each.view.partition,
            for_pages(each.fields, each.view.partition),
            each.members,
            each.view.consensus([each.row]),
            each.rounds(snapshot),
        )
        for each in details.read_clusters(lookup.Found("cluster ID", rows))
    ]


def retired_cluster(snapshot: Snapshot, cluster_id: str) -> dict[str, Any] | None:
    if not (retired := lookup.retired(snapshot, cluster_id)):
        return None
    # A round that was rolled back still holds its clusters.
    parents = {record.number: record.parent for record in snapshot.manifest.history}
    last = parents.get(retired.round, retired.round)
    return retired.facts | {"last_round": last if last in kept_rounds(snapshot.home) else None}


class ClusterPage:
    def __init__(self, snapshot: Snapshot, cluster: StoredCluster, query: ClusterQuery) -> None:
        self.cluster, self.query = cluster, query
        self.window = query.min_mz, query.max_mz
        self.rank = cluster.members["usi"].index_of(query.member) if query.member else None
        self.member: Trace | None = None
        self.no_member = ""  # why the one that was asked for is not drawn
        if self.rank is not None:
            try:
                self.member = member_trace(snapshot, cluster.members[self.rank])
            except lookup.NotFound as error:
                self.no_member = str(error)
        elif query.member:
            self.no_member = f"{query.member} is not a member of this cluster"

    def plot(self) -> MirrorPlot:
        cluster = self.cluster
        return cluster_plot(cluster.fields, cluster.consensus, self.member, self.query.ppm)

    def values(self) -> dict[str, Any]:
        members, plot = self.cluster.members, self.plot()
        asked = self.query.page
        if self.rank is not None and "page" not in self.query.model_fields_set:
            asked = self.rank // _MEMBERS_PER_PAGE + 1
        paging = Paging.of(len(members), _MEMBERS_PER_PAGE, asked)
        identified = self.cluster.partition.kind is Kind.IDENTIFIED
        own_peaks = int(peak_fingerprints(self.cluster.consensus)[0])
        before, after = self._neighbours(own_peaks)
        return {
            "cluster": self.cluster.fields,
            "partition": self.cluster.partition,
            "identified": identified,
            "rounds": self.cluster.rounds,
            "spectra": plot.spectra,
            "svgs": [plot.svg(width, self.window, live=True) for width in _WIDTHS],
            "mirrored": self.member and self.query.member,
            "no_member": self.no_member,
            "own_peaks": own_peaks,
            "is_consensus": self.rank is not None
            and members["fingerprint"][self.rank] == own_peaks,
            "before": before,
            "after": after,
            "paging": paging,
            "members": members[paging.rows].to_dicts(),
            "peptidoforms": _peptidoforms(self.cluster) if identified else [],
            "most_peptidoforms": _MOST_PEPTIDOFORMS,
            "proteins": _proteins(self.cluster) if identified else [],
            "most_proteins": _MOST_PROTEINS,
        }

    def consensus_mgf(self) -> str:
        fields = self.cluster.fields
        trace = consensus_trace(fields, self.cluster.consensus)
        title = f"cluster_id={fields['cluster_id']} members={fields['member_count']}"
        return _mgf(trace._replace(title=title), fields["precursor_mz"])

    def member_mgf(self) -> str:
        if self.member is None or self.rank is None:
            raise lookup.NotFound(self.no_member or "The address names no member")
        row = self.cluster.members.row(self.rank, named=True)
        return _mgf(self.member, row["precursor_mz"], row["scan"], row["retention_time"])

    def _neighbours(self, own_peaks: int) -> tuple[str | None, str | None]:
        """The members next above and below the mirrored one that differ from the consensus."""
        usis, rank = self.cluster.members["usi"], -1 if self.rank is None else self.rank
        differs = pl.col("fingerprint") != pl.lit(own_peaks, pl.UInt64)
        drawable = self.cluster.members.select(differs).to_series().arg_true().cast(pl.Int64)
        before, after = drawable.filter(drawable < rank), drawable.filter(drawable > rank)
        return usis[before[-1]] if len(before) else None, usis[after[0]] if len(after) else None


def _peptidoforms(cluster: StoredCluster) -> list[dict[str, Any]]:
    """Those of the members, the commonest first, each with how it differs from the cluster's."""
    own = normalise(pl.Series([cluster.fields["peptidoform"]], dtype=pl.String)).item()
    forms = (
        cluster.members.with_columns(normalise(cluster.members["peptidoform"]))
        .group_by("peptidoform", maintain_order=True)
        .agg(
            members=pl.len(),
            pep=pl.col("posterior_error_probability").min(),
            usi=pl.col("usi").filter(pl.col("fingerprint").is_not_null()).first(),
        )
        .sort("members", descending=True, maintain_order=True)
    )
    return [
        form | {"difference": _difference(form["peptidoform"] or "", own or "")}
        for form in forms.iter_rows(named=True)
    ]


def _difference(peptidoform: str, own: str) -> str:
    if peptidoform == own:
        return ""
    theirs, ours = parse(peptidoform).sequence, parse(own).sequence
    if theirs == ours:
        return "modifications"
    return "I and L" if theirs.replace("I", "L") == ours.replace("I", "L") else "sequence"


def _proteins(cluster: StoredCluster) -> list[str]:
    """Of the members with the cluster's sequence."""
    named = cluster.members.select("peptidoform", "proteins").drop_nulls().unique()
    agrees = bare_sequence(named["peptidoform"]).eq_missing(cluster.fields["peptide_sequence"])
    lists = named["proteins"].filter(agrees)
    return sorted({name for names in lists for name in names.split(";") if name})


def _mgf(
    trace: Trace, precursor_mz: float, scan: int | None = None, seconds: float | None = None
) -> str:
    keys = {
        "TITLE": trace.title,
        "PEPMASS": precursor_mz,
        "CHARGE": f"{trace.charge}+",
        "SCANS": scan,
        "RTINSECONDS": seconds,
        "SEQ": trace.peptidoform,
    }
    head = [f"{key}={_one_line(value)}" for key, value in keys.items() if value is not None]
    peaks = zip(np.asarray(trace.mz), np.asarray(trace.intensity), strict=True)
    lines = [f"{mz!s} {intensity!s}" for mz, intensity in peaks]
    return "\n".join(["BEGIN IONS", *head, *lines, "END IONS", ""])


def _one_line(value: object) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", str(value))
