"""From folders with search results to datasets, and through the commands."""

import json
import shutil

import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.dataset import find_datasets, open_dataset
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.peak_files import match_peak_files
from spectrafuse_assets.readers.results.names import result_format
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets_tests.readers.results.writers import (
    PSMS,
    WRITERS,
    read_rows,
    write_pepxml,
    write_project,
    write_runs,
)
from spectrafuse_assets_tests.readers.test_runs import described
from spectrafuse_assets_tests.support import build, members, spectrafuse

TARGETS = [psm for psm in PSMS if not psm.is_decoy]


def test_names_of_results():
    names = {
        "a.mzID.gz": "mzidentml",
        "interact-a.pep.xml": "pepxml",
        "a.pepXML": "pepxml",
        "a.pride.mztab.gz": "mztab",
        "Yeast_psm.tsv": "fragpipe",
        "msms (1).csv": "maxquant",
        "results.sage.parquet": "sage",
        **dict.fromkeys(["msmsScans.txt", "matched_fragments.sage.tsv", "a.prot.xml", "prsm.tsv"]),
    }
    assert {name: result_format(name) for name in names} == names


@pytest.mark.parametrize(
    ("named", "there", "found"),
    [
        ("C:\\data\\RUN.1.raw", ["run.1.raw", "run.1.mgf", "run.1.mzML.gz"], "run.1.mzML.gz"),
        ("file:///d/a%20b.mgf", ["a b.mzML", "a b.mgf"], "a b.mgf"),
        ("50%25", ["50%25.mzML", "50%.mzML"], "50%25.mzML"),
        ("a.d", ["a_uncalibrated.mzML", "a.raw"], "a_uncalibrated.mzML"),
        ("a", ["a_calibrated.mzML", "a.mgf"], "a.mgf"),
        ("a", ["a1.mzML", "a.wiff"], None),
    ],
)
def test_a_peak_file_is_found_by_its_base_name(named, there, found):
    assert match_peak_files([named], there).get(named) == found


@pytest.mark.parametrize(
    ("name", "peaks_in", "given", "dataset"),
    [
        ("combined/txt/msms.txt", "", "", "lab"),
        ("combined/txt/msms.txt", "", "combined", "lab"),
        ("combined/txt/msms.txt", "", "combined/txt/msms.txt", "lab"),
        ("fragpipe/control/psm.tsv", "", "", "lab"),
        ("fragpipe/control/psm.tsv", "", "fragpipe/control", "control"),
        ("search/x.mzid", "mzML", "", "lab"),
        ("x.mzid", "runs", "", "lab"),
        ("x.mzid", "", "x.mzid", "x"),
    ],
)
def test_usual_layouts(tmp_path, name, peaks_in, given, dataset):
    folder = tmp_path / "lab"
    path = write_project(folder, name)
    (folder / peaks_in).mkdir(exist_ok=True)
    for file in list(folder.glob("*.mzML")):
        file.rename(folder / peaks_in / file.name)
    assert find_datasets(folder / given) == [(dataset, folder / given)]
    assert find_datasets(tmp_path) == [("lab", folder)]
    found = open_dataset(dataset, folder / given)
    assert [(source.path, len(source.scan_files)) for source in found.sources] == [(path, 2)]
    assert (found.identified, found.ignored, found.warnings) == (True, [], [])


def test_the_furthest_processed_file_of_each_run_is_read(tmp_path):
    write_runs(tmp_path, PSMS)
    write_pepxml(tmp_path / "a.pep.xml", PSMS, prophet=False)
    write_pepxml(tmp_path / "b.pep.xml", PSMS)
    WRITERS["psm.tsv"](tmp_path / "psm.tsv", [psm for psm in PSMS if psm.run == "run_a"])
    dataset = open_dataset("x", tmp_path)
    read = {s.path.name: [p.name for p in s.scan_files.values()] for s in dataset.sources}
    assert read == {"b.pep.xml": ["run b.mzML"], "psm.tsv": ["run_a.mzML"]}
    assert "'a.pep.xml'" in dataset.warnings[0]
    assert len(read_rows(tmp_path)) == len(PSMS)


def test_files_without_psms_do_not_hide_the_spectra(tmp_path):
    write_runs(tmp_path, PSMS)
    (tmp_path / "x.mzTab").write_text("MTD\tmzTab-version\t1.0.0\nPRH\taccession\nPRT\tP1")
    (tmp_path / "other_psm.tsv").write_text("peptide\tscore\nAK\t1\n")
    dataset = open_dataset("x", tmp_path)
    assert (dataset.identified, len(dataset.sources), len(dataset.warnings)) == (False, 2, 2)
    with pytest.raises(InputError, match=r"other_psm\.tsv is not FragPipe's"):
        open_dataset("x", tmp_path / "other_psm.tsv")


def test_results_without_any_of_their_peak_files_are_refused(tmp_path):
    WRITERS["msms.txt"](tmp_path / "msms.txt", PSMS)
    (tmp_path / "other.mgf").write_text("text")
    with pytest.raises(InputError, match=r"msms\.txt.*'run b', 'run_a'.*--no-identified"):
        open_dataset("x", tmp_path)


def test_results_without_confidence_are_taken_with_a_warning(tmp_path):
    write_runs(tmp_path, PSMS)
    path = write_pepxml(tmp_path / "x.pep.xml", PSMS, prophet=False)
    path.write_text(path.read_text().replace("rev_", "wrong_"))
    assert read_rows(path, notes := Notes())["reject"].count() == 0
    assert "--decoy-prefix" in notes.warnings[0]
    found = read_rows(path, notes := Notes(), decoy_prefix="wrong_")
    assert (found["is_decoy"].sum(), found["global_qvalue"].count(), notes.warnings) == (2, 12, [])


def test_a_missing_peak_file_costs_its_run_until_it_comes(tmp_path):
    folder, outdir = tmp_path / "PXD000001", tmp_path / "out"
    write_project(folder)
    (folder / "run b.mzML").rename(tmp_path / "run b.mzML")
    (first,) = build(outdir, folder).manifest.datasets
    assert (first.read, first.added, first.rejected) == (12, 6, {"decoy": 2, "no peak file": 4})
    assert any("1 of its 2 runs" in each and "'run b.mzML'" in each for each in first.warnings)

    (tmp_path / "run b.mzML").rename(folder / "run b.mzML")
    second = build(outdir, folder).manifest.datasets[-1]
    assert (second.added, second.already_present) == (4, 6)
    assert second.sources[0].sha384 != first.sources[0].sha384
    assert set(members(outdir)["usi"]) == {
        f"mzspec:PXD000001:{psm.run}:scan:{psm.scan}:{psm.peptidoform}/{psm.charge}"
        for psm in TARGETS
    }

    queries = shutil.copytree(folder, tmp_path / "queries") / "x.mzid"
    result = spectrafuse("search", queries, "--outdir", outdir, "--json")
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["searched"] == len(TARGETS)


def test_a_dataset_keeps_its_kind_until_a_flag_says_otherwise(tmp_path):
    folder, outdir = tmp_path / "lab", tmp_path / "out"
    folder.mkdir()
    write_runs(folder, PSMS)
    build(outdir, folder)
    write_project(folder)
    assert {each.kind for each in build(outdir, folder).manifest.datasets} == {Kind.NOID}
    (warning,) = open_dataset("x", folder, held_as_identified=False).warnings
    assert "--identified" in warning and "x.mzid" in warning
    asked = build(outdir, folder, identified=True).manifest.datasets[-1]
    assert (asked.kind, asked.added) == (Kind.IDENTIFIED, len(TARGETS))
    assert not open_dataset("x", folder, identified=False, held_as_identified=True).identified


def test_conversion_writes_the_psms_with_their_peaks(tmp_path):
    path = write_project(tmp_path / "lab")
    path.write_text(path.read_text().replace('rank="1"', 'rank="2"', 1))
    (tmp_path / "lab/x.sdrf.tsv").write_text(
        "comment[data file]\tcharacteristics[organism]\tcomment[instrument]\nrun_a.raw\tRat\tLTQ\n"
    )
    flags = ["--force-species", "Mouse", "--force-instrument", "Velos", "--json"]
    result = spectrafuse("convert-to-qpx", tmp_path / "lab", "--outdir", tmp_path / "qpx", *flags)
    (report,) = json.loads(result.stdout)
    assert report["warnings"] == ["x.mzid: these PSMs are left out: 1 lower rank"]
    exact = ["run", "scan_id", "peptidoform", "is_decoy", "proteins", "global_qvalue", "mz_array"]
    expected = read_rows(path).drop_nulls("global_qvalue").select(exact)
    assert read_rows(tmp_path / "qpx/lab").select(exact).equals(expected)
    assert set(described(tmp_path / "qpx/lab")[0].values()) == {("Mouse", "Velos")}
