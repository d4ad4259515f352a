import gzip
import os

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mgf

from spectrafuse_assets.formats.fragments import annotate
from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.formats.peptidoform import parse
from spectrafuse_assets.library.export import entries
from spectrafuse_assets.library.export.mgf import Mgf
from spectrafuse_assets_tests.library.peptide_data import (
    PROTON,
    SHIFTS,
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
A, B, C, D, E = "AGLDEFVTNPK", "M[Oxidation]SEDLLGWTYR", "TVDEPLHFNGR", "YLEGDSVAHFK", "WDELNPTSGAK"


def pep(value):
    return {"posterior_error_probability": value}


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    human = [
        *[psm(A, **pep(0.02), protein_accessions=["P2"])] * 9,
        {**psm(A, **pep(0.5)), "peptidoform": A.replace("L", "I")},
        psm(A, look=1, **pep(0.001), protein_accessions=["P1", "P2"]),
        psm(A, charge=3, **pep(0.06), protein_accessions=["P2", "P1"]),
        psm(B, **pep(0.003), protein_accessions=["=cmd|x"]),
        psm(C, **pep(None)),
    ]
    mouse = project(folder / "m", [psm(D, **pep(0.06))], species="Mus musculus", instrument="Velos")
    build(folder / "db", project(folder / "h", human), mouse)
    return folder / "db"


def ions(path):
    with mgf.MGF(str(path)) as reader:
        return sorted((each["params"]["seq"], int(each["params"]["charge"][0])) for each in reader)


def table(path):
    return pl.read_csv(path, separator="\t")


@pytest.mark.parametrize(
    ("flags", "expected", "filtered"),
    [
        ([], [(A, 2), (A, 2), (A, 3), (B, 2), (C, 2), (D, 2)], {}),
        (["--species", "mus musculus (mouse)"], [(D, 2)], {}),
        (["--instrument", "velos"], [(D, 2)], {}),
        (["--charge", 3, "--charge", 4], [(A, 3)], {}),
        (["--min-members", 10], [(A, 2)], {"too few members": 5}),
        (["--min-members", 2, "--min_purity", 0.9], [(A, 2)], {"too few members": 5}),
        (["--min-purity", 0.91], [(A, 2), (A, 3), (B, 2), (C, 2), (D, 2)], {"purity too low": 1}),
        (["--max-pep", 0.003], [(A, 2), (B, 2)], {"PEP too high": 3, "no PEP": 1}),
        (["--max-fdr", 0.002], [(A, 2), (B, 2)], {"beyond the FDR": 3, "no PEP": 1}),
        # One of the two entries at 0.06 would still fit.
        (["--max-fdr", 0.025], [(A, 2), (A, 2), (B, 2)], {"beyond the FDR": 2, "no PEP": 1}),
        (
            ["--best-per-ion"],
            [(A, 2), (A, 3), (B, 2), (C, 2), (D, 2)],
            {"not the best of its peptide ion": 1},
        ),
    ],
)
def test_filters(db, tmp_path, flags, expected, filtered):
    result = export(db, tmp_path / "a.mgf", "mgf", *flags)

    assert ions(tmp_path / "a.mgf") == expected
    assert result["filtered"] == filtered
    assert result["clusters"] == result["entries"] + sum(filtered.values())


def test_the_fdr_is_the_mean_pep_of_what_was_written(db, tmp_path):
    result = export(db, tmp_path / "a.mgf", "mgf", "--best-per-ion")
    text = printed(db, "export", "--format", "mgf", "--output", tmp_path / "b.mgf")

    assert result["estimated_fdr"] == pytest.approx(np.mean([0.001, 0.06, 0.003, 0.06]))
    assert result["entries_without_pep"] == 1
    assert "Estimated FDR: 2.88%" in text


def test_nist_msp_has_the_layout_that_skyline_and_nist_expect(db, tmp_path):
    export(db, tmp_path / "a.msp", "nist-msp")

    blocks = (tmp_path / "a.msp").read_bytes().decode().split("\r\n\r\n")
    lines = next(each for each in blocks if "Oxidation" in each).split("\r\n")
    assert lines[0] == "Name: MSEDLLGWTYR/2"
    assert [line.split(":")[0] for line in lines[1:4]] == ["PrecursorMZ", "Charge", "Comment"]
    assert lines[3].startswith("Comment: Mods=1/0,M,Oxidation Parent=")
    assert lines[4] == f"Num peaks: {len(lines) - 5}"
    assert all(line.count("\t") == 2 for line in lines[5:])
    assert sum(" Mods=0 " in each for each in blocks) == 5
    assert sum(" Nreps=1/10 " in each for each in blocks) == 1


def test_the_dia_table(db, tmp_path):
    result = export(db, tmp_path / "a.tsv", "dia-tsv")

    rows = table(tmp_path / "a.tsv")
    assert result["skipped"] == {"not the best of its peptide ion": 1}
    assert result["unaligned_runs"] == 1
    best = rows.filter(StrippedPeptide=A, PrecursorCharge=2)
    assert set(best["cluster_id"]) == set(clusters(db).filter(best_pep=0.001)["cluster_id"])
    found = {f"{row[0]}{row[1]}": row[2] for row in best[:, [7, 8, 11]].iter_rows()}
    assert found == pytest.approx(ladder(A)[1], abs=1e-5)
    assert dict(rows["ModifiedPeptide", "ProteinId"].iter_rows()) == {
        f"_{A}_": "P1;P2",
        "_M(UniMod:35)SEDLLGWTYR_": "'=cmd|x",
        f"_{C}_": None,
        f"_{D}_": None,
    }


def test_what_a_format_cannot_hold_is_counted(tmp_path):
    other = psm("GGWWHHPPCCK")
    rows = [
        psm(A),
        psm(f"{C}-[Amidated]"),
        psm("YLEG[CHEMMOD:+123.4567]DSVAHFK"),
        psm("YLEG[Homemade]DSVAHFK"),
        psm("YLEGD[Cation:Fe[III]]SVAHFK"),
        psm("YLEGDS[Phospho][Acetyl]VAHFK"),
        psm("YLEGDXVAHFK"),
        {**psm(D), "peptidoform": "YLEG(DS)[Phospho]VAHFK"},
        {**other, "peptidoform": E},
        psm(B, rt=None),
        # The better of the two cannot be held, so the other must stand for the ion.
        psm(E, **pep(1e-9), mz_array=list(np.arange(60) * 17 + 200.7), intensity_array=[1.0] * 60),
        psm(E),
    ]
    db = build_db(tmp_path, rows)

    results = {each: export(db, tmp_path / each, each) for each in FORMATS}

    misfit = {"precursor does not fit the peptide": 1}
    unplaced = {"modification without a single site": 1, **misfit}
    assert {each: result["skipped"] for each, result in results.items()} == {
        "mgf": misfit,
        "mzspeclib": {**unplaced, "modification of unknown mass": 1},
        "nist-msp": {**unplaced, "modification not in Unimod": 2},
        "dia-tsv": {
            **unplaced,
            "modification not in Unimod": 2,
            "C-terminal modification": 1,
            "two modifications on one site": 1,
            "residue of unknown mass": 1,
            "no retention time": 1,
            "under 3 b or y ions": 1,
        },
    }
    assert set(table(tmp_path / "dia-tsv")["StrippedPeptide"]) == {A, D, E}
    assert results["dia-tsv"]["estimated_fdr"] == pytest.approx(0.001)
    assert "notation=YLEG[+123.456700]DSVAHFK/2" in (tmp_path / "mzspeclib").read_text()


def test_an_adopted_db_is_exported_in_normal_form(tmp_path):
    db = adopt(tmp_path, build_db(tmp_path, [psm(B), psm(C)]), [psm(B, look=1, **pep(0.5))])

    export(db, tmp_path / "a.mgf", "mgf", "--best-per-ion")
    dia = export(db, tmp_path / "a.tsv", "dia-tsv")

    assert ions(tmp_path / "a.mgf") == [(B, 2), (C, 2)]
    assert dia["skipped"] == {"no retention time": 1, "not the best of its peptide ion": 1}
    assert table(tmp_path / "a.tsv")["cluster_id"][0].startswith("w0_")


@pytest.mark.parametrize("format", FORMATS)
def test_batches_and_gzip_change_nothing(db, tmp_path, monkeypatch, format):
    export(db, tmp_path / "a.txt", format, "--max-pep", 0.01)
    monkeypatch.setattr(entries, "_BATCH_ROWS", 1)
    export(db, tmp_path / "a.txt.gz", format, "--max-pep", 0.01)

    unpacked = gzip.decompress((tmp_path / "a.txt.gz").read_bytes())
    assert unpacked == (tmp_path / "a.txt").read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--species", "Homo sapien"], "it has 'Homo sapiens', 'Mus musculus'"),
        (["--species", "Homo sapiens", "--instrument", "Velos"], "on that instrument"),
        (["--charge", 7], "it has [2, 3]"),
        (["--min-members", 99], "no entry is left of 6 (too few members: 6)"),
        (["--max-fdr", 5], "max_fdr"),
        (["--no-identified"], "has no no-ID clusters"),
    ],
)
def test_a_refused_export_leaves_the_old_file(db, tmp_path, flags, message):
    path = tmp_path / "a.mgf"
    path.write_text("old")

    assert message in refusal(db, "export", "--format", "mgf", "--output", path, *flags)
    assert path.read_text() == "old"


def test_a_failed_export_leaves_nothing(db, tmp_path, monkeypatch):
    def fail(*args):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Mgf, "render", fail)

    assert "No space" in refusal(db, "export", "--format", "mgf", "--output", tmp_path / "a.mgf")
    assert list(tmp_path.iterdir()) == []


def test_the_db_and_special_files_are_not_replaced(db, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    in_db = next((db / "cluster_db").rglob("*.parquet"))

    assert "part of the DB" in refusal(db, "export", "--format", "mgf", "--output", in_db)
    assert "regular file" in refusal(db, "export", "--format", "mgf", "--output", tmp_path / "pipe")


tags = st.sampled_from(["", "", "", *(f"[{name}]" for name in SHIFTS)])
residues = st.tuples(st.sampled_from("ACDEFGHIKLMNOPQRSTUVWY"), tags).map("".join)
peptidoforms = st.tuples(tags, st.lists(residues, min_size=1, max_size=12).map("".join), tags).map(
    lambda parts: "-".join(filter(None, parts))
)


@given(st.lists(peptidoforms, min_size=1, max_size=5))
def test_a_column_is_taken_apart_as_each_value_is(texts):
    peptides = Peptides(pl.Series([None, *texts]))

    for entry, text in enumerate(texts, 1):
        parsed, found = parse(text), peptides.modifications.filter(entry=entry)
        assert peptides.sequences[entry] == parsed.sequence
        assert found["position", "name", "accession", "mass"].rows() == list(parsed.modifications)
        assert peptides.masses[entry] == pytest.approx(ladder(text)[0], abs=1e-4)


@given(st.lists(peptidoforms, min_size=1, max_size=3), st.integers(1, 3), st.integers(0, 1000))
def test_annotation_equals_brute_force(texts, charge, seed):
    rng, spectra, expected = np.random.default_rng(seed), [], []
    for entry, text in enumerate(texts):
        singly = ladder(text)[1]
        ions = {
            (name[0], int(name[1:]), z): (singly[name] + (z - 1) * PROTON) / z
            for z in range(1, min(charge, 2) + 1)
            for name in sorted(singly, reverse=True, key=lambda name: name[0])
        }
        mz = rng.choice([*ions.values(), 500], 30) * (1 + rng.choice([-30, -9, 4, 25], 30) / 1e6)
        intensity = rng.permutation(30) + 1.0
        spectra.append({"mz": list(mz), "intensity": list(intensity), "charge": charge})
        taken = {}
        for ion, calculated in ions.items():
            if (near := np.abs(mz / calculated - 1) < 20e-6).any():
                taken.setdefault(intensity[near].max(), ion)
        expected += [(entry, *taken[height], height) for height in sorted(taken, reverse=True)]

    found = annotate(pl.DataFrame(spectra), Peptides(pl.Series(texts)), 20)

    assert found["entry", "type", "number", "charge", "intensity"].rows() == expected
