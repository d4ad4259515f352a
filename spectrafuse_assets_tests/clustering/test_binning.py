import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.clustering.binning import MIN_BINS, bin_peaks
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets_tests.clustering import brute_force, cases


def binned(mz, intensity, precursor_mz, charge):
    kind = pa.list_(pa.float32())
    peaks = Peaks.from_arrow(pa.array(mz, kind), pa.array(intensity, kind))
    return bin_peaks(peaks, np.array(precursor_mz, np.float32), np.array(charge, np.int16))


def test_real_spectra_get_maraclusters_bins(shared_data, msnet_file):
    names = ["mz_array", "intensity_array", "exp_mass_to_charge", "precursor_charge", "scan"]
    mz, intensity, precursor_mz, charge, scans = pq.read_table(msnet_file, columns=names).columns
    peaks = Peaks.from_arrow(mz, intensity)
    bins = bin_peaks(peaks, np.array(precursor_mz, np.float32), np.array(charge, np.int16))
    kept = np.count_nonzero(bins, axis=1) >= MIN_BINS
    expected = cases.reference(shared_data).sort("scan")
    order = np.argsort(scans.to_numpy()[kept].astype(int))
    assert np.array_equal(bins[kept][order], expected["bins"].to_numpy())


@given(st.integers(0, 2**32), st.sampled_from([60, 1500, 40_000]), st.sampled_from([2, 9, 10**6]))
def test_bins_equal_a_plain_sort(seed, top_mz, levels):
    rng = np.random.default_rng(seed)
    lengths = [0, 1, 40, 41, *rng.integers(300, size=3)]
    mz = [np.sort(rng.uniform(0.01, top_mz, n).astype(np.float32)) for n in lengths]
    intensity = [rng.integers(1, levels, n).astype(np.float32) for n in lengths]
    precursor_mz = rng.uniform(top_mz / 4, top_mz, len(mz)).astype(np.float32)
    charge = rng.integers(1, 5, len(mz)).tolist()
    expected = list(map(brute_force.bin_spectrum, mz, intensity, precursor_mz, charge))
    assert binned(mz, intensity, precursor_mz, charge).tolist() == expected


def test_peaks_beyond_the_last_bin_are_left_out():
    bins = binned([[0.5, 100, 32784.2, 32784.5, 70_000, 1e30]], [[1] * 6], [3e38], [127])
    assert bins[0, :3].tolist() == [100, 32767, 0]


def test_no_spectra():
    assert binned([], [], [], []).shape == (0, 40)


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="every spectrum"):
        binned([[100]], [[1]], [500, 600], [2, 2])
