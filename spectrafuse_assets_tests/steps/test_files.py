"""The files of the format, read back with `struct` and plain Python."""

import math
import re
import struct

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.support import build, clusters, make_psms, members, write_psms

FIRST = make_psms([0, 0, 1, 2, 3, 3, 3])
FLOATS = "list<element: float>"
METADATA = (
    f"cluster_id string, species string, instrument string, charge int8, peptidoform string, "
    f"peptide_sequence string, consensus_mz_array {FLOATS}, consensus_intensity_array {FLOATS}, "
    "consensus_method string, precursor_mz double, member_count int32, project_count int16, "
    "best_pep double, best_qvalue double, purity float, is_reused_cluster bool, "
    "source_datasets list<element: string>"
)
MEMBERSHIP = (
    "cluster_id string, usi string, project_accession string, reference_file_name string, "
    "scan int32, peptidoform string, charge int8, precursor_mz double, "
    "posterior_error_probability double, global_qvalue double, species string, instrument string"
)


@pytest.fixture(scope="module")
def outdir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    first = write_psms(folder / "PXD000001-Trypsin", FIRST)
    second = write_psms(folder / "PXD000002", make_psms([0, 4], run="other"))
    return build(folder / "out", first, second).home.root


def expected_bins(psm):
    mz, intensity = np.float32(psm["mz_array"]), np.float32(psm["intensity_array"])
    strongest = [float(mz[i]) for i in np.argsort(-intensity)]
    mass = float(np.float32(psm["observed_mz"])) * 2 - 1.00727646677
    bins = dict.fromkeys(math.floor(x / 1.000508 + 0.32) for x in strongest if x < mass)
    return sorted(list(bins)[:40])


def test_dat_files(outdir):
    (dat,) = (outdir / "work/datasets/PXD000001-Trypsin").rglob("*charge2.dat")
    records = list(struct.iter_unpack("<IIIff40h", dat.read_bytes()))
    infos = list(struct.iter_unpack("<IIff", dat.with_suffix(".scan_info.dat").read_bytes()))
    lines = dat.with_suffix(".scan_titles.txt").read_bytes().decode().split("\n")
    assert (len(records), lines.pop()) == (6, "")
    for scannr, (record, info, line) in enumerate(zip(records, infos, lines, strict=True)):
        scan = int(line.split(":")[4])
        psm = FIRST[scan - 1]
        mz = float(np.float32(psm["observed_mz"]))
        assert line == f"0\t{scannr}\tid=mzspec::run1:scan:{scan}:{psm['peptidoform']}/2"
        assert record == (0, scannr, 2, mz, 0.0, *expected_bins(psm))
        assert info == (0, scannr, mz, mz)


def test_a_later_round_lists_the_representatives_that_were_joined(outdir):
    folder = outdir / "work/rounds/PXD000002"
    (titles,) = folder.rglob("*.scan_titles.txt")
    names = [line.split("\t")[2] for line in titles.read_text().splitlines()]
    (joined,) = clusters(outdir).filter(project_count=2)["cluster_id"]
    assert [name for name in names if name.startswith("rep:")] == names[:1] == [f"rep:{joined}"]
    rows = [
        line.split("\t")
        for path in folder.rglob("*_w*_p30.tsv")
        for line in path.read_text().splitlines()
    ]
    assert all(re.fullmatch(r".*_w\d+\.mgf", name) and label.isdigit() for name, _, label in rows)
    assert {int(scannr) for _, scannr, _ in rows} == set(range(3))


@pytest.mark.parametrize(
    ("name", "columns"),
    [("cluster_metadata.parquet", METADATA), ("psm_cluster_membership.parquet", MEMBERSHIP)],
)
def test_tables_have_the_formats_types(outdir, name, columns):
    file = pq.ParquetFile(outdir / "cluster_db/Homo sapiens/Q Exactive/charge2" / name)
    assert ", ".join(f"{field.name} {field.type}" for field in file.schema_arrow) == columns
    assert file.metadata.row_group(0).column(0).compression == "ZSTD"


def test_the_db_folder_holds_the_current_tables_alone(outdir):
    assert len([path for path in (outdir / "cluster_db").rglob("*") if path.is_file()]) == 4


def test_usis_carry_the_accession(outdir):
    usi = f"mzspec:PXD000001:run1:scan:4:{FIRST[3]['peptidoform']}/3"
    assert members(outdir).filter(charge=3)["usi"].to_list() == [usi]


def test_best_consensus_is_the_best_members_spectrum(outdir):
    best = min(FIRST[4:], key=lambda psm: psm["posterior_error_probability"])
    row = clusters(outdir).filter(pl.col("peptide_sequence") == best["sequence"]).row(0, named=True)
    assert row["consensus_mz_array"] == np.float32(best["mz_array"]).tolist()
    assert row["precursor_mz"] == np.float32(best["observed_mz"])


def test_msp(outdir):
    oracle.assert_msp_is_the_db(outdir)
    (path,) = (outdir / "msp/Homo sapiens/Q Exactive/charge2").iterdir()
    assert re.fullmatch(r"PXD000002_[0-9a-f-]{36}\.msp\.gz", path.name)
