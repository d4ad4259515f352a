import math

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.clustering.screening import screen, tidy_peaks
from spectrafuse_assets.formats.schemas import PEAK_LIST, SPECTRA

MZ = [200.0 + 10 * i for i in range(20)]
GOOD = {
    "run": "run",
    "scan": 1,
    "scan_id": "scan:1",
    "charge": 2,
    "precursor_mz": 500.0,
    "peptidoform": "PEPTIDEK",
    "mz_array": MZ,
    "intensity_array": [1.0] * 20,
}


def screened(change, **options):
    batch = pa.RecordBatch.from_pylist([GOOD, GOOD | change, GOOD], SPECTRA)
    defaults = {"identified": True, "assume_charge": None, "isotope_correction": True}
    return screen(batch, **defaults | options)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"is_decoy": True}, "decoy"),
        ({"is_decoy": True, "reject": "lower rank"}, "decoy"),
        ({"reject": "a reader's own", "charge": None}, "a reader's own"),
        ({"peptidoform": "PEK[XLMOD:02001#XL1]R//LK[#XL1]R"}, "cross-link"),
        ({"mz_array": None, "intensity_array": None}, "no peaks"),
        ({"intensity_array": [0.0] * 20}, "no peaks"),
        ({"intensity_array": [1.0] * 19}, "bad values"),
        ({"intensity_array": [1.0] * 19 + [math.nan]}, "bad values"),
        ({"intensity_array": [1.0] * 19 + [None]}, "bad values"),
        ({"mz_array": [-1.0, *MZ[1:]]}, "bad values"),
        ({"peptidoform": None}, "bad values"),
        ({"scan": None}, "bad values"),
        ({"charge": -2}, "bad values"),
        ({"charge": 128}, "bad values"),
        ({"precursor_mz": math.inf}, "bad values"),
        ({"charge": None}, "no charge"),
        ({"precursor_mz": None}, "no precursor"),
        ({"precursor_mz": math.nan}, "no precursor"),
        ({"mz_array": MZ[:14], "intensity_array": [1.0] * 14}, "under 15 bins"),
        ({"precursor_mz": 150.0}, "under 15 bins"),
    ],
)
def test_a_poor_row_gets_its_reason_and_harms_no_other(change, reason):
    result = screened(change)
    assert result.rejects["reason"].to_list() == [reason]
    assert result.peaks.mz.tolist() == MZ * 2
    assert len(result.kept) == len(result.bins) == 2


def test_a_charge_can_be_assumed():
    assert screened({"charge": None}, assume_charge=3).kept["charge"].to_list() == [2, 3, 2]


@pytest.mark.parametrize(("charge", "rejected"), [(2, 1), (3, 0), (4, 0), (100, 1)])
def test_a_list_of_charges_rules_others_out(charge, rejected):
    result = screened({"charge": None, "possible_charges": 0b11000}, assume_charge=charge)
    assert result.rejects["reason"].to_list() == ["assumed charge ruled out"] * rejected


@pytest.mark.parametrize(
    ("qvalue", "rejected"), [(0.051, 1), (0.05000000074505806, 0), (None, 0), (math.nan, 0)]
)
def test_the_q_value_limit(qvalue, rejected):
    result = screened({"global_qvalue": qvalue}, max_qvalue=0.05)
    assert result.rejects["reason"].to_list() == ["q-value too high"] * rejected


def test_the_calculated_mz_stands_in_for_a_missing_one():
    assert screened({"precursor_mz": None, "calculated_mz": 600.0}).kept["precursor_mz"][1] == 600


@pytest.mark.parametrize(
    ("offset", "left"),
    [(1.00335 / 2 + 0.001, 0.001), (-1.00335, 0), (0.002, 0.002), (8.0, 8.0), (0.3, 0.3)],
)
def test_only_isotope_errors_are_corrected(offset, left):
    change = {"precursor_mz": 500 + offset, "calculated_mz": 500.0}
    row = screened(change).kept.row(1, named=True)
    assert (row["precursor_mz"], row["corrected_mz"]) == pytest.approx((500 + offset, 500 + left))
    assert screened(change, isotope_correction=False).kept["corrected_mz"][1] == 500 + offset


PEAK = st.tuples(st.floats(1, 2000, width=32), st.sampled_from([0.0, 1.0, 2.5]))


@given(st.lists(st.lists(PEAK, max_size=6), min_size=1, max_size=6))
def test_peaks_are_sorted_without_zeros(spectra):
    columns = ([[peak[i] for peak in each] for each in spectra] for i in (0, 1))
    peaks, bad = tidy_peaks(*(pa.array(column, PEAK_LIST) for column in columns))
    assert not bad.any()
    pairs = zip(*(column.to_pylist() for column in peaks.to_arrow()), strict=True)
    assert [list(zip(*pair, strict=True)) for pair in pairs] == [
        sorted((peak for peak in each if peak[1]), key=lambda peak: peak[0]) for each in spectra
    ]
