"""Each method against values worked out on paper, and against a plain reading of its definition."""

import math
from collections import defaultdict
from itertools import pairwise
from statistics import fmean, median_low

import numpy as np
import pytest

from spectrafuse_assets.consensus.methods import build_consensus
from spectrafuse_assets.formats.peaks import Peaks, offsets_of
from spectrafuse_assets.settings import ConsensusSettings


def consensus_of(clusters, precursors=None, bins=None, **options):
    """A spectrum is a list of (m/z, intensity). Returns one, with its precursor, per cluster."""
    spectra = [spectrum for cluster in clusters for spectrum in cluster]
    flat = np.array([peak for spectrum in spectra for peak in spectrum], np.float32).reshape(-1, 2)
    peaks = Peaks(offsets_of([len(each) for each in spectra]), flat[:, 0].copy(), flat[:, 1].copy())
    groups = offsets_of([len(cluster) for cluster in clusters])
    precursors = np.array(precursors or 500.0 + np.arange(len(spectra)))
    if bins:
        bins = np.array([[*row, *[0] * (40 - len(row))] for row in bins], np.int16)
    found, mz = build_consensus(peaks, groups, precursors, 2, ConsensusSettings(**options), bins)
    np.testing.assert_array_equal(peaks.mz, flat[:, 0], "the input was changed")
    rows = np.column_stack([found.mz, found.intensity])
    return [(rows[a:b], each) for (a, b), each in zip(pairwise(found.offsets), mz, strict=True)]


def assert_consensus(found, peaks, precursor):
    np.testing.assert_allclose(found[0], np.reshape(peaks, (-1, 2)), rtol=2e-7)
    assert found[1] == pytest.approx(precursor, rel=1e-12)


def test_best_is_the_first_member():
    first, second = consensus_of([[[(200, 1)], [(300, 9)]], [[(400, 2), (410, 3)]]])
    assert_consensus(first, [(200, 1)], 500)
    assert_consensus(second, [(400, 2), (410, 3)], 502)


# Of unit length: (1, 0), (0.6, 0.8) and (0, 1), the last with its peak 0.015 higher.
TRIO = [[(200, 5)], [(200, 3), (300, 4)], [(300.015, 7)]]


def test_most_takes_the_highest_sum_of_dot_products():
    # The sums are 0.6, 1.4 and 0.8.
    assert_consensus(*consensus_of([TRIO], strategytype="most"), TRIO[1], 501)
    # Now they are 0.6, 0.6 and 0, and the tie goes by rank.
    narrow = consensus_of([TRIO], strategytype="most", fragment_mz_tolerance=0.01)
    assert_consensus(*narrow, TRIO[0], 500)


def test_most_without_identifications_compares_bins():
    # Pairs score 0, 1/2 and 1/2, so the third member leads; padding is not a shared bin.
    found = consensus_of([TRIO], bins=[[1], [4], [1, 2, 3, 4]], strategytype="most")
    assert_consensus(*found, TRIO[2], 502)


BINNED = [
    [(99, 5), (200.002, 10), (200.012, 4), (300.019, 6), (400.005, 8), (2001, 5)],
    [(99, 5), (200.004, 20), (300.021, 2), (2001, 5)],
    [(200.006, 60), (500.005, 1)],
    [(500.035, 3)],
    [(600.005, 1)],
]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        # A quorum of 1.25. The first member counts with its stronger peak; 300.02 is a bin's edge.
        ({}, [(200.004, 30), (300.02, 4)]),
        ({"edge_case_threshold": 0}, [(200.004, 30)]),
        ({"edge_case_threshold": 2}, [(200.004, 30), (300.02, 4), (500.02, 2)]),
        ({"bin_size": 0.05}, [(200.004, 30), (300.02, 4), (500.02, 2)]),
        ({"peak_quorum": 0.6}, [(200.004, 30)]),
        ({"min_mz": 50, "max_mz": 250}, [(99, 5), (200.004, 30)]),
        ({"min_mz": 250, "max_mz": 2001}, [(300.02, 4), (2001, 5)]),
    ],
)
def test_bin(options, expected):
    assert_consensus(*consensus_of([BINNED], strategytype="bin", **options), expected, 502)


AVERAGED = [
    [(200.000, 1000), (300.000, 10), (300.004, 10), (400, 1)],
    [(200.008, 3000), (400, 1)],
    [(200.016, 4000), (500.00, 40)],
    [(500.02, 120)],
]


@pytest.mark.parametrize(
    ("options", "expected", "precursor"),
    [
        # 300 is in one member only, 400 is under a thousandth of 2000, and 500 is split.
        ({}, [(200.011, 2000)], 500.1),
        ({"msms_avg": "naive"}, [(200.008, 2000)], 500.1),
        ({"dyn_range": 4000}, [(200.011, 2000), (400, 0.5)], 500.1),
        ({"diff_thresh": 0.03}, [(200.011, 2000), (500.015, 40)], 500.1),
        ({"min_fraction": 0.25}, [(200.011, 2000), (300.002, 5), (500, 10), (500.02, 30)], 500.1),
        ({"pepmass": "naive_average"}, [(200.011, 2000)], 500.3),
        ({"pepmass": "neutral_average"}, [(200.011, 2000)], 500.3),
    ],
)
def test_average(options, expected, precursor):
    precursors = [500.9, 500.1, 500.0, 500.2]
    found = consensus_of([AVERAGED], precursors, strategytype="average", **options)
    assert_consensus(*found, expected, precursor)


def test_average_of_peaks_without_intensity():
    found = consensus_of([[[(200, 0)], [(200.004, 0)]]], strategytype="average")
    assert_consensus(*found, [(200.002, 0)], 500)


@pytest.mark.parametrize("method", ["bin", "average"])
def test_where_no_peak_survives_most_decides(method):
    found = consensus_of([TRIO], strategytype=method, peak_quorum=1, min_fraction=1)
    assert_consensus(*found, TRIO[1], 501)


@pytest.mark.parametrize("method", ["best", "most", "bin", "average"])
def test_members_without_peaks_take_no_part_and_a_singleton_is_untouched(method):
    alone = [(50, 1e-3), (200, 9), (200.001, 8)]
    clusters = [[[], alone, [], [], []], [[], []], [alone], [[(200, 1)], [], [(200, 1)]]]
    found = consensus_of(clusters, [1, 2, 3, 4, 5, 6, 7, 8, 9, 99, 9.0], strategytype=method)
    expected = [(alone, 2), ([], 6), (alone, 8), ([(200, 1)], 9)]
    for each, (peaks, precursor) in zip(found, expected, strict=True):
        assert_consensus(each, peaks, precursor)
    assert consensus_of([], strategytype=method) == []


def test_too_many_members_are_refused():
    with pytest.raises(ValueError, match="1 to 10"):
        consensus_of([[[(200, 1)]] * 11])


def plain_most(members, precursors):
    def dot(a, b):
        free, total = list(b), 0
        for mz, height in a:
            if match := next((peak for peak in free if abs(peak[0] - mz) <= 0.02), None):
                free.remove(match)
                total += height * match[1]
        return total / math.hypot(*(h for _, h in a)) / math.hypot(*(h for _, h in b))

    sums = [round(sum(dot(a, b) for b in members if b is not a), 9) for a in members]
    return members[sums.index(max(sums))], precursors[sums.index(max(sums))]


def pooled(members):
    return sorted((mz, height, who) for who, peaks in enumerate(members) for mz, height in peaks)


def plain_bin(members, precursors):
    def one_each(peaks):
        by_height = sorted(peaks, key=lambda peak: peak[1])
        return np.array([*{who: (mz, height) for mz, height, who in by_height}.values()])

    bins = defaultdict(list)
    for peak in pooled(members):
        if 100 <= peak[0] <= 2000:
            bins[math.floor((peak[0] - 100) / 0.02)].append(peak)
    joined, previous = [], 0
    for peaks in bins.values():
        mean = one_each(peaks)[:, 0].mean()
        joined.append(joined.pop() + peaks if mean - previous < 0.01 else peaks)
        previous = mean
    held = [each for each in map(one_each, joined) if 4 * len(each) >= len(members)]
    return [each.mean(axis=0) for each in held], fmean(precursors)


def plain_average(members, precursors):
    pool = np.array(pooled(members))
    peaks = [
        (np.average(group[:, 0], weights=group[:, 1]), group[:, 1].sum() / len(members))
        for group in np.split(pool, np.flatnonzero(np.diff(pool[:, 0]) >= 0.01) + 1)
        if 2 * len(set(group[:, 2])) >= len(members)
    ]
    highest = max((height for _, height in peaks), default=0)
    return [peak for peak in peaks if peak[1] >= highest / 1000], median_low(precursors)


@pytest.mark.parametrize(
    ("method", "plain"), [("most", plain_most), ("bin", plain_bin), ("average", plain_average)]
)
def test_crowded_random_clusters_follow_the_definition(method, plain):
    rng = np.random.default_rng(5)

    def spectrum():
        count = rng.integers(1, 20)
        peaks = np.column_stack(
            [np.sort(rng.uniform(99.8, 101, count)), rng.lognormal(5, 3, count)]
        )
        return [tuple(peak) for peak in peaks.astype(np.float32).tolist()]

    clusters = [[spectrum() for _ in range(rng.integers(1, 11))] for _ in range(200)]
    precursors = [rng.uniform(400, 401, len(cluster)).tolist() for cluster in clusters]
    found = consensus_of(clusters, np.concatenate(precursors).tolist(), strategytype=method)
    for members, mz, each in zip(clusters, precursors, found, strict=True):
        expected = plain(members, mz) if len(members) > 1 else (members[0], mz[0])
        assert_consensus(each, *(expected if expected[0] else plain_most(members, mz)))
