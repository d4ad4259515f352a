"""From each layout of input all the way to the DB."""

import gzip
import shutil

import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.usi import parse_usi
from spectrafuse_assets_tests.readers.qpx.layouts import (
    LAYOUTS,
    PSMS,
    RUNS,
    column,
    mz_table,
    peakless_table,
    qpx_table,
    read_rows,
    write,
    write_metadata,
)
from spectrafuse_assets_tests.support import build, clusters, members, msp_text


def database(tmp_path, writer, **metadata):
    folder, outdir = tmp_path / "PXD000001", tmp_path / "out"
    writer(folder)
    write_metadata(folder, **metadata)
    build(outdir, folder)
    return clusters(outdir).sort("cluster_id"), members(outdir).sort("usi"), msp_text(outdir)


def with_changes(**changes):
    return lambda folder: write(folder / "x.psm.parquet", qpx_table(**changes))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return database(tmp_path_factory.mktemp("reference"), LAYOUTS["qpx"])


def test_the_reference_has_a_cluster_for_each_peptide(reference):
    assert sorted(reference[0].select("peptidoform", "member_count", "purity").rows()) == [
        ("AM[Oxidation]K/2", 8, 1.0),
        ("PEPTIDEK/2", 8, 1.0),
        ("[Acetyl]-SEK/2", 7, 1.0),  # and one decoy
    ]


UNSORTED = {name: [row[::-1] for row in column(name)] for name in ("mz_array", "intensity_array")}
WRITERS = {**LAYOUTS, "unsorted peaks": with_changes(**UNSORTED)}


@pytest.mark.parametrize("layout", [name for name in WRITERS if name != "qpx"])
def test_every_layout_gives_the_same_database(tmp_path, reference, layout):
    found_clusters, found_members, library = database(tmp_path, WRITERS[layout])
    assert_frame_equal(found_clusters, reference[0], check_exact=True)
    assert_frame_equal(found_members, reference[1], check_exact=True)
    assert library == reference[2]


def test_scans_of_several_parts_keep_their_usis_apart(tmp_path):
    _, found, _ = database(tmp_path, with_changes(scan=[[1, 1, n, 2] for n in column("scan")]))
    assert (found["usi"].n_unique(), set(found["scan"])) == (23, {1})
    assert f"mzspec:PXD000001:{RUNS[0]}:nativeId:1,1,10,2:PEPTIDEK/2" in found["usi"]


def test_names_from_the_input_break_no_path_and_no_record(tmp_path):
    run = "a\tb\nc"
    changes = with_changes(
        run_file_name=[run] * 24, scan=list(range(24)), peptidoform=["A[x\ny]K\r"] * 24
    )
    _, found, library = database(tmp_path, changes, species="../x", instrument="A/B", runs=[run])
    assert {path.name for path in tmp_path.iterdir()} == {"PXD000001", "out"}
    assert found.select("species", "instrument").unique().rows() == [("../x", "A/B")]
    assert {parse_usi(usi).run for usi in found["usi"]} == {run}
    assert library.count("Name: A[x y]K/2\nMW: ") == 3


@pytest.mark.parametrize("table", [qpx_table, peakless_table])
def test_one_run_name_on_every_row_is_refused(tmp_path, table):
    def writer(folder):
        psms = table(run_file_name=[RUNS[0]] * len(PSMS), rt=list(range(0, 2400, 100)))
        write(folder / "x.psm.parquet", psms)
        write(folder / "x.mz.parquet", mz_table())

    with pytest.raises(InputError, match=r"share a run and scan.*all rows carry one run name"):
        database(tmp_path, writer)
    assert not list((tmp_path / "out").rglob("cluster_metadata.parquet"))


def test_unequal_peak_arrays_are_a_counted_reject(tmp_path):
    intensities = [[1.0], *column("intensity_array")[1:]]
    _, found, _ = database(tmp_path, with_changes(intensity_array=intensities))
    reasons = pq.read_table(tmp_path / "out/rejected/PXD000001.parquet")["reason"].to_pylist()
    assert (len(found), sorted(reasons)) == (22, ["bad values", "decoy"])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no_peaks_2023.psm.parquet", "the PSM file has no peaks"),
        ("no_peaks_2024.psm.parquet", "the PSM file has no peaks"),
        ("TEST001", "15 (bins|peaks)"),
    ],
)
def test_the_real_qpx_files_name_why_they_cannot_be_clustered(tmp_path, shared_data, name, cause):
    with pytest.raises(InputError, match=cause):
        build(tmp_path, shared_data / "qpx" / name)


def test_mzml_plain_gzipped_and_as_mgf_give_the_same_clusters(tmp_path, shared_data):
    mzml = min((shared_data / "mzml/replicates").iterdir())
    for name in ("plain", "gzip", "mgf"):
        (tmp_path / name).mkdir()
    shutil.copy(mzml, tmp_path / "plain/a.mzML")
    (tmp_path / "gzip/a.mzML.gz").write_bytes(gzip.compress(mzml.read_bytes(), 1))
    with (tmp_path / "mgf/a.mgf").open("w") as file:
        for row in read_rows(mzml):
            header = "BEGIN IONS\nSCANS={scan}\nPEPMASS={precursor_mz}\nCHARGE={charge}+\n"
            peaks = map("{} {}\n".format, row["mz_array"], row["intensity_array"])
            file.writelines([header.format(**row), *peaks, "END IONS\n"])

    def tables(name):
        outdir = tmp_path / "out" / name
        build(outdir, tmp_path / name, dataset_name="d", cluster_threshold=10)
        return members(outdir, "noid_cluster_db").sort("scan"), clusters(
            outdir, "noid_cluster_db"
        ).sort("cluster_id")

    def groups(table):
        return sorted(table.group_by("cluster_id").agg("scan")["scan"].to_list())

    plain, zipped, mgf = map(tables, ("plain", "gzip", "mgf"))
    for expected, found in zip(plain, zipped, strict=True):
        assert_frame_equal(expected, found, check_exact=True)
    # A USI, and so a cluster's ID, holds the file's name.
    assert groups(plain[0]) == groups(mgf[0])
    assert len(plain[1]) < len(plain[0])
