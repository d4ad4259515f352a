import re
from dataclasses import replace

import numpy as np
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers import join
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans import mzml, rows
from spectrafuse_assets_tests import support
from spectrafuse_assets_tests.readers.qpx.layouts import PSMS as ROWS
from spectrafuse_assets_tests.readers.qpx.layouts import (
    RUNS,
    column,
    mz_table,
    peakless_table,
    qpx_table,
    write,
)
from spectrafuse_assets_tests.readers.results.writers import (
    make_psms,
    read_rows,
    scan_of,
    write_mzidentml,
    write_pepxml,
    write_project,
    write_runs,
)
from spectrafuse_assets_tests.scan_file_writers import (
    SimulatedScan,
    write_mgf,
    write_mzml,
    write_mzxml,
)

PSMS = list(make_psms(8, ["run"]))
PEAKS = [scan_of(psm).mz.tolist() for psm in PSMS]


def by_index(psm):
    return f"index={PSMS.index(psm)}"


def with_titles(path, title):
    """Each result gets the title that `title` makes of its scan number."""
    scans = iter(psm.scan for psm in PSMS)
    term = '<cvParam accession="MS:1000796" value="{}"/></SpectrumIdentificationResult>'
    end = "</SpectrumIdentificationResult>"
    path.write_text(re.sub(end, lambda _: term.format(title(next(scans))), path.read_text()))


def retitle(path, title):
    text = path.read_text().replace("TITLE=simulated\n", "")
    path.write_text(re.sub(r"SCANS=(\d+)", lambda match: f"TITLE={title(match[1])}", text))


@pytest.mark.parametrize(("writer", "suffix"), [(write_mzxml, ".mzXML"), (write_mgf, ".MGF")])
def test_a_native_id_finds_its_scan_in_another_format(tmp_path, writer, suffix):
    write_runs(tmp_path, PSMS[::-1], writer, suffix)
    found = read_rows(write_mzidentml(tmp_path / "x.mzid", PSMS))
    assert found["mz_array"].to_list() == PEAKS


def test_an_index_counts_in_the_file_that_was_searched(tmp_path):
    write_runs(tmp_path, PSMS, write_mgf, ".mgf")
    write_runs(tmp_path, PSMS[::-1])
    path = write_mzidentml(tmp_path / "x.mzid", PSMS, by_index, ".mgf")
    found = read_rows(path)
    assert found["mz_array"].to_list() == PEAKS
    assert found["scan_id"].to_list() == [f"scan:{psm.scan}" for psm in PSMS]

    (tmp_path / "run.mgf").unlink()
    assert set(read_rows(path)["reject"]) == {"no such spectrum"}
    with_titles(path, "run.{0}.{0}.2".format)
    assert read_rows(path)["mz_array"].to_list() == PEAKS


def test_a_title_goes_before_an_index(tmp_path):
    write_runs(tmp_path, PSMS[::-1], write_mgf, ".mgf")
    retitle(tmp_path / "run.mgf", " Cmpd {}, +MSn".format)
    path = write_mzidentml(tmp_path / "x.mzid", PSMS, by_index, ".mgf")
    with_titles(path, "Cmpd%20{}%2c%20%2bMSn".format)
    assert read_rows(path)["mz_array"].to_list() == PEAKS[::-1]  # in the file's order


def test_spectra_without_scan_numbers_are_counted_from_1(tmp_path):
    numbered = [replace(psm, scan=number) for number, psm in enumerate(PSMS, 1)]
    write_runs(tmp_path, numbered, native_id="sample=1 period=1 cycle=7{} experiment=2")
    found = read_rows(write_pepxml(tmp_path / "x.pep.xml", numbered))
    assert set(found.select("peptidoform", "scan_id").rows()) == {
        (psm.peptidoform, f"nativeId:1,1,7{psm.scan},2") for psm in numbered
    }


@pytest.mark.parametrize(
    ("spectrum_id", "second_peptide"),
    [(lambda psm: f"scan={psm.scan}", None), (by_index, "precursor disagrees")],
)
def test_the_precursor_must_agree(tmp_path, spectrum_id, second_peptide):
    scans = list(map(scan_of, PSMS))
    scans[0].precursor_mz += 5 * 1.00335 / PSMS[0].charge
    scans[1].precursor_mz += 1.25
    scans[2].precursor_mz += 7
    scans[3].precursor_mz = 0
    write_mzml(tmp_path / "run.mzML", scans[:-1])
    found = read_rows(write_mzidentml(tmp_path / "x.mzid", PSMS, spectrum_id))
    reasons = [None, second_peptide, "precursor disagrees", "no precursor", None, None, None]
    expected = zip(PSMS, [*reasons, "no such spectrum"], strict=True)
    assert dict(found.select("peptidoform", "reject").rows()) == {
        psm.peptidoform: reason for psm, reason in expected
    }
    assert found["mz_array"].is_null().to_list() == found["reject"].is_not_null().to_list()


def test_of_two_spectra_under_one_name_only_the_precursor_may_choose(tmp_path):
    others = [replace(scan_of(replace(psm, run="other"))) for psm in PSMS[:2]]
    others[0].precursor_mz += 30
    write_mgf(tmp_path / "run.mgf", [*others, *map(scan_of, PSMS)])
    found = read_rows(write_mzidentml(tmp_path / "x.mzid", PSMS))
    assert found["reject"].to_list() == [None, "several spectra fit", *[None] * 6]
    assert found["mz_array"].to_list() == [PEAKS[0], None, *PEAKS[2:]]


def test_the_wrong_peak_file_is_refused_and_nothing_is_committed(tmp_path):
    write_project(tmp_path / "project")
    (tmp_path / "project/run b.mzML").write_bytes((tmp_path / "project/run_a.mzML").read_bytes())
    with pytest.raises(InputError, match=r"run b\.mzML is the wrong file for x\.mzid.* 6 of 6"):
        support.build(tmp_path / "out", tmp_path / "project")
    assert not list((tmp_path / "out").rglob("cluster_metadata.parquet"))


def test_a_peak_file_that_lacks_most_spectra_is_named(tmp_path):
    write_runs(tmp_path, PSMS[:3])
    read_rows(write_mzidentml(tmp_path / "x.mzid", PSMS), notes := Notes())
    assert "run.mzML has the spectra of only 3 of the 8 PSMs" in notes.warnings[0]


def test_each_peak_file_is_read_once_and_peaks_may_wait_on_disk(tmp_path, monkeypatch):
    path = write_project(tmp_path)
    expected, opened, read_scans = read_rows(path), [], mzml.read_scans
    monkeypatch.setattr(
        mzml, "read_scans", lambda *a, **k: opened.append(a[0]) or read_scans(*a, **k)
    )
    monkeypatch.setattr(rows, "_BATCH_SCANS", 2)
    monkeypatch.setattr(join, "HELD_BYTES", 0)
    assert read_rows(path).equals(expected)
    assert sorted(opened) == sorted(tmp_path.glob("*.mzML"))


def write_table_runs(folder, runs=RUNS):
    for run in runs:
        scans = [
            SimulatedScan(
                row["scan"],
                2,
                row["retention_time"],
                np.array(row["mz_array"]),
                np.array(row["intensity_array"]),
                row["precursor_mz"],
                row["charge"],
            )
            for row in ROWS
            if row["run"] == run
        ]
        write_mzml(folder / f"{run}.mzML", scans)


def matched_only():
    return qpx_table(**{n: [v[:9] for v in column(n)] for n in ("mz_array", "intensity_array")})


@pytest.mark.parametrize("table", [peakless_table, matched_only])
@pytest.mark.parametrize("beside", ["mzML", "mz.parquet", "one of each"])
def test_a_table_takes_whole_spectra_from_beside_it(tmp_path, table, beside):
    write(tmp_path / "x.psm.parquet", table())
    write_table_runs(tmp_path, {"mzML": RUNS, "mz.parquet": [], "one of each": RUNS[:1]}[beside])
    if beside != "mzML":
        peaks = mz_table()
        is_wanted = [
            beside == "mz.parquet" or run == RUNS[1] for run in peaks["run_file_name"].to_pylist()
        ]
        write(tmp_path / "x.mz.parquet", peaks.filter(is_wanted))
    assert read_rows(tmp_path).to_dicts() == sorted(ROWS, key=lambda row: (row["run"], row["scan"]))


def test_a_table_of_whole_spectra_does_not_depend_on_peak_files(tmp_path):
    write(tmp_path / "x.psm.parquet", qpx_table())
    (tmp_path / f"{RUNS[0]}.mzML").write_text("damaged")
    assert read_rows(tmp_path)["mz_array"].list.len().to_list() == [45] * 24
