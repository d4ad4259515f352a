"""`show --plot`: a member against its cluster's consensus."""

from pathlib import Path

import numpy as np

from spectrafuse_assets.library import lookup
from spectrafuse_assets.library.details import Cluster
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.mirror_plot import Trace, save_mirror_plot


def plot(snapshot: Snapshot, cluster: Cluster, member: lookup.Member | None, path: Path) -> str:
    """Draw a member against the consensus, and return its USI.

    Unless one is named, it is the best member that is not itself the consensus.
    """
    _, mz, intensity = cluster.view.consensus([cluster.row])
    if member:
        row = member.row
    else:
        stored = cluster.members.drop_nulls("fingerprint")
        rows = list(stored.head(2).iter_slices(1)) or [cluster.members.head(1)]
        is_consensus = len(stored) and np.array_equal(snapshot.peaks(rows[0]).mz, mz)
        row = rows[-1] if is_consensus else rows[0]
    peaks, usi = lookup.stored_peaks(snapshot, row), row["usi"].item()
    save_mirror_plot(
        path,
        Trace(usi, peaks.mz, peaks.intensity),
        Trace(f"Consensus of cluster {cluster.fields['cluster_id']}", mz, intensity),
        title=cluster.fields.get("peptidoform") or "Unidentified",
    )
    return usi
