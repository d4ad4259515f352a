from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spectrafuse_assets.clustering.background import Background
from spectrafuse_assets.clustering.groups import find_groups
from spectrafuse_assets.clustering.linkage import link_groups
from spectrafuse_assets.clustering.null_model import least_strength
from spectrafuse_assets.clustering.pairs import reach_factor
from spectrafuse_assets_tests.clustering import brute_force, cases


@pytest.mark.parametrize("threshold", [10, 15, 20, 30])
def test_real_spectra_get_maraclusters_clusters(shared_data, threshold):
    reference = cases.reference(shared_data)
    agreeing = 0
    for (charge,), table in reference.group_by("charge"):
        ours = cases.cluster(*cases.arrays(table), table["scan"].to_numpy(), -threshold, charge)
        agreeing += sum(map(len, ours & cases.clusters_of(table[f"p{threshold}"])))
    assert agreeing >= 0.999 * reference.height


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([1, 2, 30, 64, 65, 140]),
    ions=st.sampled_from([1, 6]),
    threshold=st.sampled_from([1, 5, 15, 30]),
    charge=st.integers(1, 4),
    ppm=st.sampled_from([5, 20, 1000]),
    spread=st.sampled_from([0.03, 8]),
    known=st.sampled_from([0, 0.3, 0.8]),
)
def test_clusters_equal_brute_force(seed, count, ions, threshold, charge, ppm, spread, known):
    rng = np.random.default_rng(seed)
    mz, bins = cases.replicates(rng, count, ions, spread=spread)
    keys, representatives = cases.random_keys(rng, count), int(known * count)
    scores = brute_force.pair_scores(mz, bins, charge, ppm, representatives)
    expected = brute_force.complete_linkage(scores, keys, -threshold, representatives)
    assert cases.cluster(mz, bins, keys, -threshold, charge, ppm, representatives) == expected


def test_representatives_stay_apart_and_a_new_spectrum_joins_one():
    bins = np.tile(np.arange(100, 1100, 25, dtype=np.int16), (4, 1))
    keys = np.array([7, 3, 5, 1], np.uint64)
    clusters = cases.cluster(np.full(4, 600, np.float32), bins, keys, representatives=3)
    assert clusters == {frozenset({0}), frozenset({1, 3}), frozenset({2})}


def weighed(mz, bins):
    background = Background(mz, 2)
    background.add(mz, bins)
    return background.weigh(mz, bins)


def test_only_spectra_with_a_promising_new_partner_are_fitted():
    bins = np.array([np.arange(100, 1100, 25) + shift for shift in (0, 0, 7, 7, 14)], np.int16)
    models = weighed(np.full(5, 600, np.float32), bins)
    models["is_representative"][:3] = True
    groups = find_groups(models, reach_factor(20), least_strength(-30))
    assert groups.tolist() == [0, 1, 2, 2, 4]
    assert models["is_fitted"].tolist() == [False, False, True, True, False]


def approximate(mz, bins, keys, representatives, max_exact):
    order = np.argsort(mz, kind="stable")
    models = weighed(mz[order], bins[order])
    models["is_representative"] = order < representatives
    scoring = reach_factor(20), least_strength(-20)
    groups = find_groups(models, *scoring)
    assert np.bincount(groups).max() > 100
    return cases.clusters_of(link_groups(models, keys[order], groups, *scoring, max_exact), order)


@pytest.mark.parametrize("representatives", [0, 5])
def test_a_group_too_large_to_link_exactly(representatives):
    rng = np.random.default_rng(3)
    mz, bins = cases.replicates(rng, 200, ions=1)
    mz, keys = mz.round(3), cases.random_keys(rng, 200)
    scores = brute_force.pair_scores(mz, bins, 2, representatives=representatives)

    clusters = approximate(mz, bins, keys, representatives, 16)

    assert all(scores[pair] <= -20 for rows in clusters for pair in combinations(rows, 2))
    exact = approximate(mz, bins, keys, representatives, 200)
    assert max(map(len, clusters)) > 16
    assert len(clusters) == pytest.approx(len(exact), rel=0.25)
    order = np.r_[:representatives, representatives + rng.permutation(200 - representatives)]
    shuffled = approximate(mz[order], bins[order], keys[order], representatives, 16)
    assert {frozenset(order[list(rows)].tolist()) for rows in shuffled} == clusters


@pytest.mark.parametrize("precursor_mz", [1e-30, 0.5, 20, 40_000, 1e9, 3e38])
def test_every_precursor_is_taken(precursor_mz):
    bins = np.tile(np.arange(32767 - 39 * 800, 32768, 800).astype(np.int16), (3, 1))
    clusters = cases.cluster(np.full(3, precursor_mz, np.float32), bins, np.arange(3))
    assert len(clusters) == (1 if precursor_mz in (40_000, 1e9) else 3)
