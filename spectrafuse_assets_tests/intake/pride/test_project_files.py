"""Projects as people submit them: search results beside peak files."""

import gzip
from datetime import date

import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.intake.pride.archive_watch import ArchiveCursor, look_at_archive
from spectrafuse_assets.intake.pride.fetch import download
from spectrafuse_assets.intake.watch import Tick, watch_settings
from spectrafuse_assets.readers.thermo import raw
from spectrafuse_assets_tests.intake.submissions import mztab

TODAY = date(2026, 6, 1)
MSMS = b"Raw file\tScan number\tSequence\tModified sequence\tCharge\tm/z\n"
MSMS += b"a\t1\tPEK\t_PEK_\t2\t187.11\n"


def publish(pride, others, *named, **results):
    results = results or {"x.mzTab": mztab(*named).encode()}
    pride.publish("PXD000001", TODAY, results | dict.fromkeys(others.split(), bytes(1000)))


def look():
    tick = Tick(2, lambda name, location: None)
    look_at_archive(ArchiveCursor(), tick, watch_settings(), TODAY)
    return [arrival.name for arrival in tick.arrivals], tick.notes


def fetched(pride, folder, **options):
    held = {path.name for path in download("pride:PXD000001", folder, **options).iterdir()}
    asked = [path.split("/")[-1] for verb, path, _ in pride.requests if path.startswith("/data")]
    assert len(asked) == len(set(asked))
    return held - {"PXD000001.sdrf.tsv"}, set(asked)


@pytest.mark.parametrize(
    ("named", "listed", "wanted"),
    [
        ("a.mgf", "a.mgf a.raw b.mzML b.mgf db.fasta sdrf.tsv", "a.mgf sdrf.tsv"),
        ("A.RAW b.raw", "a.raw a.mzML a.mzML.gz b.raw c.raw", "a.mzML.gz b.raw"),
        ("a.mgf lost.mgf", "a.mgf x.pride.mztab.gz x.pride.mgf.gz summary.txt", "a.mgf"),
    ],
)
def test_results_bring_just_the_peak_files_that_they_name(pride, tmp_path, named, listed, wanted):
    publish(pride, listed, *named.split())
    assert fetched(pride, tmp_path) == ({"x.mzTab", *wanted.split()},) * 2


def test_maxquant_brings_its_settings(pride, tmp_path):
    results = {"msms.txt.gz": gzip.compress(MSMS)}
    publish(pride, "a.raw b.raw mqpar.xml parameters.txt evidence.txt", **results)
    assert fetched(pride, tmp_path)[0] == {"msms.txt.gz", "a.raw", "mqpar.xml", "parameters.txt"}


def test_without_identifications_every_run_is_fetched_once(pride, tmp_path):
    publish(pride, "a.mgf a.raw b.mzML b.mgf c.raw", "a.mgf")
    assert fetched(pride, tmp_path, spectra_only=True) == ({"a.mgf", "b.mzML"},) * 2


def test_mzml_is_still_taken_where_the_results_are_of_other_runs(pride, tmp_path, caplog):
    publish(pride, "b.mzML", "a.mgf")
    assert fetched(pride, tmp_path)[0] == {"b.mzML"}
    assert "PXD000001 is read without identifications" in caplog.text
    pride.requests.clear()
    assert fetched(pride, tmp_path, spectra_only=True) == ({"b.mzML"}, set())


@pytest.mark.parametrize(
    ("listed", "results", "reason"),
    [
        ("a.d.zip", {}, "come with no mzML, mzXML, MGF or Thermo RAW"),
        ("b.mgf", {}, "name only peak files that PRIDE does not list, such as"),
        ("a.raw", {}, "need Thermo RAW files; install the thermo extra"),
        ("a.mgf", {"x.mzid": b"<MzIdentML><Seq"}, "cannot be read: x.mzid"),
        ("a.raw", {"txt.zip": b"PK"}, "archives such as .zip are not opened"),
    ],
)
def test_an_unusable_project_has_its_reason(pride, tmp_path, monkeypatch, listed, results, reason):
    monkeypatch.setattr(raw, "has_reader", lambda: False)
    publish(pride, listed, "a.mgf", **results)
    taken, (note,) = look()
    assert taken == [] and note.startswith("Skipped PXD000001: it") and reason in note
    with pytest.raises(InputError, match=f"PXD000001 cannot be used: .*{reason}"):
        download("pride:PXD000001", tmp_path)
    assert pride.ranges_asked(f"/data/PXD000001/{listed}") == []
    assert [path for path in tmp_path.glob("pride/*") if path.is_dir()] == []


@pytest.mark.parametrize(("spare", "taken"), [(0.5, ["PXD000001"]), (-0.5, [])])
def test_the_size_filter_counts_what_will_be_fetched(pride, monkeypatch, spare, taken):
    publish(pride, "a.mgf.gz a.raw b.mzML sdrf.tsv", "a.mgf")
    pride.bodies["/api/projects/PXD000001/files/all"][1]["fileSizeBytes"] = 5000  # unpacked
    size = len(mztab("a.mgf")) + 2000
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_MAX_SIZE_GB", str((size + spare) / 1e9))
    assert look()[0] == taken
    assert pride.ranges_asked("/data/PXD000001/a.mgf.gz") == []
