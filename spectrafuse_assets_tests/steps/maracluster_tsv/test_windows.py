import pickle
from dataclasses import dataclass, field

import numpy as np
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.dat import dat_path, read_dat
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.steps.maracluster_tsv import sorted_dat, windows
from spectrafuse_assets.steps.maracluster_tsv.windows import cluster_in_windows, merge_windows
from spectrafuse_assets_tests.clustering import cases

SPECTRUM = np.arange(100, 1100, 25, dtype=np.int16)


def run(stem, mz, bins, keys, representatives=0, threads=1, **options):
    cases.write_dat(stem, mz, bins)
    paths = cluster_in_windows(
        stem, keys, representatives, Settings(**options), Runner(threads)
    ).tables
    return paths, merge_windows(stem)


def lines(path):
    return [line.split("\t") for line in path.read_text().splitlines()]


@pytest.fixture(scope="module")
def partition():
    rng = np.random.default_rng(0)
    parts = [
        cases.replicates(rng, 1500, ions=100, mz=590, spread=20),
        cases.replicates(rng, 500, ions=10, mz=599.98, spread=0.04),
        cases.replicates(rng, 20, ions=3, mz=1500, spread=900),
    ]
    mz, bins = map(np.concatenate, zip(*parts, strict=True))
    return mz, bins, cases.random_keys(rng, len(mz))


@pytest.mark.parametrize(
    ("size", "overlap", "threads", "representatives"),
    [(300, 1, 1, 0), (1, 0, 2, 0), (1.7, 5, 3, 0), (1e6, 1, 2, 0), (3, 0, 2, 900)],
)
def test_clusters_do_not_depend_on_windows_threads_or_row_order(
    tmp_path, monkeypatch, partition, size, overlap, threads, representatives
):
    monkeypatch.setattr(sorted_dat, "CHUNK_SPECTRA", 512)
    monkeypatch.setattr(windows, "TASK_SPECTRA", 256)
    rng = np.random.default_rng(threads)
    new = len(partition[0]) - representatives
    order = np.r_[rng.permutation(representatives), representatives + rng.permutation(new)]
    shuffled = [column[order] for column in partition]
    options = {"mz_window_size": size, "mz_window_overlap": overlap}

    paths, labels = run(tmp_path / "a", *shuffled, representatives, threads, **options)

    expected = cases.cluster(*partition, representatives=representatives)
    assert len(paths) > 4
    assert max(map(len, expected)) > 10
    assert cases.clusters_of(labels, order) == expected
    assert set(labels) == set(range(len(expected)))


def test_a_chain_longer_than_the_overlap_is_not_cut(tmp_path):
    mz = (599.7 * (1 + 8e-6) ** np.arange(700)).astype(np.float32)
    bins, keys = np.tile(SPECTRUM, (700, 1)), cases.random_keys(np.random.default_rng(1), 700)
    options = {"mz_window_size": 1, "mz_window_overlap": 0.01, "cluster_threshold": 10}

    paths, labels = run(tmp_path / "a", mz, bins, keys, **options)

    assert [len(lines(path)) for path in paths] == [700, 0, 0, 0, 0]
    assert cases.clusters_of(labels) == cases.cluster(mz, bins, keys, -10)
    assert np.bincount(labels).max() == 3


def test_tables_have_the_specified_layout_and_the_lowest_window_wins(tmp_path):
    mz = np.array([600.001, 900, 600.5, 599.999, 600.5], np.float32)
    stem = tmp_path / "P.psm [2]"

    paths, labels = run(stem, mz, np.tile(SPECTRUM, (5, 1)), np.arange(5, dtype=np.uint64))

    w0, w1, w2 = (f"P.psm [2]_w{i}.mgf" for i in range(3))
    assert [path.name for path in paths] == [f"P.psm [2]_w{i}_p30.tsv" for i in range(3)]
    assert lines(paths[0]) == [[w0, "0", "0"], [w0, "3", "0"], [w0, "2", "1"], [w0, "4", "1"]]
    assert lines(paths[1]) == [[w1, "2", "0"], [w1, "4", "0"], [w1, "1", "1"]]
    assert lines(paths[2]) == [[w2, "1", "0"]]
    assert lines(tmp_path / "P.psm [2]_p30.tsv") == [
        [w0, "0", "w0_0"],
        [w0, "3", "w0_0"],
        [w0, "2", "w0_1"],
        [w0, "4", "w0_1"],
        [w1, "1", "w1_1"],
    ]
    assert labels.tolist() == [0, 2, 1, 0, 1]


def test_the_stricter_of_the_two_thresholds_holds(tmp_path):
    pair = np.full(2, 600, np.float32), np.tile(SPECTRUM, (2, 1)), np.arange(2, dtype=np.uint64)
    assert run(tmp_path / "a", *pair)[1].tolist() == [0, 0]
    assert run(tmp_path / "a", *pair, maracluster_pvalue_threshold=-1e9)[1].tolist() == [0, 1]


@dataclass(frozen=True)
class Shipping(Runner):
    """Sends each task through pickle and runs it twice, as Dask may."""

    sizes: list[int] = field(default_factory=list)

    def map(self, function, tasks, **_):
        for task in tasks:
            shipped = pickle.dumps((function, task))
            self.sizes.append(len(shipped))
            received, argument = pickle.loads(shipped)
            received(argument)
            yield received(argument)


def test_a_dense_window_becomes_small_tasks_of_like_size(tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "TASK_SPECTRA", 512)
    rng = np.random.default_rng(2)
    mz = (601 + 200 * rng.random(4096) ** 2).astype(np.float32)
    stem, runner = cases.write_dat(tmp_path / "a", mz, np.zeros((4096, 40), np.int16)), Shipping()

    paths = cluster_in_windows(stem, cases.random_keys(rng, 4096), 0, Settings(), runner).tables

    assert [len(lines(path)) for path in paths] == pytest.approx([512] * 8, rel=0.1)
    assert max(runner.sizes) < 2000
    assert len(set(merge_windows(stem))) == 4096


def test_running_again_leaves_only_the_new_tables(tmp_path, partition):
    run(tmp_path / "a", *partition, mz_window_size=5, cluster_threshold=20)
    paths, labels = run(tmp_path / "a", *(column[:0] for column in partition))
    assert paths == labels.tolist() == []
    assert [path.name for path in tmp_path.glob("*.tsv")] == ["a_p30.tsv"]
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("precursors", [[1e-30, 0.5, 900, 1e9, 3e38], [3e38], [1e-30]])
def test_every_precursor_has_a_window(tmp_path, precursors):
    mz, count = np.array(precursors, np.float32), len(precursors)
    _, labels = run(tmp_path / "a", mz, np.tile(SPECTRUM, (count, 1)), np.zeros(count, np.uint64))
    assert labels.tolist() == list(range(count))


@pytest.mark.parametrize(
    ("column", "cause"), [("scannr", "do not count up"), ("charge", "more than one charge")]
)
def test_a_damaged_dat_is_named_and_leaves_nothing(tmp_path, partition, column, cause):
    stem = cases.write_dat(tmp_path / "a", *partition[:2])
    records = read_dat(dat_path(stem))
    records[column][5] = 9
    records.tofile(dat_path(stem))
    with pytest.raises(InputError, match=cause):
        cluster_in_windows(stem, partition[2], 0, Settings(), Runner())
    with pytest.raises(InputError, match="holds 2020 of 5 spectra"):
        cluster_in_windows(stem, partition[2][:5], 0, Settings(), Runner())
    with pytest.raises(InputError, match="cluster the windows again"):
        merge_windows(stem)
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "spectra are in none"), ("a.mgf\t1\n", "is damaged"), ("a\t2020\t0\n", "not in the")],
)
def test_a_damaged_window_is_named(tmp_path, partition, text, cause):
    paths, _ = run(tmp_path / "a", *partition)
    paths[0].write_text(text)
    with pytest.raises(InputError, match=cause):
        merge_windows(tmp_path / "a")
