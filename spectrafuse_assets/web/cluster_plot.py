"""A cluster's consensus against a member: for `show --plot`, the report and the explorer."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from spectrafuse_assets.formats.fragments import TOLERANCE_PPM
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.library import lookup
from spectrafuse_assets.library.details import Cluster
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.annotated import Trace
from spectrafuse_assets.web.mirror_plot import MirrorPlot
from spectrafuse_assets.web.plot_files import save_plot


def peptide_of(fields: dict[str, Any]) -> str | None:
    """The peptidoform of a cluster or member, without the charge that a cluster's ends in."""
    return (fields.get("peptidoform") or "").removesuffix(f"/{fields['charge']}") or None


def consensus_trace(fields: dict[str, Any], peaks: Peaks) -> Trace:
    title = f"Consensus ({fields['consensus_method']}) of cluster {fields['cluster_id']}"
    return Trace(title, peaks.mz, peaks.intensity, peptide_of(fields), fields["charge"])


def member_trace(snapshot: Snapshot, member: pl.DataFrame) -> Trace:
    peaks, fields = lookup.stored_peaks(snapshot, member), member.row(0, named=True)
    return Trace(fields["usi"], peaks.mz, peaks.intensity, peptide_of(fields), fields["charge"])


def cluster_plot(
    fields: dict[str, Any], peaks: Peaks, member: Trace | None, tolerance_ppm: float = TOLERANCE_PPM
) -> MirrorPlot:
    name = peptide_of(fields) or "Unidentified"
    title = f"{name}, {fields['charge']}+, m/z {fields['precursor_mz']:.4f}"
    consensus = consensus_trace(fields, peaks)
    return MirrorPlot(consensus, member, title=title, tolerance_ppm=tolerance_ppm)


def plot(snapshot: Snapshot, cluster: Cluster, member: lookup.Member | None, path: Path) -> str:
    """Draw a member against the consensus, and return its USI.

    Unless one is named, it is the best member that is not itself the consensus.
    """
    peaks = cluster.view.consensus([cluster.row])
    if member:
        row = member.row
    else:
        stored = cluster.members.drop_nulls("fingerprint")
        rows = list(stored.head(2).iter_slices(1)) or [cluster.members.head(1)]
        is_consensus = len(stored) and np.array_equal(snapshot.peaks(rows[0]).mz, peaks.mz)
        row = rows[-1] if is_consensus else rows[0]
    save_plot(path, cluster_plot(cluster.fields, peaks, member_trace(snapshot, row)).svg())
    return row["usi"].item()
