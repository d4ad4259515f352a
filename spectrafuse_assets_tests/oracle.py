"""The DB's rules, worked out row by row in plain Python, to hold the product against."""

import math
import uuid
from collections import Counter, defaultdict

import numpy as np
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets_tests.support import clusters, members, msp_text

PEP = "posterior_error_probability"


def rank(member):
    scores = (member[PEP], member["global_qvalue"])
    return (*(math.inf if score is None else score for score in scores), member["usi"])


def members_by_cluster(outdir, db="cluster_db"):
    groups = defaultdict(list)
    for member in members(outdir, db).iter_rows(named=True):
        groups[member["cluster_id"]].append(member)
    return groups


def assignment(outdir, db="cluster_db"):
    return dict(members(outdir, db).select("usi", "cluster_id").iter_rows())


def groups_of_usis(outdir, db="cluster_db"):
    groups = members_by_cluster(outdir, db).values()
    return {frozenset(member["usi"] for member in group) for group in groups}


def assert_statistics_follow_from_membership(outdir):
    groups = members_by_cluster(outdir)
    rows = clusters(outdir).drop("consensus_mz_array", "consensus_intensity_array")
    assert sorted(rows["cluster_id"]) == sorted(groups)
    for row in rows.iter_rows(named=True):
        group = groups[row["cluster_id"]]
        projects = sorted({member["project_accession"] for member in group})
        best = min(group, key=rank)
        dominant = max(Counter(member["peptidoform"] for member in group).values())
        qvalues = [m["global_qvalue"] for m in group if m["global_qvalue"] is not None]
        assert row["member_count"] == len(group)
        assert (row["source_datasets"], row["project_count"]) == (projects, len(projects))
        assert (row["best_pep"], row["best_qvalue"]) == (best[PEP], min(qvalues, default=None))
        assert row["purity"] == pytest.approx(dominant / len(group))
        assert row["peptidoform"] == f"{best['peptidoform']}/{best['charge']}"


def assert_msp_is_the_db(outdir):
    groups = members_by_cluster(outdir)
    entries = []
    for row in clusters(outdir).iter_rows(named=True):
        usi = min(groups[row["cluster_id"]], key=rank)["usi"]
        peaks = zip(row["consensus_mz_array"], row["consensus_intensity_array"], strict=True)
        lines = [
            f"Name: {row['peptidoform']}",
            f"MW: {row['precursor_mz']}",
            f"Comment: clusterID={uuid.uuid5(uuid.NAMESPACE_URL, usi)} "
            f"Nreps={row['member_count']} PEP={row['best_pep']}",
            f"Num peaks: {len(row['consensus_mz_array'])}",
            *(f"{mz} {intensity}" for mz, intensity in peaks),
        ]
        entries.append("\n".join(lines) + "\n\n\n")
    assert msp_text(outdir) == "".join(entries)


def quality(outdir):
    """The shares of spectra that are clustered, and of those that are incorrectly so."""
    groups = members_by_cluster(outdir).values()
    several = [[m["peptidoform"].replace("I", "L") for m in g] for g in groups if len(g) > 1]
    clustered = sum(map(len, several))
    incorrect = sum(len(group) - max(Counter(group).values()) for group in several)
    return clustered / sum(map(len, groups)), incorrect / clustered


def holds_peaks(outdir, row):
    needle = np.float32(row["mz_array"][:8]).tobytes()
    files = [path for path in outdir.rglob("*") if path.is_file()]
    usi = f"{row['run_file_name']}:scan:{row['scan'][0]}:"
    tables = (pq.read_table(p).to_pydict() for p in files if p.suffix == ".parquet")
    return any(needle in path.read_bytes() for path in files) or any(usi in str(t) for t in tables)
