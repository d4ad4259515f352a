import csv

import polars as pl
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.formats.files import checksum
from spectrafuse_assets.library.output import write_table
from spectrafuse_assets_tests.library.peptide_data import answer, printed, refusal, write_mgf
from spectrafuse_assets_tests.support import build, clusters, make_psms, write_psms


def peptide(ion):
    return make_psms([ion])[0]["peptidoform"]


def contents(db):
    return {path: checksum(path) for path in db.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    build(
        folder / "db",
        write_psms(folder / "human", make_psms(range(6))),
        write_psms(folder / "mouse", make_psms([6, 7]), species="Mus musculus"),
        write_mgf(folder / "a.mgf", make_psms([1, 1, 20, 20, 21, 21, 21, 22], run="a")),
        write_mgf(folder / "b.mgf", make_psms([1, 2, 20, 22], run="b")),
    )
    return folder / "db"


@pytest.mark.parametrize(("split", "least_share"), [("alternate_halves", 0.07), ("halves", 0.01)])
def test_one_half_of_the_real_file_finds_its_peptides_in_the_other(request, split, least_share):
    db, queries = request.getfixturevalue(split)

    result = answer(db, "search", queries)

    matches = pl.DataFrame(result["matches"])
    assert (
        result["searched"] + sum(result["rejected"].values()) == pq.read_metadata(queries).num_rows
    )
    assert len(matches) / result["searched"] > least_share
    assert (matches["peptidoform"] == matches["query_peptidoform"]).mean() >= 0.97


def test_a_real_mzml_finds_no_bacterial_peptide_in_human_cells(real_db, shared_data):
    result = answer(real_db, "search", sorted((shared_data / "mzml/replicates").iterdir())[0])

    assert result["searched"] + sum(result["rejected"].values()) == 321
    assert result["matches"] == []


def test_a_file_is_matched_and_the_db_stays_as_it_was(db, tmp_path):
    rows = make_psms([7, 30, 2, 0, 1], run="query")
    rows[3]["observed_mz"] += 1.00335 / 2
    rows[4]["charge"] = None
    path, before = write_mgf(tmp_path / "query.mgf", rows), contents(db)

    result = answer(db, "search", path)

    assert (result["searched"], result["rejected"]) == (4, {"no charge": 1})
    assert [
        (each["scan"], each["peptidoform"], each["isotope_error"]) for each in result["matches"]
    ] == [
        (1, peptide(7), 0),
        (3, peptide(2), 0),
        (4, peptide(0), 1),
    ]
    ids = dict(clusters(db)["peptide_sequence", "cluster_id"].iter_rows())
    assert all(each["cluster_id"] == ids[each["peptidoform"]] for each in result["matches"])
    assert all(abs(each["precursor_error_ppm"]) < 5 for each in result["matches"])
    assert "Matched 3 of 4 spectra (75.0%)" in printed(db, "search", path)
    assert contents(db) == before

    def scans(*flags):
        return [each["scan"] for each in answer(db, "search", path, *flags)["matches"]]

    assert scans("--assume-charge", 2, "--max-isotope-error", 0) == [1, 3, 5]
    assert scans("--species", "Mus musculus") == [1]
    assert scans("--threshold", 199) == []


def test_no_id_clusters_are_matched_or_listed(db, tmp_path):
    before = contents(db)

    result = answer(db, "search")
    text = printed(db, "search", "--output", tmp_path / "a.tsv", "--min-members", 2)

    assert [(each["noid_member_count"], each["peptidoform"]) for each in result["matches"]] == [
        (3, peptide(1)),
        (1, peptide(2)),
    ]
    # Ion 21 is large but in one dataset only, and ion 22 recurs but is small.
    (recurring,) = result["unidentified"]
    assert recurring["precursor_mz"] == pytest.approx(make_psms([20])[0]["calculated_mz"], rel=1e-5)
    assert recurring["noid_source_datasets"] == ["a", "b"]
    assert recurring["noid_cluster_id"] in text
    written = pl.read_csv(tmp_path / "a.tsv", separator="\t")
    assert written["peptidoform"].to_list() == [peptide(1), peptide(2), None, None]
    assert contents(db) == before


def test_recurring_clusters_are_listed_without_a_library(tmp_path):
    files = [write_mgf(tmp_path / f"{run}.mgf", make_psms([1, 1], run=run)) for run in "ab"]
    build(tmp_path / "db", *files, one_round=True)

    assert answer(tmp_path / "db", "search")["recurring_unidentified"] == 1
    assert "no identified clusters" in refusal(tmp_path / "db", "search", files[0])
    assert "--no-identified" in refusal(
        tmp_path / "db", "export", "--format", "mgf", "--output", tmp_path / "c.mgf"
    )


def test_files_that_cannot_be_searched(db, tmp_path):
    path = write_mgf(tmp_path / "a.mgf", [{**make_psms([1])[0], "charge": None}])

    assert "--assume-charge" in refusal(db, "search", path)
    assert "no such file" in refusal(db, "search", tmp_path / "b.mgf")
    assert "also the input" in refusal(db, "search", path, "--output", path)


def test_a_run_named_like_a_formula_stays_text(db, tmp_path):
    path = write_mgf(tmp_path / "=1+1.mgf", make_psms([1]))

    for name in ("a.csv", "a.parquet"):
        answer(db, "search", path, "--output", tmp_path / name)

    row = pl.read_csv(tmp_path / "a.csv").row(0, named=True)
    assert row["run"] == "'=1+1.mgf"
    assert row["log10_p"] < -25
    assert pl.read_parquet(tmp_path / "a.parquet")["run"].item() == "=1+1.mgf"


def test_no_cell_of_a_table_is_a_formula(tmp_path):
    values = ["=A1", "+1", "-1", "@SUM(A1)", " =A1", "\t=A1", "a\t=A1", "a\n=A1", "a=b"]
    table = pl.DataFrame({"text": values, "list": [[each] for each in values]})

    write_table(table, tmp_path / "a.tsv")

    with (tmp_path / "a.tsv").open(newline="") as file:
        rows = list(csv.reader(file, delimiter="\t"))[1:]
    assert rows == [[each, each] for each in [*(f"'{each}" for each in values[:6]), *values[6:]]]
