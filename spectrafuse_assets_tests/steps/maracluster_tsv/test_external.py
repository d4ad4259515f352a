import shutil

import numpy as np
import polars as pl
import pytest

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.steps.maracluster_tsv.windows import cluster_in_windows, merge_windows
from spectrafuse_assets_tests.clustering import cases

needs_maracluster = pytest.mark.skipif(
    shutil.which("maracluster") is None, reason="MaRaCluster is not on PATH"
)


def run(stem, mz, bins, charge=2, **options):
    cases.write_dat(stem, mz, bins, charge)
    keys = np.arange(len(mz), dtype=np.uint64)
    paths = cluster_in_windows(stem, keys, 0, Settings(**options), Runner(2)).tables
    return len(paths), cases.clusters_of(merge_windows(stem))


@needs_maracluster
def test_both_engines_agree_on_real_spectra(shared_data, tmp_path):
    table = cases.reference(shared_data).filter(pl.col("precursor_mz") < 600, charge=3)
    options = {"charge": 3, "cluster_threshold": 15, "mz_window_size": 100}
    stem = tmp_path / "a b" / "-P.psm"

    windows, external = run(stem, *cases.arrays(table), engine="maracluster", **options)

    _, native = run(stem, *cases.arrays(table), **options)
    assert windows > 1
    assert len(external) < table.height - 300
    assert sum(map(len, external & native)) >= 0.995 * table.height


@needs_maracluster
def test_a_window_in_which_nothing_can_be_scored(tmp_path):
    bins = np.zeros((2, 40), np.int16)
    bins[:, 0] = 200
    _, clusters = run(tmp_path / "a", np.full(2, 500, np.float32), bins, engine="maracluster")
    assert clusters == {frozenset({0}), frozenset({1})}


TABLE = "/bin/mkdir out; printf '{}' > out/M.clusters_p30.tsv"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (None, r"needs the program `maracluster` on PATH\. Get it from"),
        ("echo out of memory >&2; exit 3", "exit status 3. It said: out of memory"),
        ("exit 0", "no cluster table"),
        (TABLE.format(r"a.mgf\t0\t1\n"), "listed 1 of 5 spectra"),
        (TABLE.format(r"a.mgf\t5\t1\n"), "scan number 5 is not in"),
    ],
)
def test_a_failure_is_explained_and_leaves_nothing(tmp_path, monkeypatch, script, message):
    monkeypatch.setenv("PATH", str(tmp_path))
    if script:
        (tmp_path / "maracluster").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "maracluster").chmod(0o755)
    spectra = cases.replicates(np.random.default_rng(0), 5, mz=500)
    with pytest.raises(SpectraFuseError, match=message):
        run(tmp_path / "work" / "a", *spectra, engine="maracluster")
    assert len(list((tmp_path / "work").iterdir())) == 3
