import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.readers.dataset import open_dataset
from spectrafuse_assets.readers.runs import describe_runs
from spectrafuse_assets.readers.sdrf import read_sdrf, run_stem
from spectrafuse_assets.settings import Settings
from spectrafuse_assets_tests.readers.qpx.layouts import (
    INSTRUMENT,
    LAYOUTS,
    PSMS,
    RUNS,
    SPECIES,
    column,
    msnet_table,
    qpx_table,
    read_rows,
    write,
    write_sdrf,
)
from spectrafuse_assets_tests.support import spectrafuse

pytestmark = pytest.mark.filterwarnings("ignore:fetch_arrow_table")  # inside qpx

VIEWS = ["dataset", "ontology", "psm", "run", "sample"]


def convert(path, outdir, *flags):
    result = spectrafuse("convert-to-qpx", path, "--outdir", outdir, "--json", *flags)
    assert result.exit_code == 0, result.output
    (report,) = json.loads(result.stdout)
    return outdir / report["dataset"], report


def rows_of(folder, view):
    return pq.read_table(next(folder.glob(f"*.{view}.parquet"))).to_pylist()


def partitions(folder, **options):
    runs, _ = describe_runs(open_dataset("x", folder), Settings(**options))
    return {run.name: (run.species, run.instrument) for run in runs}


def assert_valid(folder):
    qpx = pytest.importorskip("qpx")
    with qpx.Dataset(folder) as dataset:
        results = dataset.validate(VIEWS, strict=True)
        assert [issue.message for result in results.values() for issue in result.issues] == []
        assert dataset.verify_integrity() == {"errors": [], "warnings": []}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_conversion_keeps_the_spectra_and_adds_the_sdrf(tmp_path, layout):
    LAYOUTS[layout](tmp_path / "old")
    sdrf = write_sdrf(tmp_path / "s.tsv", *((f"{run}.raw", SPECIES, INSTRUMENT) for run in RUNS))
    folder, report = convert(tmp_path / "old", tmp_path / "new", "--sdrf", sdrf)
    assert (report["psms"], report["runs"], report["warnings"]) == (24, 2, [])
    assert read_rows(folder) == PSMS
    assert partitions(folder) == dict.fromkeys(RUNS, (SPECIES, INSTRUMENT))


def test_the_real_msnet_file_becomes_valid_qpx(tmp_path, msnet_file):
    old = pq.read_table(msnet_file)[:2000]
    folder, _ = convert(write(tmp_path / msnet_file.name, old), tmp_path / "new")
    assert sorted(path.name for path in folder.iterdir()) == [
        f"PXD014877.{view}.parquet" for view in VIEWS
    ]
    new = pq.read_table(folder / "PXD014877.psm.parquet")
    for name in ("sequence", "mz_array", "ion_type_array", "charge_array"):
        assert new[name].equals(old[name])
    first = new[:1].to_pylist()[0]
    assert {"cv_name": "Fragmentation Method", "cv_value": "HCD"} in first["cv_params"]
    assert [tuple(score.values()) for score in first["additional_scores"]] == [
        ("global_qvalue", 0.0, False),
        ("consensus_support", 1.0, True),
    ]
    assert list(partitions(folder).values()) == [("Unknown", "Q Exactive HF-X")]
    assert_valid(folder)


@pytest.mark.parametrize(
    "name", ["no_peaks_2023.psm.parquet", "no_peaks_2024.psm.parquet", "TEST001"]
)
def test_the_real_older_schemas_become_valid_qpx(tmp_path, shared_data, name):
    assert_valid(convert(shared_data / "qpx" / name, tmp_path)[0])


def test_every_real_sdrf_gives_valid_views_and_the_same_partitions(tmp_path, shared_data):
    for sdrf in sorted((shared_data / "sdrf").iterdir()):
        runs = [run_stem(run.file_name) for run in read_sdrf(sdrf).runs] + ["not in the sheet"]
        table = qpx_table(run_file_name=None).take([0] * len(runs))
        old = write(
            tmp_path / f"{sdrf.stem}.psm.parquet", table.append_column("run_file_name", [runs])
        )
        folder, report = convert(old, tmp_path / "new", "--sdrf", sdrf)
        assert "does not cover these runs: 'not in the sheet'" in report["warnings"][0]
        assert partitions(folder) == partitions(old, sdrf=str(sdrf))
        assert_valid(folder)

    folder = tmp_path / "new/PXD000790.sdrf"
    run = next(row for row in rows_of(folder, "run") if row["file_name"] == "OEII12347.raw")
    assert (run["run_accession"], run["enzymes"], run["fraction"]) == ("Run 1", ["Trypsin"], "1")
    assert tuple(run["samples"][0].values()) == ("Sample1", "label free sample", 1, 1)
    assert tuple(run["modification_parameters"][0].values()) == (
        "UNIMOD:35",
        "Oxidation",
        False,
        "Anywhere",
        "M",
    )
    assert rows_of(folder, "sample")[0]["cell_type"] == "C2C12"
    terms = {row["field_name"]: row["ontology_accession"] for row in rows_of(folder, "ontology")}
    assert terms["LTQ Orbitrap"] == "MS:1000449"


def test_a_sample_name_used_for_two_organisms_stays_two_samples(tmp_path):
    write(tmp_path / "old/x-MSNet.parquet", msnet_table())
    (tmp_path / "old/x.sdrf.tsv").write_text(
        "source name\tcomment[data file]\tcharacteristics[organism]\n"
        f"S\t{RUNS[0]}\tMus musculus\nS\t{RUNS[1]}\tHomo sapiens\n"
    )
    folder, _ = convert(tmp_path / "old", tmp_path / "new")
    assert [species for species, _ in partitions(folder).values()] == ["Mus musculus", SPECIES]


def test_modifications_are_listed_with_their_sites(tmp_path):
    table = qpx_table(peptidoform=[".(Acetyl)M(ox)AM(ox)K(odd)"] * 24)
    folder, _ = convert(write(tmp_path / "x.psm.parquet", table), tmp_path / "new")
    assert [
        (
            each["name"],
            each["accession"],
            [(at["position"], at["amino_acid"]) for at in each["positions"]],
        )
        for each in rows_of(folder, "psm")[0]["modifications"]
    ] == [
        ("Acetyl", "UNIMOD:1", [(0, None)]),
        ("Oxidation", "UNIMOD:35", [(1, "M"), (3, "M")]),
        ("odd", None, [(4, "K")]),
    ]


@pytest.mark.parametrize("native_id", ["index={}", "function=2 process=0 scan={}", "none"])
def test_odd_scans_and_missing_values_read_back_the_same(tmp_path, native_id):
    nulls = dict.fromkeys(["charge", "observed_mz", "peptidoform"], pa.nulls(24))
    table = qpx_table(scan=[native_id.format(scan) for scan in column("scan")], **nulls)
    old = write(tmp_path / "x.psm.parquet", table)
    folder, _ = convert(old, tmp_path / "new")
    assert read_rows(folder) == read_rows(old)
    assert_valid(folder)


def test_nothing_is_overwritten_or_half_written(tmp_path):
    old = write(tmp_path / "old/x.psm.parquet", qpx_table())
    result = spectrafuse("convert-to-qpx", old.parent, "--outdir", tmp_path)
    assert result.exit_code == 1
    assert "old exists, and is never overwritten" in result.stderr
    write(old.with_name("y.psm.parquet"), qpx_table(charge_array=[["two"]] * 24))
    result = spectrafuse("convert-to-qpx", old.parent, "--outdir", tmp_path / "new")
    assert "y.psm.parquet: column charge_array holds" in result.stderr
    assert list((tmp_path / "new").iterdir()) == []


def test_a_dataset_name_cannot_leave_the_output_folder(tmp_path):
    old = write(tmp_path / "x.psm.parquet", qpx_table())
    result = spectrafuse(
        "convert-to-qpx", old, "--outdir", tmp_path / "new", "--dataset_name", "../up"
    )
    assert result.exit_code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new", "x.psm.parquet"]
    assert read_rows(next((tmp_path / "new").iterdir())) == PSMS
