"""Files that the real `qpx` package wrote."""

import shutil

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.readers.dataset import SourceFile, open_dataset
from spectrafuse_assets.readers.runs import describe_runs
from spectrafuse_assets.readers.spectra import read_spectra
from spectrafuse_assets.settings import Settings
from spectrafuse_assets_tests.readers.qpx.layouts import (
    INSTRUMENT,
    PSMS,
    RUNS,
    SPECIES,
    mz_table,
    peakless_table,
    qpx_table,
    read_rows,
)

qpx = pytest.importorskip("qpx")


def write_with(writer_class, path, rows):
    with writer_class(path) as writer:
        writer.write_batch(rows)


def psm_rows(table):
    return [row | {"sequence": "K"} for row in table.to_pylist()]


def test_psms_runs_and_samples(tmp_path):
    write_with(qpx.PsmWriter, tmp_path / "openms.psm.parquet", psm_rows(qpx_table()))
    run = {"instrument": INSTRUMENT, "samples": [{"sample_accession": "S", "label": "LFQ"}]}
    runs = [run | {"run_accession": name, "run_file_name": name} for name in RUNS]
    write_with(qpx.RunWriter, tmp_path / "openms.run.parquet", runs)
    sample = {"sample_accession": "S", "organism": SPECIES, "organism_part": "liver"}
    write_with(qpx.SampleWriter, tmp_path / "openms.sample.parquet", [sample])
    assert read_rows(tmp_path) == PSMS
    runs, _ = describe_runs(open_dataset("x", tmp_path), Settings())
    assert {(run.species, run.instrument) for run in runs} == {(SPECIES, INSTRUMENT)}


def test_a_hive_tree_with_its_peaks_in_the_mz_view(tmp_path):
    write_with(qpx.PsmWriter, tmp_path / "whole.parquet", psm_rows(peakless_table()))
    qpx.PsmWriter.write_partitioned(pq.read_table(tmp_path / "whole.parquet"), tmp_path / "a/psm")
    required = {"ion_injection_time": 1.0, "total_ion_current": 1.0}
    scans = [row | required for row in mz_table().to_pylist()]
    write_with(qpx.MzWriter, tmp_path / "a/openms.mz.parquet", scans)
    assert read_rows(tmp_path / "a") == PSMS


@pytest.mark.parametrize("name", ["MS3_TMT11_Mouse_snip.mzML", "sciex_nativeid_metabolomics.mzML"])
def test_the_mz_view_of_a_real_mzml_joins_to_the_peaks_of_that_mzml(tmp_path, shared_data, name):
    from qpx.transforms.spectra_mapping import SpectraMappingTransform

    mzml = shared_data / "mzml/variety" / name
    shutil.copy(mzml, tmp_path)
    SpectraMappingTransform(tmp_path).write_mz_parquet_from_dir(tmp_path / "x.mz.parquet")
    scans = pl.DataFrame(pa.Table.from_batches(read_spectra(SourceFile(path=mzml, format="mzml"))))
    parts = scans["scan_id"].str.extract_all("[0-9]+").cast(pl.List(pl.Int32)).to_list()
    psm = psm_rows(peakless_table(rt=None))[0] | {"run_file_name": mzml.stem}
    write_with(qpx.PsmWriter, tmp_path / "x.psm.parquet", [psm | {"scan": scan} for scan in parts])

    joined = {row["scan_id"]: row for row in read_rows(tmp_path)}
    assert len(joined) == len(scans) > 20
    for scan in scans.iter_rows(named=True):
        row = joined[scan["scan_id"]]
        assert row["mz_array"] == scan["mz_array"]
        assert row["intensity_array"] == scan["intensity_array"]
        assert row["retention_time"] == pytest.approx(scan["retention_time"])
