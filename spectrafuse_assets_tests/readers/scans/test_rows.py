from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans import rows
from spectrafuse_assets.readers.scans.files import Scan

MZ = np.linspace(200, 1100, 30)
HEIGHTS = np.linspace(100, 900, 30)
SCAN = Scan(0, "", 2, 60.0, False, None, 600.0, 2, MZ, HEIGHTS)


def read(scans):
    numbered = [scan._replace(position=position) for position, scan in enumerate(scans)]
    batches = rows.spectra_batches(Path("run.mzML"), numbered, notes := Notes())
    return pa.Table.from_batches(batches).to_pydict(), notes


def isolating(targets, widths, **fields):
    pairs = zip(targets, np.resize(np.array(widths, object), len(targets)), strict=True)
    return [SCAN._replace(precursor_mz=t, isolation_width=w, **fields) for t, w in pairs]


EDGES = 400 + np.cumsum([0, 9, 8, 6, 5, 5, 4, 6, 7, 9, 9])
DIA = {
    "wide": isolating([412.5, 437.5] * 3, [25]),
    "narrow": isolating(list(np.arange(400, 440, 2.0009)) * 3, [2]),
    "staggered": isolating([*range(400, 480, 8), *range(404, 484, 8)], [8]),
    "variable, overlapping": isolating((EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES) + 1),
    "without widths or charges": isolating(list(range(400, 700, 25)) * 2, [None], charge=None),
}
PICKED = np.random.default_rng(0).uniform(400, 1000, (200, 20))
NOT_DIA = {
    "DDA": isolating(PICKED.ravel(), [5]),
    "DDA in order of m/z": isolating(np.sort(PICKED).ravel(), [2, 3]),
    "DDA without widths or charges": isolating(np.sort(PICKED).ravel(), [None], charge=None),
    "DDA with wide windows": isolating(PICKED[0], [12], is_data_dependent=True),
    "PRM": isolating(list(np.sort(PICKED[0])) * 20, [1.6]),
    "one precursor": isolating([500] * 20, [1.6]),
}


@pytest.mark.parametrize("scheme", DIA)
def test_dia_is_rejected_with_a_warning(scheme, monkeypatch):
    monkeypatch.setattr(rows, "_BATCH_SCANS", 19)
    found, notes = read([*DIA[scheme], SCAN])
    assert found["reject"] == ["DIA scan"] * len(DIA[scheme]) + [None]
    [warning] = notes.warnings
    assert warning.startswith(f"run.mzML: {len(DIA[scheme])} of") and "DIA" in warning


@pytest.mark.parametrize("scheme", NOT_DIA)
def test_picked_precursors_are_no_dia(scheme):
    found, notes = read(NOT_DIA[scheme])
    assert (set(found["reject"]), notes.warnings) == ({None}, [])


def test_a_fragment_in_several_mobility_scans_is_one_peak():
    mz = np.concatenate([MZ * (1 + ppm * 1e-6) for ppm in (0, 8, -8, 0)])
    scan = SCAN._replace(mz=mz, intensity=np.tile(HEIGHTS, 4))
    found, _ = read([scan._replace(mobility="of peaks"), scan])
    assert found["mz_array"][0] == pytest.approx(MZ, rel=1e-7)
    assert found["intensity_array"][0] == pytest.approx(4 * HEIGHTS)
    assert len(found["mz_array"][1]) == 120


def profile(step, points):
    offsets = (np.arange(points) - points // 2) * step
    heights = np.outer(HEIGHTS, np.exp(-((offsets / step) ** 2) / 2))
    return (MZ[:, None] + offsets).ravel(), heights.ravel()


def test_mobility_scans_of_a_profile_are_summed_and_then_centroided():
    mz, intensity = (np.tile(values, 3) for values in profile(0.004, 7))
    found, _ = read(
        [SCAN._replace(mz=mz, intensity=intensity, is_profile=True, mobility="of peaks")]
    )
    assert found["intensity_array"][0] == pytest.approx(3 * HEIGHTS)


def test_mobility_scans_that_were_not_combined_are_named():
    _, notes = read([SCAN._replace(mobility="of scan")] * 4)
    assert "--combineIonMobilitySpectra" in notes.warnings[0]


@pytest.mark.parametrize(("step", "points"), [(0.002, 7), (0.1, 5)])
def test_a_profile_that_does_not_say_so_is_centroided(step, points):
    mz, intensity = profile(step, points)
    found, notes = read([SCAN._replace(mz=mz, intensity=intensity)])
    assert found["mz_array"][0] == pytest.approx(MZ)
    assert "1 of 1 MS2 scans are profile" in notes.warnings[0]


def test_the_isotopes_of_highly_charged_fragments_are_no_profile():
    mz, intensity = profile(1.00335 / 6, 5)
    found, notes = read([SCAN._replace(mz=mz, intensity=intensity)])
    assert (len(found["mz_array"][0]), notes.warnings) == (len(mz), [])
