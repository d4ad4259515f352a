"""Whole rounds on files without identifications."""

import polars as pl
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets_tests.scan_file_writers import (
    make_scans,
    write_mgf,
    write_mzml,
    write_mzxml,
)
from spectrafuse_assets_tests.support import build, clusters, members, msp_text

DB = "noid_cluster_db"


def test_replicates_in_two_rounds_span_runs_and_keep_their_ids(shared_data, tmp_path):
    files = sorted((shared_data / "mzml" / "replicates").iterdir())
    for name, pair in (("first", files[:2]), ("second", files[2:])):
        (tmp_path / name).mkdir()
        for path in pair:
            (tmp_path / name / path.name).symlink_to(path)
    out = tmp_path / "out"

    build(out, tmp_path / "first")
    before = members(out, DB).select("usi", "cluster_id")
    head = build(out, tmp_path / "second")

    after = members(out, DB)
    rejects = [pl.read_parquet(path) for path in (out / "rejected").iterdir()]
    scans = [
        after.select(run="reference_file_name", scan="scan"),
        *(each["run", "scan"] for each in rejects),
    ]
    per_run = pl.concat(scans).group_by("run").agg(pl.len(), pl.n_unique("scan")).sort("run")
    assert per_run["len"].to_list() == per_run["scan"].to_list() == [321, 284, 212, 235]
    assert [each.read for each in head.manifest.datasets] == [605, 447]
    assert len(before.join(after, on=["usi", "cluster_id"])) == len(before)
    spread = after.group_by("cluster_id").agg(
        pl.n_unique("reference_file_name", "project_accession")
    )
    assert spread["reference_file_name"].max() == 4
    assert (spread["project_accession"] == 2).sum() > 20
    reused = clusters(out, DB).filter(pl.col("project_count") == 2)
    assert reused["is_reused_cluster"].all()
    assert set(reused["cluster_id"]) <= set(before["cluster_id"])


# MS2 scans, and those without a charge.
USABLE = {
    "mzml/variety/FAIMS_test_data.mzML": (1, 0),
    "mzml/variety/MS3_TMT11_Mouse_snip.mzML": (37, 0),
    "mzml/variety/SmallCalibratibleYeast_mixed_bits.mzml": (118, 0),
    "mzml/variety/noScanNumber.mzML": (1, 0),
    "mzml/variety/three_test_scans.mzML.gz": (2, 0),
    "mzml/variety/timstof_dda_pasef.mzML.gz": (101, 4),
    "mgf/casanovo_sample.mgf": (128, 0),
    "mgf/winnow_spectra.mgf": (100, 0),
}
REFUSED = {
    "mzml/variety/RawCentriodCidWithMsLevelInRefParamGroup.mzML": "no spectrum has a charge",
    "mzml/variety/emptyScan.mzML": "no spectrum has peaks",
    "mzml/variety/has_missing_charge_state_info.mzML": "every scan is DIA",
    "mzml/variety/psi_1min.mzML": r"0\.99\.1",
    "mzml/variety/sciex_nativeid_metabolomics.mzML": "no spectrum has a charge",
    "mzml/variety/tiny.pwiz.1.1.mzML": "no spectrum has 15 peaks",
    "mzml/variety/zlib_numpress.mzML": "no MS2 scans",
}


def test_no_public_file_is_left_out(shared_data):
    found = [*shared_data.glob("mzml/variety/*"), *shared_data.glob("mgf/*")]
    assert {str(path.relative_to(shared_data)) for path in found} == {*USABLE, *REFUSED}


def test_every_scan_of_the_usable_files_is_a_member_or_a_reject(shared_data, tmp_path):
    head = build(tmp_path, *(shared_data / name for name in USABLE), one_round=True)

    records = {each.sources[0].name: each for each in head.manifest.datasets}
    for name, (scans, without_charge) in USABLE.items():
        record = records[name.rpartition("/")[2]]
        assert (record.read, record.rejected.get("no charge", 0)) == (scans, without_charge)
        assert 0 < record.added == scans - sum(record.rejected.values())
    usis = members(tmp_path, DB)["usi"]
    assert usis.n_unique() == len(usis) == sum(each.added for each in records.values())


@pytest.mark.parametrize("name", REFUSED)
def test_the_other_files_are_refused_with_the_real_cause(shared_data, tmp_path, name):
    with pytest.raises(InputError, match=REFUSED[name]) as refusal:
        build(tmp_path, shared_data / name)
    assert (shared_data / name).stem in str(refusal.value)
    assert Snapshot.head(Home(tmp_path)).number == 0


def test_an_assumed_charge_lets_profile_spectra_without_one_in(shared_data, tmp_path):
    # The file's scans isolate all ions, so they are given the window of a DDA scan.
    text = (shared_data / "mzml/variety/has_missing_charge_state_info.mzML").read_text()
    (path := tmp_path / "run.mzML").write_text(text.replace('value="1170.0"', 'value="1.0"'))
    build(tmp_path, path, assume_charge=2)
    assert members(tmp_path, DB)["charge", "instrument"].rows() == [(2, "Q Exactive")] * 2


def test_the_same_scans_in_every_format_give_the_same_clusters(tmp_path):
    scans = [*make_scans(10), *make_scans(5)]
    for number, scan in enumerate(scans, 1):
        scan.number = number
    results = []
    for name, write in (("a.mzML.gz", write_mzml), ("a.mzXML", write_mzxml), ("a.mgf", write_mgf)):
        out = tmp_path / f"out-{name}"
        build(out, write(tmp_path / name, scans), skip_instrument=True)
        grouped = members(out, DB).group_by("cluster_id").agg(pl.col("scan").sort())
        results.append(
            clusters(out, DB).join(grouped, on="cluster_id").drop("cluster_id").sort("precursor_mz")
        )
    assert sorted(results[0]["member_count"]) == [1] * 4 + [2] * 4
    assert results[0].equals(results[1])
    assert results[0].equals(results[2])


def test_a_truncated_file_fails_by_name_and_commits_nothing(tmp_path):
    (folder := tmp_path / "dataset").mkdir()
    write_mzml(folder / "whole.mzML", make_scans(10))
    cut = write_mzml(folder / "cut.mzML", make_scans(10, seed=1))
    cut.write_bytes(cut.read_bytes()[:-3000])

    with pytest.raises(InputError, match=r"cut\.mzML is truncated"):
        build(tmp_path / "out", folder)

    assert Snapshot.head(Home(tmp_path / "out")).number == 0


def test_a_line_break_in_a_file_name_breaks_no_record(tmp_path):
    (folder := tmp_path / "dataset").mkdir()
    write_mgf(folder / "two\nlines\t[1].mgf", make_scans(5))

    build(tmp_path / "out", folder)

    titles = [path.read_text().splitlines() for path in tmp_path.rglob("*.scan_titles.txt")]
    assert titles and all(line.count("\t") == 2 for lines in titles for line in lines)
    assert msp_text(tmp_path / "out", "noid_msp_files").count("Name: ") == 4
