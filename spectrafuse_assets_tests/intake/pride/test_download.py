import gzip
import hashlib
import io
import json
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.intake.paths import forget_download
from spectrafuse_assets.intake.pride import client
from spectrafuse_assets.intake.pride.archive import Archive
from spectrafuse_assets.intake.pride.client import Client, RemoteError
from spectrafuse_assets.intake.pride.fetch import download
from spectrafuse_assets.intake.remote import is_remote, remote_location
from spectrafuse_assets.intake.watch import watch_settings
from spectrafuse_assets.readers.sdrf import read_sdrf
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import register
from spectrafuse_assets_tests.pride_stand_in import ERROR_TEXT

pytestmark = pytest.mark.usefixtures("pride")

CONTENT = random.Random(0).randbytes(200_000)
RUN = "/data/PXD000001/run.mzML"
FILES = "/api/projects/PXD000001/files/all"
CHECKSUMS = "/api/files/checksum/PXD000001"
MSNET = "/msnet/A/A-MSNet.parquet"


@pytest.fixture
def project(pride):
    pride.publish("PXD000001", "2020-01-01", {"run.mzML": CONTENT, "run.raw": b"raw"})


def parquet(seed):
    scans = random.Random(seed).sample(range(10_000), 10_000)
    pq.write_table(pa.table({"scan": scans}), buffer := io.BytesIO(), row_group_size=1000)
    return buffer.getvalue()


def fetched(folder, location="pride:PXD000001"):
    return {path.name: path.read_bytes() for path in download(location, folder).iterdir()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("PXD000001", ("PXD000001", "pride:PXD000001")),
        (" pxd000001 ", ("PXD000001", "pride:PXD000001")),
        ("pride:RPXD000001", ("RPXD000001", "pride:RPXD000001")),
        ("msnet:PXD009737-Trypsin/", ("PXD009737-Trypsin", "msnet:PXD009737-Trypsin")),
        *[(text, None) for text in ("PXD1", "data/PXD000001", "msnet:", "msnet:..", "msnet:a/b")],
    ],
)
def test_what_a_user_types(text, expected):
    assert remote_location(text) == expected
    assert is_remote(expected[1] if expected else f"/{text}") == bool(expected)


def test_a_second_call_needs_no_network(pride, project, tmp_path):
    first = fetched(tmp_path)
    assert first["run.mzML"] == CONTENT
    assert set(first) == {"run.mzML", "PXD000001.sdrf.tsv"}
    pride.requests.clear()
    assert fetched(tmp_path) == first
    assert pride.requests == []


def test_two_runs_download_once(pride, project, tmp_path):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(fetched, [tmp_path] * 2)
    assert first == second
    assert pride.ranges_asked(RUN) == [None]


def test_a_cut_connection_is_resumed_for_as_long_as_it_advances(pride, project, tmp_path):
    pride.faults[RUN] = ["cut"] * 8
    assert fetched(tmp_path)["run.mzML"] == CONTENT
    assert pride.ranges_asked(RUN)[:3] == [None, "bytes=100000-", "bytes=150000-"]
    assert len(pride.ranges_asked(RUN)) == 9


def test_a_server_without_ranges_starts_again(pride, project, tmp_path):
    pride.faults[RUN] = ["cut", "no-range"]
    assert fetched(tmp_path)["run.mzML"] == CONTENT
    assert len(pride.ranges_asked(RUN)) == 2


def test_429_and_503_are_retried_with_back_off(pride, project, tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=lambda: 0, sleep=waits.append))
    pride.faults[FILES] = [503, 429]
    pride.faults[RUN] = [503, 502, 500]
    assert fetched(tmp_path)["run.mzML"] == CONTENT
    assert waits == [0.001, 1, 0.001, 0.002, 0.004]  # the 1 is the server's Retry-After


def test_a_failed_download_shows_nothing_and_is_resumed_later(pride, project, tmp_path):
    pride.faults[RUN] = ["cut"] + [503] * 5
    with pytest.raises(RemoteError, match=r"run\.mzML: 503"):
        download("pride:PXD000001", tmp_path)
    assert not list(tmp_path.rglob("*.mzML"))
    assert fetched(tmp_path)["run.mzML"] == CONTENT
    assert pride.ranges_asked(RUN)[-1] == "bytes=100000-"


def test_a_file_that_changed_is_not_spliced(pride, tmp_path):
    path = "/msnet/A/A-MSNet.parquet"
    pride.add_to_collection("A", {"A-MSNet.parquet": parquet(0)})
    pride.faults[path] = [None, "cut"] + [503] * 5
    with pytest.raises(RemoteError):
        download("msnet:A", tmp_path)
    pride.add_to_collection("A", {"A-MSNet.parquet": parquet(1)}, datetime.now(UTC))
    assert fetched(tmp_path, "msnet:A") == {"A-MSNet.parquet": parquet(1)}


@pytest.mark.parametrize(
    ("part", "requests"), [(CONTENT, 1), (CONTENT + b"more", 2)], ids=["whole", "longer"]
)
def test_a_part_with_nothing_left_to_fetch(pride, project, tmp_path, part, requests):
    partial = tmp_path / "pride" / ".PXD000001.partial"
    partial.mkdir(parents=True)
    (partial / ".run.mzML.part").write_bytes(part)
    assert fetched(tmp_path)["run.mzML"] == CONTENT
    assert len(pride.ranges_asked(RUN)) == requests


def test_a_wrong_checksum_gets_one_fresh_start(pride, project, tmp_path):
    pride.faults[RUN] = ["damage"] * 3
    with pytest.raises(RemoteError, match=r"run\.mzML.*MD5"):
        download("pride:PXD000001", tmp_path)
    assert not list(tmp_path.rglob("*run.mzML*"))
    assert fetched(tmp_path)["run.mzML"] == CONTENT
    assert pride.ranges_asked(RUN) == [None] * 4


def test_without_a_checksum_the_size_is_checked(pride, tmp_path):
    pride.publish("PXD000001", "2020-01-01", {"run.mzML": CONTENT}, md5=False)
    del pride.bodies[FILES][0]["checksum"]
    pride.bodies[RUN] = CONTENT[:-1]
    with pytest.raises(RemoteError, match="199999 bytes, where PRIDE lists 200000"):
        download("pride:PXD000001", tmp_path)


def test_a_gz_may_be_listed_with_its_unpacked_size(pride, tmp_path):
    packed = gzip.compress(bytes(1000))
    pride.publish("PXD000001", "2020-01-01", {"run.mzML.gz": packed}, md5=False)
    pride.bodies[FILES][0]["fileSizeBytes"] = 1000
    assert fetched(tmp_path)["run.mzML.gz"] == packed


@pytest.mark.parametrize("listed", ["run.mzML.gz", "run.mzML", "SHA-1", None])
def test_a_gz_may_be_listed_with_the_checksum_of_its_content(pride, tmp_path, listed):
    packed, path = gzip.compress(CONTENT), f"{RUN}.gz"
    pride.publish("PXD000001", "2020-01-01", {"run.mzML.gz": packed}, md5=False)
    pride.bodies[FILES][0] |= {
        "fileSizeBytes": 2 * shutil.disk_usage(tmp_path).total,
        "checksum": listed and hashlib.sha1(CONTENT).hexdigest(),
    }
    if listed not in ("SHA-1", None):
        pride.bodies[CHECKSUMS] = f"{listed}\t{hashlib.md5(CONTENT).hexdigest()}\t1\n".encode()
    pride.faults[path] = [None, "damage"]  # after a request for its size
    assert fetched(tmp_path).items() >= {("run.mzML.gz", packed)}
    assert pride.ranges_asked(path) == [None, None] and pride.ranges_asked(RUN) == []


def test_the_sha1_serves_when_the_checksum_service_fails(pride, project, tmp_path, caplog):
    pride.faults[CHECKSUMS] = [500] * 100
    pride.faults[RUN] = ["damage"] * 2
    with pytest.raises(RemoteError, match=r"run\.mzML.*SHA-1"):
        download("pride:PXD000001", tmp_path)
    assert fetched(tmp_path)["run.mzML"] == CONTENT
    assert "without PRIDE's MD5" in caplog.text


def test_a_rate_limit_is_waited_out_and_its_error_text_is_not_kept(pride, project, tmp_path):
    pride.faults[RUN] = [403, "error", 403, "error"]
    assert fetched(tmp_path)["run.mzML"] == CONTENT
    assert pride.ranges_asked(RUN)[2:] == ["bytes=100000-"] * 2 + ["bytes=150000-"]


@pytest.mark.parametrize("damage", ["all", "page", "error text"])
def test_a_damaged_msnet_file_never_counts_as_fetched(pride, tmp_path, damage):
    sound = parquet(0)
    page = pq.read_metadata(io.BytesIO(sound)).row_group(5).column(0).data_page_offset
    damaged = {
        "all": sound[::-1],
        "page": sound[:page] + b"\xff" * 40 + sound[page + 40 :],
        "error text": sound[: -len(ERROR_TEXT)] + ERROR_TEXT,
    }[damage]
    pride.add_to_collection("A", {"A-MSNet.parquet": damaged})
    with pytest.raises(RemoteError, match=r"A-MSNet\.parquet.*(damaged|SlowDown)"):
        download("msnet:A", tmp_path)
    assert not (tmp_path / "msnet" / "A").exists()
    pride.add_to_collection("A", {"A-MSNet.parquet": sound}, datetime.now(UTC))
    assert fetched(tmp_path, "msnet:A") == {"A-MSNet.parquet": sound}
    pride.requests.clear()
    assert fetched(tmp_path, "msnet:A") and pride.requests == []

    (tmp_path / "msnet" / "A" / "A-MSNet.parquet").write_bytes(damaged)
    assert fetched(tmp_path, "msnet:A") == {"A-MSNet.parquet": sound}


def test_forgetting_a_download_leaves_none_of_its_bytes_and_all_of_another(
    pride, project, tmp_path
):
    home = Home.create(tmp_path)
    assert forget_download(home, "mine") == 0
    pride.add_to_collection("A", {"A-MSNet.parquet": parquet(0)})
    kept = download("msnet:A", home.downloads) / "A-MSNet.parquet"
    register(home, "mine", "pride:PXD000001", {})
    download("pride:PXD000001", home.downloads, spectra_only=True)
    pride.faults[RUN] = ["cut"] + [503] * 5
    with pytest.raises(RemoteError):
        download("pride:PXD000001", home.downloads)

    assert forget_download(home, "mine") >= 1.5 * len(CONTENT)
    left = [path for path in home.downloads.glob("pride*/**/*") if path.suffix != ".lock"]
    assert left == [] and kept.exists()
    assert forget_download(home, "A") == len(parquet(0)) and not kept.exists()


def test_forgetting_a_download_again_finishes_a_deletion_that_was_killed(
    pride, tmp_path, monkeypatch
):
    home = Home.create(tmp_path)
    pride.add_to_collection("A", {"A-MSNet.parquet": parquet(0)})
    download("msnet:A", home.downloads)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        forget_download(home, "A")
    assert list(home.downloads.rglob("*.parquet"))

    forget_download(home, "A")
    assert list(home.downloads.rglob("*.parquet")) == []


def test_absent_fields_and_an_incomplete_file_list(pride, tmp_path, caplog):
    files = {name: name.encode() for name in ("a.mzML", "b.mzML", "gone.mzML")}
    pride.publish("PXD000001", "2020-01-01", files)
    locations = pride.bodies[FILES][0]["publicFileLocations"]
    pride.bodies[FILES] = [{"publicFileLocations": locations}, {"fileName": "x.mzML"}, None]
    pride.bodies["/api/projects/PXD000001"] = {"organisms": None}
    del pride.bodies["/data/PXD000001/gone.mzML"]
    assert fetched(tmp_path) == {"a.mzML": b"a.mzML", "b.mzML": b"b.mzML"}
    assert "gone.mzML" in caplog.text


def test_remote_names_stay_in_the_folder(pride, tmp_path):
    names = [
        "../../../a.mzML",
        f"{tmp_path}/b.mzML",
        "..\\c.mzML",
        "d #1?.mzML",
        "e" * 300 + ".mzML",
    ]
    pride.publish("PXD000001", "2020-01-01", {name: name.encode() for name in names})
    folder = download("pride:PXD000001", tmp_path / "deep" / "downloads")
    found = list(tmp_path.rglob("*.mzML"))
    assert {path.parent for path in found} == {folder}
    assert {path.read_text() for path in found} == set(names)
    sheet = read_sdrf(folder / "PXD000001.sdrf.tsv")
    assert all(sheet.find(path.name) for path in found)


@pytest.mark.parametrize(
    ("listed", "wanted"),
    [
        ("a.mzML a.mzML.gz b.mzml sdrf.tsv a.raw", "a.mzML.gz b.mzml sdrf.tsv"),
        (
            "a.mzML x.psm.parquet x.mz.parquet x.run.parquet x.pg.parquet",
            "x.psm.parquet x.mz.parquet x.run.parquet",
        ),
    ],
)
def test_only_files_that_are_read_are_fetched(pride, tmp_path, listed, wanted):
    pride.publish("PXD000001", "2020-01-01", dict.fromkeys(listed.split(), b"content"))
    assert fetched(tmp_path) == dict.fromkeys(wanted.split(), b"content")


def test_only_an_unambiguous_project_record_stands_in_for_an_sdrf(pride, tmp_path):
    organisms = ["Mus musculus", "Mus musculus (mouse)"]
    pride.publish("PXD000001", "2020-01-01", organisms=organisms, instruments=["LTQ", "Astral"])
    (run,) = read_sdrf(download("pride:PXD000001", tmp_path) / "PXD000001.sdrf.tsv").runs
    assert (run.file_name, run.species, run.instrument) == ("run.mzML", "Mus musculus", None)


def test_a_download_that_cannot_fit_does_not_start(pride, project, tmp_path):
    pride.bodies[FILES][0]["fileSizeBytes"] = 2 * shutil.disk_usage(tmp_path).total
    with pytest.raises(RemoteError, match="GB free"):
        download("pride:PXD000001", tmp_path)
    assert pride.ranges_asked(RUN) == []


@pytest.mark.parametrize(
    ("location", "cause"),
    [
        ("pride:PXD999999", "no public PRIDE project"),
        ("pride:PXD000002", "no QPX or mzML file among the 1 .* msnet:PXD000002"),
        ("msnet:PXD000002", "no folder PXD000002. It has PXD000002-LysC"),
        ("msnet:PXD000002-LysC", "has no PSM file"),
    ],
)
def test_nothing_to_fetch(pride, tmp_path, location, cause):
    pride.publish("PXD000002", "2020-01-01", {"run.raw": b"raw"})
    pride.add_to_collection("PXD000002-LysC", {"provenance.json": b"{}"})
    with pytest.raises(InputError, match=cause):
        download(location, tmp_path)


def test_a_page_that_is_not_json(pride, project, tmp_path):
    pride.bodies[FILES] = b"<html>Down for maintenance"
    with pytest.raises(RemoteError, match=r"not the expected JSON.*maintenance"):
        download("pride:PXD000001", tmp_path)


def test_recorded_replies_of_the_real_service(pride, shared_data):
    def recorded(name):
        return json.loads((shared_data / "pride" / f"{name}.json").read_text())

    pride.hits = [(hit["publicationDate"], hit) for hit in recorded("search_projects_trimmed")]
    pride.bodies["/api/projects/PXD000001"] = recorded("project_PXD000001")
    pride.bodies[FILES] = recorded("files_PXD000001")
    name = "TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01-20141210.mzML"
    with Client(0) as http:
        archive = Archive(http, watch_settings())
        newest, _ = archive.newest(0)
        assert (newest.accession, str(newest.published)) == ("PXD080181", "2026-07-04")
        assert newest.instruments == ["LTQ Orbitrap Velos"]
        assert archive.project("PXD000001").organisms == ["Erwinia carotovora"]
        # This project's mzML is one that its file list leaves out.
        assert len(listed := archive.files("PXD000001")) == 8 and name not in listed
        assert listed["F063721.dat"].sha1 == "54fac65e53d61c56f5f46e9b4347d722a57cdc2e"
        pride.bodies["/api/files/checksum/PXD000001"] = f"{name}\t{'a' * 32}\t9\n".encode()
        file = archive.files("PXD000001")[name]
    assert file.url == f"{pride.url}/pride/data/archive/2012/03/PXD000001/{name}"
