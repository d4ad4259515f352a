import numpy as np
import polars as pl
import pytest
from pyteomics import mass

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.simulation.projects import simulate, simulate_one_ion

SHIFTS = {
    "Acetyl": 42.010565,
    "Carbamidomethyl": 57.021464,
    "Oxidation": 15.994915,
    "Phospho": 79.966331,
}


def psms_of(project):
    return pl.read_parquet(project / f"{project.name}.psm.parquet")


@pytest.fixture(scope="module")
def projects(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("simulated"), datasets=2, psms=3500, seed=3)


def test_projects_look_like_real_ones(projects):
    assert [project.name for project in projects] == ["SIM000001", "SIM000002"]
    psms = psms_of(projects[0])
    assert (
        len(psms)
        == len(psms.unique(["run_file_name", "scan"]))
        == psms["psm_id"].n_unique()
        == 3500
    )
    assert 150 < psms["mz_array"].list.len().mean() < 170
    assert 0.8 < (psms["charge"] == 2).mean() < 0.95
    assert 0 < psms["is_decoy"].sum() < 70
    assert psms["sequence"].str.contains("^[A-Z]{7,24}[KR]$").all()
    assert psms["mz_array"].to_list() == psms["mz_array"].list.sort().to_list()
    assert psms["intensity_array"].list.min().min() > 0
    runs = pl.read_parquet(projects[0] / "SIM000001.run.parquet")
    assert set(runs["run_file_name"]) == set(psms["run_file_name"])
    assert len(runs) == 3


def test_masses_agree_with_pyteomics(projects):
    for psm in psms_of(projects[0]).head(1000).iter_rows(named=True):
        shift = sum(psm["peptidoform"].count(name) * delta for name, delta in SHIFTS.items())
        expected = mass.fast_mass(psm["sequence"], charge=psm["charge"]) + shift / psm["charge"]
        assert psm["calculated_mz"] == pytest.approx(expected, rel=2e-7)
        isotopes = (psm["observed_mz"] - expected) * psm["charge"] / 1.00335
        assert min(abs(isotopes), abs(isotopes - 1)) < 0.04


def test_most_spectra_hold_the_b_ions_of_their_peptide(projects):
    plain = psms_of(projects[0]).filter(pl.col("peptidoform") == pl.col("sequence")).head(1000)
    found = [
        np.abs(np.array(mz) - mass.fast_mass(sequence[:3], ion_type="b", charge=1)).min() < 0.01
        for sequence, mz in plain.select("sequence", "mz_array").iter_rows()
    ]
    assert 0.96 < np.mean(found) < 1


def test_a_later_call_adds_to_the_same_world(projects, tmp_path):
    (second,) = simulate(tmp_path, datasets=1, psms=3500, seed=3, first=1, peptides=7000)
    for file in projects[1].iterdir():
        assert (second / file.name).read_bytes() == file.read_bytes()
    seen = psms_of(projects[0])["sequence"].implode()
    assert 0.5 < psms_of(second)["sequence"].is_in(seen).mean() < 0.9
    (other,) = simulate(tmp_path, datasets=1, psms=500, seed=4)
    assert not psms_of(other)["sequence"].is_in(seen).any()


def test_one_ion(tmp_path):
    psms = psms_of(simulate_one_ion(tmp_path, 300, 0))
    assert len(psms) == 300
    assert psms["calculated_mz"].n_unique() == psms["charge"].n_unique() == 1
    assert not psms["is_decoy"].any()


def test_the_smallest_simulation_and_an_empty_one(tmp_path):
    assert len(psms_of(*simulate(tmp_path, datasets=1, psms=1))) == 1
    with pytest.raises(InputError, match="at least one"):
        simulate(tmp_path, datasets=1, psms=0)
