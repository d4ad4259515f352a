import math
from itertools import combinations

import numpy as np
import pytest

from spectrafuse_assets.consensus.quality import cluster_quality
from spectrafuse_assets.formats.peaks import offsets_of


def quality_of(*clusters):
    rows = [[*sorted(each), *[0] * (40 - len(each))] for cluster in clusters for each in cluster]
    bins = np.array(rows, np.int16).reshape(-1, 40)
    return np.column_stack(cluster_quality(bins, offsets_of([len(each) for each in clusters])))


def plain_quality(members):
    scores = [len(a & b) / math.sqrt(len(a) * len(b)) for a, b in combinations(members, 2)]
    return np.mean(np.array(scores) >= 0.7), np.mean(scores)


def random_members(rng, count):
    return [set(rng.permutation(45)[: rng.integers(15, 41)] + 100) for _ in range(count)]


def test_values_worked_out_on_paper():
    # 28, 10 and 0 bins are shared: 28 / 40 passes exactly, 10 / sqrt(400) does not.
    trio = [range(1, 41), range(13, 53), range(1, 11)]
    found = quality_of([range(1, 20)], trio, [[], []])
    np.testing.assert_allclose(found, [(1, 1), (1 / 3, (0.7 + 0.5) / 3), (0, 0)])
    assert quality_of().shape == (0, 2)


def test_all_pairs_are_used_up_to_ten_thousand():
    rng = np.random.default_rng(0)
    clusters = [random_members(rng, count) for count in (2, 7, 141, 3, 7)]
    np.testing.assert_allclose(quality_of(*clusters), [*map(plain_quality, clusters)])


def test_a_large_cluster_is_sampled_by_its_members_alone():
    rng = np.random.default_rng(1)
    large, other = random_members(rng, 300), random_members(rng, 300)
    (alone,) = quality_of(large)
    assert alone == pytest.approx(plain_quality(large), abs=0.015)
    assert alone.tolist() == quality_of(other, other[:4], large)[2].tolist()


def test_a_member_is_never_paired_with_itself():
    assert quality_of([[number] for number in range(1, 200)]).tolist() == [[0, 0]]
