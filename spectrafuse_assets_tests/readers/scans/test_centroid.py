import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.readers.scans import mzml
from spectrafuse_assets.readers.scans.centroid import centroid


@pytest.mark.parametrize("zeros_dropped", [False, True])
@given(st.integers(0, 1000), st.floats(0.001, 0.08))
def test_gaussians_give_their_centres_and_heights(zeros_dropped, seed, step):
    rng = np.random.default_rng(seed)
    centres = 200 + step * (40 * np.arange(1, 9) + rng.uniform(0, 5, 8))
    heights = rng.uniform(10, 1e6, 8)
    mz = 200 + step * np.arange(400)
    distance = (mz[:, None] - centres) / (1.5 * step)
    intensity = (heights * np.exp(-(distance**2) / 2) * (abs(distance) < 3)).sum(axis=1)
    kept = intensity > (0 if zeros_dropped else -1)

    found_mz, found_heights = centroid(mz[kept], intensity[kept])

    np.testing.assert_allclose(found_mz, centres, atol=step / 1000)
    np.testing.assert_allclose(found_heights, heights, rtol=1e-6)


def test_a_peak_list_that_is_called_profile_survives():
    mz, intensity = np.arange(100.0, 120), np.arange(1.0, 21)
    np.testing.assert_array_equal(centroid(mz, intensity), (mz, intensity))


@given(st.lists(st.tuples(st.floats(100, 101), st.floats(0, 1e9)), min_size=1, max_size=20))
def test_peaks_are_finite_and_inside_the_profile(points):
    mz, intensity = np.array(points).T
    found_mz, heights = centroid(mz, intensity)
    assert ((mz.min() <= found_mz) & (found_mz <= mz.max())).all()
    assert intensity.max() <= heights.max(initial=0) <= 2 * intensity.max()


def test_measured_profiles_give_the_base_peak_that_the_instrument_reported(shared_data):
    path = shared_data / "mzml/variety/three_test_scans.mzML.gz"
    text = gzip.decompress(path.read_bytes()).decode()
    reported = [float(each) for each in re.findall(r'"base peak m/z" value="([^"]+)', text)[1:]]
    batch = next(mzml.read_spectra(path)).to_pylist()

    found = [row["mz_array"][np.argmax(row["intensity_array"])] for row in batch]

    assert found == pytest.approx(reported, rel=1e-6)
    assert all(len(row["mz_array"]) < 400 for row in batch)
