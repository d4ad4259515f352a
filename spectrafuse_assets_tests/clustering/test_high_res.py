"""The high-res scorer, against the method written out slowly."""

import math
from itertools import combinations

import numpy as np
import pytest

from spectrafuse_assets.clustering import links
from spectrafuse_assets.clustering.binning import bin_peaks
from spectrafuse_assets.clustering.cuts import labels_at_cuts
from spectrafuse_assets.clustering.exact_peaks import exact_peaks
from spectrafuse_assets.clustering.scoring import WEIGHTS, scoring_for
from spectrafuse_assets.clustering.windows import SPECTRUM, Window, cluster_window, group_window
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peaks import Peaks, offsets_of
from spectrafuse_assets.settings import DatabaseSettings, Settings, parse
from spectrafuse_assets_tests.clustering import brute_force, cases

EVERYTHING = Window(0, np.inf, 0)


class Partition:
    """Noisy copies of a few spectra that have many fragments in common."""

    def __init__(self, seed, count, *, ions=5, spread=0.02, ion_trap_share=0.0, error=0.003):
        rng = np.random.default_rng(seed)
        pool = rng.uniform(110, 1250, 300)
        originals = [(rng.choice(pool, 90, False), rng.lognormal(0, 1, 90)) for _ in range(ions)]
        which = rng.integers(ions, size=count)
        centres = 600 + spread * rng.random(ions)
        self.mz = (centres[which] * rng.normal(1, 3e-6, count)).astype(np.float32)
        self.lists = []
        for ion in which:
            kept = rng.random(90) < rng.uniform(0.15, 0.9)
            noise = rng.integers(10, 70)
            mz = np.r_[originals[ion][0][kept], rng.uniform(110, 1250, noise)]
            mz += rng.normal(0, 0.12 if rng.random() < ion_trap_share else error, len(mz))
            heights = np.r_[originals[ion][1][kept], rng.lognormal(-1, 1, noise)]
            # Rounding makes equal intensities.
            heights = np.ceil(5 * heights * rng.lognormal(0, 0.3, len(mz)))
            self.lists.append(np.array([mz, heights], np.float32)[:, np.argsort(mz)])
        lengths = np.array([each.shape[1] for each in self.lists])
        self.peaks = Peaks(offsets_of(lengths), *np.hstack(self.lists).copy(order="C"))
        self.bins = bin_peaks(self.peaks, self.mz, np.full(count, 2, np.int16))
        self.spectra = np.zeros(count, SPECTRUM)
        self.spectra["key"], self.spectra["scannr"] = cases.random_keys(rng, count), range(count)
        self.spectra["precursor_mz"], self.spectra["bins"] = self.mz, self.bins
        self.asked = []

    def source(self, low, high):
        return [self.spectra[(self.mz.astype(float) >= low) & (self.mz.astype(float) < high)]]

    def peaks_of(self, scannr):
        self.asked.append(scannr)
        return self.peaks.take(scannr)

    def clusters(self, scoring, windows=(EVERYTHING,)):
        found = [cluster_window(self.source, each, scoring, self.peaks_of) for each in windows]
        self.fallbacks = sum(each.fallbacks for each in found)
        return set().union(*(cases.clusters_of(each.labels, each.scannr) for each in found))


def scoring(cut=30, *, scorer="high-res", instrument="", representatives=0):
    settings = Settings(scorer=scorer, cluster_threshold=cut)
    return scoring_for(settings, 2, instrument, representatives)


def slow_peaks(peaks, precursor_mz):
    """For each bin, the step and the weight of its peak."""
    best = {}
    for mz, _ in sorted(peaks.T.tolist(), key=lambda peak: -peak[1]):
        if mz < 2 * precursor_mz - 1.00727646677 and not -1 < mz - precursor_mz < 2:
            best.setdefault(brute_force.bin_of(mz), (int((mz / 1.000508 + 0.32) * 256) % 256))
    kept = list(best)[:96]
    weights = {b: (len(kept) - rank) * b for rank, b in enumerate(kept)}
    top = max(weights.values())
    return {b: (best[b], max(1, int(w * 255 / top + 0.5))) for b, w in weights.items()}


def slow_score(a, b, mz_a, mz_b, log10_p):
    if log10_p > -4:
        return -math.inf
    shared = a.keys() & b.keys()
    matched = [k for k in shared if abs(a[k][0] - b[k][0]) <= max(3, round(k * 25e-6 * 256))]
    if len(matched) < len(shared) / 2:
        return -log10_p
    norms = math.prod(math.hypot(*(weight for _, weight in each.values())) for each in (a, b))
    ppm = 2e6 * (mz_a - mz_b) / (mz_a + mz_b)
    terms = [
        1,
        sum(a[k][1] * b[k][1] for k in matched) / norms,
        math.log1p(min(8, sum(k > 400 for k in matched))),
        math.log1p((ppm / 3) ** 2),
    ]
    return 20 + 10 * np.dot(WEIGHTS, terms) / math.log(10)


@pytest.mark.parametrize(
    ("seed", "count", "representatives", "ion_trap_share"),
    [(0, 1, 0, 0), (1, 140, 0, 0), (2, 65, 20, 0), (3, 100, 10, 0.3)],
)
def test_clusters_equal_brute_force(seed, count, representatives, ion_trap_share):
    data = Partition(seed, count, ion_trap_share=ion_trap_share)
    mz = data.mz.tolist()
    scores = brute_force.pair_scores(data.mz, data.bins, 2, representatives=representatives)
    peaks = [slow_peaks(*each) for each in zip(data.lists, mz, strict=True)]
    for i, j in combinations(range(count), 2):
        scores[i, j] = scores[j, i] = -slow_score(peaks[i], peaks[j], mz[i], mz[j], scores[i, j])

    results = []
    for cut in (12, 24.5, 32):
        expected = brute_force.complete_linkage(scores, data.spectra["key"], -cut, representatives)
        results.append(data.clusters(scoring(cut, representatives=representatives)))
        assert results[-1] == expected
    assert count == 1 or len(results[0]) < len(results[1]) < len(results[2]) < count


def test_order_and_windows_change_nothing():
    data = Partition(4, 400, ions=30, spread=0.6, ion_trap_share=0.2)
    expected, fallbacks = data.clusters(scoring(20)), data.fallbacks
    assert fallbacks > 0

    edges = np.linspace(599.9, 600.7, 14).tolist()
    assert data.clusters(scoring(20), map(Window, edges, edges[1:], [0.1] * 13)) == expected
    assert data.fallbacks == fallbacks

    order = np.random.default_rng(0).permutation(400)
    data.spectra, data.mz, data.peaks = data.spectra[order], data.mz[order], data.peaks.take(order)
    data.spectra["scannr"] = range(400)
    assert {frozenset(order[[*rows]].tolist()) for rows in data.clusters(scoring(20))} == expected


def test_peaks_are_asked_for_in_batches_and_only_with_a_new_partner(monkeypatch):
    monkeypatch.setattr(links, "PEAK_BATCH", 4)
    data = Partition(5, 100, ions=10, spread=5)
    data.clusters(scoring(representatives=98))
    asked = np.concatenate(data.asked)
    assert max(map(len, data.asked)) == 4 and np.all(np.diff(asked) > 0)
    assert np.abs(data.mz[asked, None] - data.mz[98:]).min(axis=1).max() < 0.02


def test_ion_trap_spectra_get_the_p_values_clusters():
    data = Partition(6, 120, ion_trap_share=1)
    expected = data.clusters(scoring(15, scorer="p-value"))
    assert data.fallbacks == 0 and not data.asked

    assert data.clusters(scoring(15)) == expected
    assert data.fallbacks == sum(len(rows) for rows in expected if len(rows) > 1) > 20


def test_an_ion_trap_is_also_known_by_name():
    data = Partition(7, 60)
    expected = data.clusters(scoring(scorer="p-value"))
    assert data.clusters(scoring(instrument="LTQ Velos")) == expected
    assert data.fallbacks == 60 and not data.asked
    assert data.clusters(scoring(instrument="LTQ Orbitrap Velos")) != expected
    assert data.fallbacks == 0


def test_instrument_names():
    traps = ["LTQ", "LTQ XL ETD", "LCQ Deca XP Plus", "Velos Pro", "amaZon Speed", "HCTultra"]
    traps += ["4000 QTRAP", "6340 Ion Trap LC/MS", "Stellar"]
    others = ["", "Unknown", "Q Exactive HF-X", "LTQ FT Ultra", "LTQ Orbitrap XL", "Velos"]
    others += ["Orbitrap Velos Pro", "Orbitrap Fusion Lumos", "timsTOF HT", "LCMS-IT-TOF"]
    assert [name for name in traps + others if scoring(instrument=name).is_ion_trap] == traps


@pytest.mark.parametrize("scorer", ["p-value", "high-res"])
@pytest.mark.parametrize("max_exact", [4096, 12])
def test_one_linkage_gives_every_cuts_clusters(monkeypatch, scorer, max_exact):
    monkeypatch.setattr(links, "MAX_EXACT_GROUP", max_exact)
    data = Partition(8, 200, ions=8, spread=0.2, ion_trap_share=0.2)
    scorings = [scoring(cut, scorer=scorer) for cut in np.arange(10, 60, 2.5)]
    spectra, found, groups = group_window(data.source, EVERYTHING, scorings[0], data.peaks_of)
    is_required = [position != 1 for position in range(len(scorings))]

    labels = list(labels_at_cuts(found, spectra["key"], groups, scorings, is_required))

    assert [each is None for each in labels] == [max_exact == 12 and not r for r in is_required]
    for each, one in zip(labels, scorings, strict=True):
        assert each is None or cases.clusters_of(each, spectra["scannr"]) == data.clusters(one)


def test_a_group_too_large_to_link_exactly_keeps_to_the_score(monkeypatch):
    data = Partition(9, 150, ions=1)
    exact = data.clusters(scoring(27))
    monkeypatch.setattr(links, "MAX_EXACT_GROUP", 16)
    clusters = data.clusters(scoring(27))
    assert max(map(len, clusters)) > 16

    scores = brute_force.pair_scores(data.mz, data.bins, 2)
    mz = data.mz.tolist()
    peaks = [slow_peaks(*each) for each in zip(data.lists, mz, strict=True)]
    for i, j in (pair for rows in clusters for pair in combinations(rows, 2)):
        assert slow_score(peaks[i], peaks[j], mz[i], mz[j], scores[i, j]) > 26.999
    assert len(clusters) == pytest.approx(len(exact), rel=0.25)


def test_spectra_without_usable_peaks():
    mz = np.array([0.5, 599.5, 601.9, 1300, 1e30], np.float32)
    peaks = Peaks(np.array([0, 0, 5]), mz, np.ones(5, np.float32))
    assert exact_peaks(peaks, np.full(2, 600, np.float32), 2)["count"].tolist() == [0, 0]


def test_a_cut_does_not_pass_to_another_scorer():
    stored = DatabaseSettings(cluster_threshold=12, skip_instrument=True)
    assert parse(Settings, stored.overridden({"scorer": "p-value"})).cluster_threshold == 12
    other = parse(Settings, stored.overridden({"scorer": "high-res"}))
    assert (other.cluster_threshold, other.skip_instrument) == (30, True)
    given = stored.overridden({"scorer": "high-res", "cluster_threshold": 22.5})
    assert given["cluster_threshold"] == 22.5


def test_maracluster_has_no_high_res_score():
    with pytest.raises(InputError, match="computes only the p-value"):
        parse(Settings, {"scorer": "high-res", "engine": "maracluster"})
