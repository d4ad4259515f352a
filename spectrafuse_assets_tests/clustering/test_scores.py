import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from spectrafuse_assets.clustering.background import Background
from spectrafuse_assets.clustering.matching import best_matches
from spectrafuse_assets.clustering.null_model import (
    MODEL,
    STRENGTH_UNIT,
    fit,
    least_shared_weight,
    new_workspace,
)
from spectrafuse_assets_tests.clustering import brute_force, cases

SEEDS = st.integers(0, 2**32)


def log10_p(model, shared):
    return np.polyval(model["polynomial"][::-1], np.asarray(shared, float)) / -STRENGTH_UNIT


def test_real_pairs_get_maraclusters_scores(shared_data):
    models, workspace = {}, new_workspace()
    for (charge,), table in cases.reference(shared_data).sort("precursor_mz").group_by("charge"):
        mz, bins = cases.arrays(table)
        background = Background(mz, charge)
        background.add(mz, bins)
        models |= dict(zip(table["scan"], background.weigh(mz, bins), strict=True))

    def seen_from(a, b):
        fit(a, workspace)
        return log10_p(a, a["weights"][np.isin(a["bins"], b["bins"])].sum())

    pairs = pl.read_csv(shared_data / "maracluster" / "pairs.tsv", separator="\t")
    ours = [
        max(seen_from(models[a], models[b]), seen_from(models[b], models[a]))
        for a, b, _ in pairs.rows()
    ]
    assert len(ours) == 2556
    assert np.abs(ours - pairs["log10_p"].to_numpy()).max() < 0.001


@settings(max_examples=200)
@given(SEEDS, st.integers(15, 40), st.sampled_from([0.5, 2, 7, 23]), st.floats(0, 1), st.booleans())
def test_polynomial_and_bound_hold_for_any_weights(seed, count, heaviest, share, two_kinds):
    rng = np.random.default_rng(seed)
    lightest = 0.41 + share * (heaviest - 0.41)
    odds = rng.uniform(lightest, heaviest, count)
    if two_kinds:
        odds = np.where(np.arange(count) <= rng.integers(count), heaviest, lightest)
    chances = 1 / (1 + np.exp(odds))
    weights, polynomial = brute_force.null_polynomial(chances)
    models = np.zeros(1, MODEL)
    models["weights"][0, rng.permutation(40)[:count]] = weights
    models["total_weight"], models["step"] = weights.sum(), odds.max() / 100
    models["log_chance"] = np.log(chances).sum()
    fit(models[0], new_workspace())

    shared = np.arange(weights.sum() + 1)
    expected = polynomial(weights.sum() - shared)
    assert np.abs(log10_p(models[0], shared) - expected).max() < 1e-5
    for threshold in (1, 2, 5, 10, 15, 20, 30, 50, 100, 200):
        least = least_shared_weight(models, int(threshold * STRENGTH_UNIT))[0]
        assert np.all(expected[:least] > -threshold)


@settings(max_examples=8)
@given(SEEDS, st.integers(1, 4), st.sampled_from([0.03, 9]))
def test_best_matches_equal_brute_force(seed, charge, spread):
    rng = np.random.default_rng(seed)
    mz, bins = cases.replicates(rng, 110, mz=599.99, spread=spread)
    library, queries = (mz[:30], bins[:30]), (mz[30:], bins[30:])
    offered = list(zip(library[0], brute_force.null_models(*library, charge), strict=True))
    asked = zip(queries[0], brute_force.null_models(*queries, charge, library), strict=True)
    scores = np.array([[brute_force.log10_p(*a, *b) for b in offered] for a in asked]).round(9)
    found = scores.min(axis=1) < 0

    rows, best = best_matches(*queries, *library, charge, 20, threads=2)

    assert found.any()
    assert np.array_equal(rows, np.where(found, scores.argmin(axis=1), -1))
    assert np.allclose(best, np.where(found, scores.min(axis=1), 0), atol=1e-4)


def test_a_match_does_not_depend_on_the_other_queries():
    mz, bins = cases.replicates(np.random.default_rng(1), 300, spread=20)
    library = mz[:50], bins[:50], 2, 20, 1
    rows, best = best_matches(mz[50:], bins[50:], *library)
    few_rows, few_best = best_matches(mz[:49:-7], bins[:49:-7], *library)
    assert np.array_equal(few_rows, rows[::-7])
    assert np.array_equal(few_best, best[::-7])


def test_nothing_to_match():
    mz, bins = cases.replicates(np.random.default_rng(2), 4)
    assert best_matches(mz, bins, mz[:0], bins[:0], 2, 20, 1)[0].tolist() == [-1] * 4
    assert best_matches(mz[:0], bins[:0], mz, bins, 2, 20, 1)[0].tolist() == []
    odd = np.array([np.nan, 0, np.inf, 3e38], np.float32)
    assert best_matches(odd, bins, odd, bins, 2, 20, 1)[0].tolist() == [-1] * 4
