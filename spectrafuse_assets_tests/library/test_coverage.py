import csv
import gzip

import polars as pl
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers import alphadia
from spectrafuse_assets.readers.alphadia import read_precursors
from spectrafuse_assets_tests.library.peptide_data import answer, build_db, printed, psm, refusal

OLD_NAMES = ["run", "sequence", "charge", "mods", "mod_sites", "qval", "decoy"]
NEW_NAMES = ["raw.name", *(f"precursor.{name}" for name in OLD_NAMES[1:])]
ROWS = [
    ("=a", "MSEDLLGWTYR", 2, "Oxidation@M;Acetyl@Protein_N-term", "1;0", 0.001, 0),
    ("=a", "MSEDLLGWTYR", 2, "Oxidation@M;Acetyl@Protein_N-term", "1;0", 0.004, 0),
    ("=a", "MSEDLLGWTYR", 3, "Oxidation@M;Acetyl@Protein N-term", "1;0", 0.002, 0),
    ("=a", "MSEDLLGWTYR", 2, "", "", 0.01, 0),
    ("=a", "AGLDEFVTNPK", 2, "", "", 0.001, 1),
    ("007", "AGLDEFVTNPK", 2, "", "", 0.001, 0),
    ("007", "QTALVELLGAK", 2, "Gln->pyro-Glu@Q^Any_N-term", "0", 0.001, 0),
    ("007", "TVDEPLHFNGR", 2, "Amidated@Any_C-term", "-1", 0.001, 0),
    ("blank", "AGLDEFVTNPK", 2, "", "", 0.02, 0),
]
TEXT = "".join("\t".join(map(str, row)) + "\n" for row in [OLD_NAMES, *ROWS])
COUNTS = ["identified", "in_library", "missing", "entries_seen"]


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    peptidoforms = [
        "[Acetyl]-M[Oxidation]SEDLLGWTYR",
        "AGLDEFVTNPK",
        "Q[Gln->pyro-Glu]TALVELLGAK",
        "TVDEPLHFNGR-[Amidated]",
        # From the two real tables.
        "SSEVFTTFK",
    ]
    rows = [
        *map(psm, peptidoforms),
        psm("AGLDEFVTNPK", look=1),
        psm("[Dimethyl]-VTIAQGGVLPNIQAVLLPK[Dimethyl]", charge=3),
    ]
    return build_db(tmp_path_factory.mktemp("coverage"), rows)


def counts(result):
    return {run["run"]: [run[name] for name in COUNTS] for run in result["runs"]}


@pytest.mark.parametrize("name", ["precursors.parquet", "precursors.tsv"])
def test_each_run_is_joined_by_peptidoform_and_charge(db, tmp_path, name):
    if name.endswith(".tsv"):
        (tmp_path / name).write_text(TEXT)
    else:
        pl.DataFrame(ROWS, NEW_NAMES, orient="row").write_parquet(tmp_path / name)
    (tmp_path / "stat.tsv").write_text("run\tprecursors\n")

    result = answer(db, "coverage", tmp_path)
    text = printed(db, "coverage", tmp_path, "--output", tmp_path / "out.tsv")

    assert counts(result) == {"007": [3, 3, 0, 4], "=a": [3, 1, 2, 1], "blank": [0, 0, 0, 0]}
    assert list(result["total"].values()) == [6, 4, 2, 5]
    assert (result["library_entries"], result["library_ions"]) == (7, 6)
    table = pl.read_csv(tmp_path / "out.tsv", separator="\t", schema_overrides={"run": pl.String})
    assert table.filter(in_library=False)["run", "peptidoform", "charge"].rows() == [
        ("'=a", "MSEDLLGWTYR", 2),
        ("'=a", "[Acetyl]-M[Oxidation]SEDLLGWTYR", 3),
    ]
    assert table["cluster_id"].drop_nulls().n_unique() == 5
    assert "[Acetyl]-M[Oxidation]SEDLLGWTYR" in text
    assert counts(answer(db, "coverage", tmp_path, "--max-qvalue", 0.05))["blank"] == [1, 1, 0, 2]
    assert "also the input" in refusal(db, "coverage", tmp_path, "--output", tmp_path / name)


def test_both_real_tables_are_read(db, shared_data):
    expected = {}
    for path in (shared_data / "alphadia").iterdir():
        with path.open() as file:
            for row in csv.DictReader(file, delimiter="\t"):
                mods = frozenset(
                    zip(row["mods"].split(";"), row["mod_sites"].split(";"), strict=True)
                )
                expected.setdefault(row["run"], set()).add((row["sequence"], mods, row["charge"]))

    result = answer(db, "coverage", shared_data / "alphadia")

    assert len(result["files"]) == 2
    assert {run["run"]: run["identified"] for run in result["runs"]} == {
        run: len(ions) for run, ions in expected.items()
    }
    assert {each["peptidoform"] for each in result["precursors"] if each["in_library"]} == {
        "SSEVFTTFK",
        "[Dimethyl]-VTIAQGGVLPNIQAVLLPK[Dimethyl]",
    }


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TEXT.encode("utf-8-sig"), mtime=0),
        f"Results\n\n{TEXT}\n\t\t\n".encode(),
        "".join(
            ";".join(f'"{cell}"'.replace(".", ",") for cell in row) + "\n"
            for row in [OLD_NAMES, *ROWS]
        ).encode(),
        ("".join(f"#N/A\t{line}" for line in TEXT.splitlines(True)) + "# The end\n").encode(),
        TEXT.replace("\t2\t", "\t2.0\t").replace("\t-1\t", "\t-1.0\t").encode(),
    ],
    ids=["utf-16", "gzip", "title", "semicolons", "error cells", "floats"],
)
def test_a_table_that_was_saved_again_reads_the_same(tmp_path, monkeypatch, content):
    (tmp_path / "clean.tsv").write_text(TEXT)
    (tmp_path / "saved.tsv").write_bytes(content)
    clean = read_precursors(tmp_path / "clean.tsv")[1]
    monkeypatch.setattr(alphadia, "_CHUNK_CHARACTERS", 1)

    assert read_precursors(tmp_path / "saved.tsv")[1].equals(clean)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.tsv", TEXT.replace("qval", "score"), "no column precursor.qval or qval"),
        ("a.tsv", TEXT.replace("0.004", "low"), "data row 2: the qvalue cannot be 'low'"),
        ("a.tsv", TEXT[:-12], "data row 9: the charge is empty"),
        ("a.tsv", TEXT.replace("1;0", "12;0"), "data row 1: the modifications"),
        ("a.tsv", TEXT.replace("1;0", "1"), "do not fit MSEDLLGWTYR"),
        ("a.tsv", TEXT.replace("blank", "bl\tank"), "more cells"),
        ("a.tsv", "", "not a precursor table"),
        ("a.parquet", TEXT, "cannot be read"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_table_is_refused_by_name(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)

    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_precursors(tmp_path / name)


def test_a_folder_without_results_is_refused(db, tmp_path):
    (tmp_path / "stats.tsv").write_text("raw.name\tsearch.precursors\n")

    assert "has no precursors.parquet" in refusal(db, "coverage", tmp_path)
