from pathlib import Path

import pyarrow as pa
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.dataset import Dataset, find_datasets, open_dataset
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests.readers.qpx.layouts import (
    LAYOUTS,
    PSMS,
    RUNS,
    mz_table,
    peakless_table,
    qpx_table,
    read_rows,
    write,
    write_metadata,
)
from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mgf, write_mzml


def make(folder, *names):
    for name in names:
        path = folder / name
        if name.endswith(".parquet"):
            write(path, qpx_table())
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("text")


def names(paths):
    return [getattr(path, "path", path).name for path in paths]


@pytest.mark.parametrize(
    ("file", "given", "name", "accession"),
    [
        (
            "PXD009737-Trypsin/openms.psm.parquet",
            "PXD009737-Trypsin",
            "PXD009737-Trypsin",
            "PXD009737",
        ),
        ("pxd000001_b/PXD000002.psm.parquet", "pxd000001_b", "pxd000001_b", "PXD000001"),
        ("msnet/PXD014877_Cb-MSNet.parquet", "msnet", "msnet", "PXD014877"),
        ("data/TEST001.psm.parquet", "data", "data", "TEST001"),
        ("HEK293_rep1/openms.psm.parquet", "HEK293_rep1", "HEK293_rep1", "HEK293_rep1"),
        ("HuiYan-E480/HuiYan-E480-MSNet.parquet", "HuiYan-E480", "HuiYan-E480", "HuiYan-E480"),
        (
            "psm/MSV000086206.v2.psm.parquet",
            "psm/MSV000086206.v2.psm.parquet",
            "MSV000086206.v2",
            "MSV000086206",
        ),
        ("a/PXD000001-MSNet.parquet", "a/PXD000001-MSNet.parquet", "PXD000001-MSNet", "PXD000001"),
        ("a/psm/run_file_name=b/0.parquet", "a/psm", "a", "a"),
        ("a/b.1.mzML.gz", "a/b.1.mzML.gz", "b.1", "b.1"),
        ("a/sample_1.parquet", "a/sample_1.parquet", "sample_1", "sample_1"),
        ("a/PXD000001.mgf", "a", "a", "a"),
    ],
)
def test_names_and_accessions(tmp_path, file, given, name, accession):
    make(tmp_path, file)
    assert find_datasets(tmp_path / given) == [(name, tmp_path / given)]
    dataset = open_dataset(name, tmp_path / given)
    assert (dataset.project_accession, dataset.identified) == (accession, "parquet" in file)
    assert Dataset.model_validate_json(dataset.model_dump_json()) == dataset


def test_a_folder_of_projects(tmp_path, monkeypatch):
    make(tmp_path, "b/x.psm.parquet", "a/x.mzml", "run/x.parquet", "notes/x.txt", "summary.txt")
    make(tmp_path, ".old/x.mgf", "__MACOSX/x.mgf", "c/._x.mzML", "results/x.mgf")
    write_metadata(tmp_path / "run")
    Home.create(tmp_path / "results")
    monkeypatch.chdir(tmp_path / "a")
    assert find_datasets(Path("..")) == [(name, tmp_path / name) for name in ("a", "b", "run")]
    assert find_datasets(Path()) == [("a", tmp_path / "a")]
    assert find_datasets(Path(), "mine") == [("mine", tmp_path / "a")]
    with pytest.raises(InputError, match="holds 3 projects"):
        find_datasets(tmp_path, "mine")


@pytest.mark.parametrize("project", ["psm", "psm_1", "sample"])
def test_a_project_may_be_named_like_a_view(tmp_path, project):
    make(tmp_path, f"{project}/x.psm.parquet", "other/x.psm.parquet")
    write_metadata(tmp_path / project)
    assert {name for name, _ in find_datasets(tmp_path)} == {project, "other"}


@pytest.mark.parametrize(
    ("files", "read", "ignored"),
    [
        (["x.psm.parquet", "a.mzML", "x.feature.parquet"], ["x.psm.parquet"], ["a.mzML"]),
        (["x.psm.parquet", "x-MSNet.parquet"], ["x.psm.parquet"], ["x-MSNet.parquet"]),
        (["a.mzML", "a.mzML.gz", "a.mgf", "b.MGF"], ["a.mzML", "b.MGF"], ["a.mgf", "a.mzML.gz"]),
        (["a.mzXML", "more/b.mzML"], ["a.mzXML"], ["more"]),
    ],
)
def test_a_mixed_folder_is_read_one_way_and_says_what_it_leaves(tmp_path, files, read, ignored):
    make(tmp_path, *files)
    dataset = open_dataset("x", tmp_path)
    assert (names(dataset.sources), names(dataset.ignored)) == (read, ignored)


def test_a_table_of_results_does_not_hide_the_spectrum_files(tmp_path):
    make(tmp_path, "a.mzML")
    write(tmp_path / "report.parquet", pa.table({"protein": ["P1"]}))
    assert names(open_dataset("x", tmp_path).sources) == ["a.mzML"]


def test_a_file_given_directly_finds_its_own_companions(tmp_path):
    for prefix in "ab":
        write(tmp_path / f"{prefix}.psm.parquet", peakless_table())
        write(tmp_path / f"{prefix}.mz.parquet", mz_table())
        write_metadata(tmp_path, prefix)
        make(tmp_path, f"{prefix}.sdrf.tsv")
    dataset = open_dataset("b", tmp_path / "b.psm.parquet")
    (source,) = dataset.sources
    files = source.peak_files + source.run_files + source.sample_files + dataset.sdrf_files
    assert names(files) == ["b.mz.parquet", "b.run.parquet", "b.sample.parquet", "b.sdrf.tsv"]


def test_one_shard_of_a_hive_finds_its_run_and_peaks(tmp_path):
    LAYOUTS["two hives"](tmp_path)
    shard = next((tmp_path / "psm").glob("run_file_name=run.1*/*.parquet"))
    assert read_rows(shard) == [row for row in PSMS if row["run"] == RUNS[0]]


def test_an_mz_file_is_not_used_where_the_psms_have_their_peaks(tmp_path):
    make(tmp_path, "x.psm.parquet")
    write(tmp_path / "x.mz.parquet", mz_table())
    assert open_dataset("x", tmp_path).sources[0].peak_files == []


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("absent", "absent: no such file or folder"),
        ("notes", "notes has no PSM Parquet"),
        ("notes/a.doc", r"a\.doc is not a PSM Parquet"),
        ("sciex", r"Convert these to mzML: 'a\.wiff'"),
        ("x.run.parquet", "is QPX's run view"),
        ("empty.mzML", r"empty\.mzML is empty"),
        ("none.psm.parquet", "has no rows"),
        ("linked", r"gone\.psm\.parquet: no such file"),
    ],
)
def test_a_wrong_path_is_named(tmp_path, given, message):
    make(tmp_path, "notes/a.doc", "sciex/a.wiff", "x.run.parquet", "linked/a.txt")
    (tmp_path / "empty.mzML").touch()
    (tmp_path / "linked/gone.psm.parquet").symlink_to("nowhere")
    write(tmp_path / "none.psm.parquet", qpx_table()[:0])
    with pytest.raises(InputError, match=message):
        open_dataset(*find_datasets(tmp_path / given)[0])


@pytest.mark.parametrize("year", [2023, 2024])
def test_the_real_files_without_peaks(shared_data, year):
    with pytest.raises(InputError, match=f"{year}.psm.parquet: the PSM file has no peaks"):
        open_dataset("x", shared_data / "qpx" / f"no_peaks_{year}.psm.parquet")


THERMO = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


@pytest.mark.parametrize("copy", ["a_uncalibrated.mgf", "A.raw.mgf", "renamed.mgf"])
def test_one_run_under_two_names_is_read_once(tmp_path, copy):
    write_mzml(tmp_path / "a.mzML", make_scans(10))
    write_mgf(tmp_path / copy, make_scans(10))
    write_mgf(tmp_path / "a_2.mgf", make_scans(10, seed=1))
    dataset = open_dataset("x", tmp_path)
    assert (names(dataset.sources), dataset.ignored) == (["a.mzML", "a_2.mgf"], [])
    assert dataset.warnings == [f"{copy} holds the same run as a.mzML, and is not read"]


def test_runs_in_no_open_format_are_named(tmp_path):
    make(tmp_path, "a.mzML", "a.wiff", "c.d/analysis.tdf", "d.mzMLb", "e.raw/_FUNC001.DAT")
    for name in ("A.raw", "b.raw"):
        (tmp_path / name).write_bytes(THERMO)
    dataset = open_dataset("x", tmp_path)
    assert names(dataset.sources) == ["a.mzML"]
    assert dataset.warnings[0].endswith(": 'b.raw', 'c.d', 'd.mzMLb', 'e.raw'")


def test_raw_is_read_by_name_or_for_want_of_anything_else(tmp_path):
    (tmp_path / "raw").mkdir()
    (path := tmp_path / "raw/a.RAW").write_bytes(THERMO)
    for given in (path, path.parent):
        assert [source.format for source in open_dataset("x", given).sources] == ["raw"]
    make(tmp_path, "converted/a.mzML")
    assert find_datasets(tmp_path) == [("converted", tmp_path / "converted")]


def test_an_annotated_mgf_is_identified_on_request(tmp_path):
    plain = write_mgf(tmp_path / "plain.mgf", make_scans(3))
    (tmp_path / "a.mgf").write_text(plain.read_text().replace("CHARGE", "SEQ=PEPTIDEK\nCHARGE"))
    unasked = open_dataset("x", tmp_path)
    assert (unasked.identified, len(unasked.sources)) == (False, 2)
    assert "--identified" in unasked.warnings[0]
    for how in ("identified", "held_as_identified"):
        asked = open_dataset("x", tmp_path, **{how: True})
        assert asked.identified and asked.warnings == []
        assert (names(asked.sources), names(asked.ignored)) == (["a.mgf"], ["plain.mgf"])
    with pytest.raises(InputError, match=r"plain\.mgf has no identifications"):
        open_dataset("x", plain, identified=True)


def test_no_identified_reads_only_the_spectra(tmp_path):
    make(tmp_path, "x.psm.parquet")
    with pytest.raises(InputError, match="--no-identified reads only peak files"):
        open_dataset("x", tmp_path, identified=False)
    make(tmp_path, "a.mzML")
    assert names(open_dataset("x", tmp_path, identified=False).sources) == ["a.mzML"]
