"""Merged ions, decoys, misfits, dialects, and the warning of simulated data."""

import re

import numpy as np
import polars as pl
import pytest
from pyteomics import mgf

from spectrafuse_assets.library.export import entries, writing
from spectrafuse_assets.library.spellings import peptide_of_member
from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets_tests.library.peptide_data import (
    adopt,
    build_db,
    export,
    ladder,
    printed,
    project,
    psm,
    refusal,
)
from spectrafuse_assets_tests.support import build, clusters

FORMATS = ["nist-msp", "mzspeclib", "mgf", "dia-tsv"]
A, B, C = "AGLDEFVTNPK", "[Acetyl]-M[Oxidation]SEDC[Carbamidomethyl]LGWTYR", "TVDEPLHFNGR"
MISFIT = "precursor does not fit the peptide"
HEIGHTS = np.arange(1, 21) * 100.0


def replicate(look, ppm, scale=1, **fields):
    """Of A, with the same fragments as the others, and so much other noise that none cluster."""
    row = psm(A, look=look, **fields)
    row["mz_array"] = [
        *(np.array(row["mz_array"][:20]) * (1 + ppm / 1e6)),
        *(np.array(row["mz_array"][20:]) - look / 20),
    ]
    row["intensity_array"] = [*(HEIGHTS * scale), *[2100.0 * scale] * 45]
    return row


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    outlier = psm(C) | {key: psm(A)[key] for key in ("peptidoform", "observed_mz", "calculated_mz")}
    first = [
        replicate(1, -4, protein_accessions=["P1", "P2"]),
        replicate(2, 1, scale=1000),
        outlier | {"posterior_error_probability": 1e-9},
        psm(B),
        psm(C) | {"peptidoform": C + "W"},
        psm(A, charge=3),
    ]
    second = project(folder / "b", [replicate(3, 6)], instrument="LTQ Orbitrap Elite")
    build(folder / "db", project(folder / "a", first), second)
    return folder / "db"


def read(path):
    with mgf.MGF(str(path)) as reader:
        return [
            dict(re.findall(r"(\w+)=(\S+)", each["params"]["title"])) | each["params"] | each
            for each in reader
        ]


def test_an_ion_is_merged_over_its_clusters_without_the_outlier(db, tmp_path):
    result = export(db, tmp_path / "a.mgf", "mgf", "--consensus-per-ion")
    export(db, tmp_path / "a.msp", "nist-msp", "--consensus-per-ion")

    by_ion = {(each["seq"], int(each["charge"][0])): each for each in read(tmp_path / "a.mgf")}
    merged, of_a = by_ion[A, 2], clusters(db).filter(peptidoform=f"{A}/2")
    assert result["filtered"] == {"merged into the entry of its peptide ion": 3}
    assert set(by_ion) == {(A, 2), (A, 3), (B, 2)}
    assert merged["cluster_ids"].split(",") == sorted(of_a["cluster_id"])
    assert (merged["members"], float(merged["PEP"])) == ("4", 1e-9)
    assert " Nreps=3/4 " in (tmp_path / "a.msp").read_text()
    fragments = np.array([*ladder(A)[1].values()])
    assert merged["m/z array"] == pytest.approx(np.sort(fragments) * (1 + 1e-6), rel=2e-7)
    heights = merged["intensity array"] / merged["intensity array"].max() * HEIGHTS.max()
    assert heights == pytest.approx(HEIGHTS[np.argsort(fragments)], rel=1e-5)
    assert by_ion[B, 2]["m/z array"] == pytest.approx(sorted(psm(B)["mz_array"]))


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_has_the_same_ions_in_any_batches(db, tmp_path, monkeypatch, format):
    flags = ["--consensus-per-ion", "--decoys"]
    result = export(db, tmp_path / "a.1", format, *flags)
    monkeypatch.setattr(entries, "_BATCH_ROWS", 1)
    monkeypatch.setattr(writing, "_BLOCK_MEMBERS", 2)
    export(db, tmp_path / "a.2", format, *flags)

    text = (tmp_path / "a.1").read_text()
    assert text == (tmp_path / "a.2").read_text()
    assert (result["entries"], result["decoys"], result["skipped"][MISFIT]) == (3, 3, 1)
    assert result["clusters"] == 3 + sum((result["filtered"] | result["skipped"]).values())
    assert len(set(re.findall(r"DECOY_[0-9a-f-]{36}", text))) == 3
    assert "DECOY_P2" in text or format == "mgf"
    assert all(
        id in text for id in clusters(db).filter(best_pep=0.001, peptide_sequence=A)["cluster_id"]
    )
    assert any("AlphaDIA" in each for each in result["warnings"]) == (format == "dia-tsv")


def test_a_decoy_has_its_own_fragments_and_is_no_target(tmp_path):
    reverse_of_a, palindrome = "APNTVFEDIGK", "AGGGGGGGGGGGGK"
    db = build_db(tmp_path, [psm(each) for each in (A, reverse_of_a, B, palindrome)])

    text = printed(db, "export", "--format", "mgf", "--output", tmp_path / "a.mgf", "--decoys")

    written = {each["cluster_id"]: each for each in read(tmp_path / "a.mgf")}
    decoys = {id.removeprefix("DECOY_"): each for id, each in written.items() if "decoy" in each}
    assert {written[id]["seq"]: each["seq"] for id, each in decoys.items()} == {
        A: "ANTVFEDLGPK",
        reverse_of_a: "AIDEFVTNPGK",
        B: "[Acetyl]-M[Oxidation]YTWGLC[Carbamidomethyl]DESR",
    }
    assert "Added 3 decoys; 1 entries have no" in text
    for id, decoy in decoys.items():
        target = psm(written[id]["seq"])
        fragments = list(ladder(decoy["seq"])[1].values())
        mz = np.array([*fragments, *target["mz_array"][len(fragments) :]])
        assert decoy["pepmass"] == written[id]["pepmass"]
        assert decoy["m/z array"] == pytest.approx(np.sort(mz), abs=1e-3)
        assert decoy["intensity array"] == pytest.approx(
            np.array(target["intensity_array"])[np.argsort(mz)]
        )


@pytest.mark.parametrize("flags", [[], ["--consensus-per-ion"]])
def test_misfits_are_left_out_unless_asked_for(db, tmp_path, flags):
    text = printed(db, "export", "--format", "mgf", "--output", tmp_path / "a.mgf", *flags)
    kept = export(db, tmp_path / "b.mgf", "mgf", "--keep-misfits", *flags)

    assert f"Left out 1 clusters whose {MISFIT}; --keep-misfits" in text
    assert C + "W" not in {each["seq"] for each in read(tmp_path / "a.mgf")}
    assert C + "W" in {each["seq"] for each in read(tmp_path / "b.mgf")}
    assert kept["skipped"] == {}


def test_adopted_members_are_merged_with_new_ones(tmp_path):
    db = adopt(tmp_path, build_db(tmp_path, [psm(B), psm(B), psm(C)]), [psm(B, look=1)])

    export(db, tmp_path / "a.msp", "nist-msp", "--consensus-per-ion")

    assert sorted(re.findall(r"Nreps=(\S+)", (tmp_path / "a.msp").read_text())) == ["1/1", "2/3"]


def test_old_spellings_are_one_peptide():
    class View:
        def members(self):
            return pl.LazyFrame({"peptidoform": ["M[UNIMOD:35]K", "M[Oxidation]K", "MK"]})

    keys = View().members().select(peptide_of_member(View())).collect().to_series()

    assert keys.to_list() == pl.Series(["M[Oxidation]K", "M[Oxidation]K", "MK"]).hash().to_list()


# For nist, spectrast and skyline. SpectraST 5.0 gives each of its column the peptide's mass.
MODS = {
    B: (
        "3/0,M,Acetyl/0,M,Oxidation/4,C,Carbamidomethyl",
        "3/-1,M,Acetyl/0,M,Oxidation/4,C,Carbamidomethyl",
        "2/0,M,Carboxymethyl/4,C,Carbamidomethyl",
    ),
    "[TMT6plex]-K[TMT6plex]SPEDLTIDER": (
        "2/0,K,TMT6plex/0,K,TMT6plex",
        "2/-1,K,TMT6plex/0,K,TMT6plex",
        None,
    ),
    "[Acetyl]-K[Acetyl]LPEDLTIDER": ("2/0,K,Acetyl/0,K,Acetyl", None, None),
    "LIFAGK[GG]QLEDGR": ("1/5,K,GG", "1/5,K,GlyGly", "1/5,K,GlyGly"),
    f"{C}-[Amidated]": ("1/10,R,Amidated", "1/-2,R,Amidated", "1/10,R,Amidated"),
    A: ("0", "0", "0"),
}


def test_each_dialect_writes_what_its_program_reads(tmp_path):
    db = build_db(tmp_path, [psm(each) for each in MODS])

    for column, dialect in enumerate(["nist", "spectrast", "skyline"]):
        result = export(db, tmp_path / "a.msp", "nist-msp", "--dialect", dialect)

        found = re.findall(r" Mods=(\S+) .* Peptidoform=(\S+)", (tmp_path / "a.msp").read_text())
        expected = {name: mods[column] for name, mods in MODS.items() if mods[column]}
        assert {name: mods for mods, name in found} == expected
        assert sum(result["skipped"].values()) == len(MODS) - len(expected)


def test_msp_peaks_are_annotated(db, tmp_path):
    export(db, tmp_path / "a.msp", "nist-msp", "--instrument", "Orbitrap Elite")

    labels = re.findall(r'\t"(.*)"', (tmp_path / "a.msp").read_text())
    assert labels.count("?") == 45
    errors = {
        name: float(ppm[:-3]) for name, ppm in (each.split("/") for each in labels if each != "?")
    }
    assert errors == pytest.approx(dict.fromkeys(ladder(A)[1], 6), abs=0.11)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--best-per-ion", "--consensus-per-ion"], "either"),
        (["--decoys", "--no-identified"], "do not apply to no-ID"),
        (["--dialect", "skyline"], "only to --format nist-msp"),
    ],
)
def test_options_that_do_not_go_together(db, tmp_path, flags, message):
    assert message in refusal(db, "export", "--format", "mgf", "--output", tmp_path / "a", *flags)


def test_simulated_entries_among_real_ones_are_warned_of(tmp_path):
    db, path = tmp_path / "db", tmp_path / "a.mgf"
    build(db, *simulate(tmp_path / "demo", datasets=1, psms=30))
    assert export(db, path, "mgf")["warnings"] == []

    build(db, project(tmp_path / "real", [psm(A)]))

    text = printed(db, "export", "--format", "mgf", "--output", path)
    assert "simulated" in text and "spectrafuse withdraw SIM000001" in text
    assert export(db, path, "mgf", "--species", "Homo sapiens")["warnings"] == []
