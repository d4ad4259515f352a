import pytest
from pyteomics import mass

from spectrafuse_assets_tests.support import build, make_psms, write_psms
from spectrafuse_assets_tests.web.pages import (
    IMAGE,
    ODD_NAME,
    PEPTIDE,
    SCRIPT,
    visiting,
    write_mgf,
)


def with_ions(psm, peptidoform=PEPTIDE):
    """Its strongest peaks become y3 to y9 and b2 to b4 of the peptide."""
    sequence = "LVNELTMFAK"
    ions = [mass.fast_mass(sequence[-n:], ion_type="y", charge=1) for n in range(3, 10)]
    ions = [ions[0], *(mz + 15.994915 for mz in ions[1:])]
    ions += [mass.fast_mass(sequence[:n], ion_type="b", charge=1) for n in range(2, 5)]
    precursor = mass.fast_mass(sequence, charge=2) + 15.994915 / 2
    return psm | {
        "peptidoform": peptidoform,
        "sequence": peptidoform.replace("[Oxidation]", ""),
        "observed_mz": precursor,
        "calculated_mz": precursor,
        "protein_accessions": ["sp|P02769|ALBU_BOVIN", IMAGE],
        "mz_array": psm["mz_array"] + ions,
        "intensity_array": psm["intensity_array"] + [20_000 - 500 * n for n in range(len(ions))],
    }


@pytest.fixture(scope="session")
def explored(tmp_path_factory):
    """Four rounds. The largest cluster has nine members of PEPTIDE, and one that disagrees."""
    folder = tmp_path_factory.mktemp("explored")
    first = make_psms([0] * 7 + [1, 1, *range(2, 40)])
    first[:7] = map(with_ions, first[:7])
    first[-1]["is_decoy"] = True
    second = make_psms([0, 0, 0, 1, 2, 2, 50, 51], run=IMAGE)
    second[:3] = [*map(with_ions, second[:2]), with_ions(second[2], "IVNELTM[Oxidation]FAK")]
    second[2]["posterior_error_probability"] = 0.04
    other = make_psms([60, 61], run="other")
    build(folder / "out", write_psms(folder / "PXD000003", other, instrument="timsTOF Pro"))
    build(folder / "out", write_psms(folder / "PXD000001", first, species=SCRIPT))
    build(folder / "out", write_psms(folder / "b", second, species=SCRIPT), dataset_name=ODD_NAME)
    return build(folder / "out", write_mgf(folder / "raw.mgf", make_psms([0, 0, 0, 1])))


@pytest.fixture(scope="module")
def site(explored):
    with visiting(explored.home) as client:
        yield client
