import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.peaks import Peaks, offsets_of
from spectrafuse_assets.store.spectra import PEAKS_FILE, PeakWriter, read_peaks


def write(folder, batches):
    random = np.random.default_rng(0)
    with PeakWriter(folder / PEAKS_FILE) as writer:
        starts = [
            writer.append(Peaks(offsets_of(lengths), *random.random((2, sum(lengths)), np.float32)))
            for lengths in map(np.array, batches)
        ]
    return np.concatenate(starts), np.concatenate(batches)


@given(
    st.lists(
        st.lists(st.sampled_from([0, 1, 7, 300_000]), min_size=1, max_size=4),
        min_size=1,
        max_size=3,
    )
)
def test_reading_by_offset_equals_a_parquet_reader(tmp_path_factory, batches):
    folder = tmp_path_factory.mktemp("segment")
    starts, counts = (each[::-1] for each in write(folder, batches))
    peaks = read_peaks([folder], np.zeros(len(starts), int), starts, counts)
    table = pl.read_parquet(folder / PEAKS_FILE)
    expected = pl.concat(
        table.slice(start, count) for start, count in zip(starts, counts, strict=True)
    )
    assert np.array_equal(peaks.mz, expected["mz"])
    assert np.array_equal(peaks.intensity, expected["intensity"])
    (folder / PEAKS_FILE).unlink()


def test_a_truncated_file_is_named(tmp_path):
    starts, counts = write(tmp_path, [[50, 50]])
    path = tmp_path / PEAKS_FILE
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(StoreError, match=r"peaks\.parquet: cannot read"):
        read_peaks([tmp_path], np.zeros(2, int), starts, counts)
