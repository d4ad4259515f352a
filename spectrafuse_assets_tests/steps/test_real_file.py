"""The public MSNet file, through the whole pipeline."""

import json

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.support import build, clusters, members, spectrafuse

SPECIES = "Clostridium bolteae"


@pytest.fixture(scope="module")
def one_round(msnet_file, tmp_path_factory):
    outdir = tmp_path_factory.mktemp("real")
    result = spectrafuse(
        "run", msnet_file.parent, "--outdir", outdir, "--default-species", SPECIES, "--json"
    )
    assert result.exit_code == 0, result.output
    return outdir, json.loads(result.stdout)


def test_every_row_is_a_member_or_a_reject(one_round):
    outdir, result = one_round
    (dataset,) = result["datasets"]
    assert (dataset["read"], dataset["added"]) == (30_124, 30_120)
    assert dataset["rejected"] == {"under 15 bins": 4}
    assert len(pl.read_parquet(outdir / "rejected" / "msnet.parquet")) == 4
    table = members(outdir)
    assert table["usi"].n_unique() == len(table) == 30_120
    assert table["usi"].str.starts_with("mzspec:PXD014877:").all()
    folder = outdir / "cluster_db" / SPECIES / "Q Exactive HF-X"
    assert sorted(path.name for path in folder.iterdir()) == [f"charge{z}" for z in (2, 3, 4, 5)]


def test_quality_with_isotope_correction(one_round):
    clustered, incorrect = oracle.quality(one_round[0])
    assert clustered == pytest.approx(0.076, abs=0.001)
    assert incorrect == pytest.approx(0.0057, abs=0.0005)


def test_clusters_without_correction_are_maraclusters(msnet_file, shared_data, tmp_path):
    build(tmp_path, msnet_file, isotope_correction=False, cluster_threshold=10)
    reference = pl.read_parquet(shared_data / "maracluster" / "clusters.parquet")
    expected = reference.group_by("charge", "p10").agg(pl.col("scan").sort())["scan"].to_list()
    ours = members(tmp_path).group_by("cluster_id").agg(pl.col("scan").sort())["scan"].to_list()
    same = set(map(tuple, expected)) & set(map(tuple, ours))
    assert sum(map(len, same)) >= 0.999 * len(reference)


def test_five_rounds_lose_nothing_and_cluster_as_well_as_one(one_round, msnet_file, tmp_path):
    table = pq.read_table(msnet_file)
    share = np.random.default_rng(5).integers(5, size=len(table))
    outdir, before = tmp_path / "out", {}
    for number in range(5):
        path = tmp_path / f"PXD00000{number}-MSNet.parquet"
        pq.write_table(table.filter(share == number), path)
        build(outdir, path, default_species=SPECIES)
        path.unlink()
        after = oracle.assignment(outdir)
        assert before.items() <= after.items()
        rows = clusters(outdir).filter(charge=2)
        assert (rows["is_reused_cluster"] == rows["cluster_id"].is_in({*before.values()})).all()
        before = after

    assert sorted(members(outdir)["scan"]) == sorted(members(one_round[0])["scan"])
    oracle.assert_statistics_follow_from_membership(outdir)
    (clustered, incorrect), once = oracle.quality(outdir), oracle.quality(one_round[0])
    assert clustered >= once[0]
    assert incorrect <= once[1] + 0.002
    assert spectrafuse("verify", "--outdir", outdir).exit_code == 0
