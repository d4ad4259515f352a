import os
import signal
import socket
import time
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest

from spectrafuse_assets.formats.files import sha384
from spectrafuse_assets.readers.dataset import find_datasets
from spectrafuse_assets.spectr.app import is_allowed
from spectrafuse_assets.spectr.settings import ServiceSettings
from spectrafuse_assets.spectr.uploads import Status, Uploads, finish
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml
from spectrafuse_assets_tests.spectr.running import UPLOAD, Client, request_xml, serving, wait_for
from spectrafuse_assets_tests.support import spectrafuse


def fields(response):
    return {each.tag: each.text for each in ElementTree.fromstring(response.content)}


def raised(flags):
    """Without the second spelling of each."""
    names = [name for name, value in flags.items() if value == "true"]
    twins = {name.replace("_", "") for name in names if "_" in name}
    return [name for name in names if name not in twins]


def test_a_file_that_is_already_there_is_not_processed_again(server, simulated_key, tmp_path):
    folder = server.outdir / "store" / "scans" / simulated_key
    before = {path: path.stat().st_mtime_ns for path in folder.iterdir()}

    status = server.status(server.hand_in(write_mzml(tmp_path / "again.mzML", make_scans(50))))

    assert (status["status"], status["scanFileAPIKey"]) == ("success", simulated_key)
    assert {path: path.stat().st_mtime_ns for path in folder.iterdir()} == before


def test_limelight_is_told_to_upload_when_it_offers_a_path(server, simulated_key, tmp_path):
    path, key = write_mzml(tmp_path / "a.mzML", make_scans(50)), server.start()
    offer = {"filenameWithPath": path, "fileSize": path.stat().st_size}

    reply = server.update("path", uploadScanFileTempKey=key, **offer)

    assert raised(reply.attrib) == ["uploadScanFileWithPath_FilePathsAllowedNotConfigured"]
    assert server.submit(key) is None
    server.send_file(key, path.read_bytes())
    assert server.outcome(server.submit(key))["scanFileAPIKey"] == simulated_key
    late = server.update("path", uploadScanFileTempKey=key, **offer)
    assert raised(late.attrib) == ["uploadScanFileTempKey_NotFound"]


def test_an_imported_file_with_ms2_scans_becomes_a_dataset_in_the_inbox(
    server, simulated_key, tmp_path
):
    only_ms1 = server.upload(write_mzml(tmp_path / "ms1.mzML", make_scans(1)))

    [path] = (server.outdir / "inbox").glob(f"upload-{simulated_key[:12]}.mzML")
    assert sha384(path) == simulated_key
    assert [name for name, _ in find_datasets(path, None)] == [path.stem]
    assert not list((server.outdir / "inbox").glob(f"upload-{only_ms1[:12]}*"))


def test_deleting_retires_the_status_key_and_keeps_the_file(server, tmp_path):
    status_key = server.hand_in(write_mzml(tmp_path / "a.mzML", make_scans(3)))
    key = server.outcome(status_key)["scanFileAPIKey"]

    reply = server.update("delete", scanProcessStatusKey=status_key)

    assert (reply.get("statusSuccess"), reply.findtext("statusSuccess")) == ("true", "true")
    assert server.status(status_key) == {
        "scanProcessStatusKey_NotFound": "false",
        "scanProcessStatusKeyNotFound": "false",
        "status": "deleted",
    }
    assert server.scan_numbers(key) == [1, 2, 3]
    as_in_the_manual = request_xml("get_UploadedScanFileInfo", scanProcessStatusKey=status_key)
    path = "/update/uploadScanFile_Delete_For_ScanProcessStatusKey_XML"
    assert fields(server.post(path, content=as_in_the_manual))["statusSuccess"] == "true"


def test_spectrs_java_client_gets_the_status_in_upper_case(server, simulated_key, tmp_path):
    status_key = server.hand_in(write_mzml(tmp_path / "again.mzML", make_scans(50)))
    with Client(server.base_url) as java:
        java.headers["User-Agent"] = "Java/17.0.15"
        assert java.status(status_key)["status"] == "SUCCESS"


@pytest.mark.parametrize("key", ["0" * 32, "..", "../open", "."])
def test_unknown_upload_and_status_keys(server, key):
    assert raised(fields(server.send_file(key, b"content"))) == ["uploadScanFileTempKey_NotFound"]
    assert raised(server.update("submit", uploadScanFileTempKey=key)) == [
        "uploadScanFileTempKey_NotFound"
    ]
    for step in ("status", "delete"):
        assert raised(server.update(step, scanProcessStatusKey=key)) == [
            "scanProcessStatusKey_NotFound"
        ]


def test_refused_uploads_leave_nothing_to_submit(server):
    key = server.start()
    too_large = server.send_file(key, bytes(5_000_001))
    wrong_suffix = server.send_file(key, b"content", scan_filename_suffix=".raw")
    chunked = server.send_file(key, iter([b"content"]))
    with socket.create_connection(("127.0.0.1", server.base_url.port)) as broken_off:
        head = (
            f"POST {UPLOAD}?uploadScanFileTempKey={key} HTTP/1.1\r\nHost: a\r\nContent-Length: 99"
        )
        broken_off.sendall(f"{head}\r\n\r\n<mzML".encode())
        folder = server.outdir / "store/scans/uploads/open" / key
        wait_for(lambda: list(folder.iterdir()))
    wait_for(lambda: not list(folder.iterdir()))

    assert [each.status_code for each in (too_large, wrong_suffix, chunked)] == [400] * 3
    assert raised(fields(too_large)) == ["fileSizeLimitExceeded"]
    assert fields(too_large)["maxSizeFormatted"] == "5,000,000"
    assert raised(fields(wrong_suffix)) == ["uploadedFileSuffixNotValid"]
    assert raised(server.update("submit", uploadScanFileTempKey=key)) == ["noUploadedScanFile"]


def test_a_web_page_may_not_upload(server):
    body, page = "<uploadScanFile_Init_Request/>", {"Origin": "null"}
    assert (
        server.post("/update/uploadScanFile_Init_XML", content=body, headers=page).status_code
        == 401
    )


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "is truncated"),
        (lambda text: "", "is empty"),
        (lambda text: "<html/>", "is not mzML or mzXML: it starts with <html>"),
        (
            lambda text: text.replace("<mzML", '<!DOCTYPE a [<!ENTITY b "c">]><mzML'),
            "has a DOCTYPE",
        ),
        (
            lambda text: text.replace("spectrum ", "other ").replace("spectrum>", "other>"),
            "has no mass spectra",
        ),
        (lambda text: text.replace('value="0.025"', 'value="NaN"'), "not a finite number"),
    ],
)
def test_a_broken_file_fails_with_its_cause_and_is_not_served(server, tmp_path, damage, cause):
    path = write_mzml(tmp_path / "a.mzML", make_scans(10))
    path.write_text(damage(path.read_text()))

    status_key = server.hand_in(path)
    outcome = server.outcome(status_key)

    assert (outcome["status"], outcome.get("scanFileAPIKey")) == ("fail", None)
    assert outcome["dataErrorFailMessage"].startswith("the uploaded file")
    assert cause in outcome["dataErrorFailMessage"]
    assert (
        server.query("ScanNumbers", sha384(path)).findtext("status_scanFileAPIKeyNotFound") == "YES"
    )
    left = server.outdir / "store/scans/uploads/submitted" / status_key
    wait_for(lambda: [each.name for each in left.iterdir()] == ["status.json"])


def test_adding_from_s3(server, s3, tmp_path):
    path = write_mzml(tmp_path / "a.mzML", make_scans(4))
    s3.objects |= {
        "/lab/runs/a.mzML": path.read_bytes(),
        "/lab/closed.mzML": 403,
        "/lab/large.mzML": bytes(5_000_001),
        "/other/a.mzML": path.read_bytes(),
    }
    key = server.start()

    def add(bucket, name):
        place = {"s3Bucket": bucket, "s3ObjectKey": name, "s3Region": "eu-west-1"}
        [flag] = raised(server.update("s3", uploadScanFileTempKey=key, **place))
        return flag.removeprefix("uploadScanFileS3BucketOrObjectKey_")

    assert add("other", "a.mzML") == add("lab", "../other/a.mzML") == "PermissionError"
    assert add("lab", "a.raw") == "objectKeyOrFilenameSuffixNotValid"
    assert not s3.asked
    assert add("lab", "closed.mzML") == "PermissionError"
    assert add("lab", "absent.mzML") == "NotFound"
    assert add("lab", "large.mzML") == "fileSizeLimitExceeded"
    assert add("lab", "runs/a.mzML") == "statusSuccess"
    assert server.outcome(server.submit(key))["scanFileAPIKey"] == sha384(path)


def test_a_server_killed_during_an_import_serves_nothing_until_the_file_is_whole(tmp_path):
    scans = list(make_scans(2000))
    path = write_mzml(tmp_path / "a.mzML", scans)
    key, store = sha384(path), tmp_path / "out" / "store" / "scans"

    with serving(tmp_path / "out") as first:
        status_key = first.hand_in(path)
        wait_for(lambda: list(store.glob("uploads/submitted/*/scans/peaks.parquet")))
        # Frozen, so that the import cannot end before the server does.
        children = psutil.Process(first.process.pid).children()
        for child in children:
            child.suspend()
        try:
            assert first.status(status_key)["status"] == "pending"
            assert raised(first.update("delete", scanProcessStatusKey=status_key)) == [
                "currentUploadProcessingStatusNotAllowDelete"
            ]
            assert (
                first.query("ScanNumbers", key).findtext("status_scanFileAPIKeyNotFound") == "YES"
            )
            first.process.send_signal(signal.SIGKILL)
            first.process.wait()
        finally:
            for child in children:
                child.resume()
        wait_for(lambda: all(map(has_ended, children)))
    assert not (store / key).exists()

    with serving(tmp_path / "out") as second:
        assert second.scan_numbers(key) in ([], [scan.number for scan in scans])
        assert second.outcome(status_key)["scanFileAPIKey"] == key
        assert second.scan_numbers(key) == [scan.number for scan in scans]
        last = [float(each.get("mz")) for each in second.scans(key, [2000]).iter("peak")]
        np.testing.assert_array_equal(last, scans[-1].mz)
        # Neither is on by default.
        place = {"s3Bucket": "lab", "s3ObjectKey": "a.raw", "uploadScanFileTempKey": second.start()}
        assert raised(second.update("s3", **place)) == [
            "uploadScanFileS3BucketOrObjectKey_PermissionError"
        ]
        assert not (tmp_path / "out" / "inbox").exists()


def test_the_import_process_is_started_again_after_it_has_died(server, simulated_key, tmp_path):
    children = psutil.Process(server.process.pid).children()
    [worker] = [child for child in children if "--multiprocessing-fork" in child.cmdline()]
    worker.kill()
    wait_for(lambda: has_ended(worker) and worker.num_threads() == 1)

    key = server.upload(write_mzml(tmp_path / "a.mzML", make_scans(3, seed=9)))

    assert server.scan_numbers(key) == [1, 2, 3]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_abandoned_uploads_and_old_status_keys_expire_but_pending_imports_do_not(tmp_path):
    uploads = Uploads(Home.create(tmp_path), expiry_seconds=60)
    abandoned, arriving, fresh, pending, done = (
        uploads.open_folder(uploads.start()) for _ in range(5)
    )
    pending, done = uploads.submit(pending), uploads.submit(done)
    finish(done, Status(status="fail"))
    (arriving / "partial").touch()
    for path in (abandoned, arriving, pending, done, *done.iterdir()):
        os.utime(path, (time.time() - 61,) * 2)

    assert uploads.open_folder(abandoned.name) is uploads.submitted_folder(done.name) is None
    uploads.remove_expired()

    assert set(tmp_path.glob("store/scans/uploads/*/*")) == {arriving, fresh, pending}
    assert uploads.pending() == [pending]


def test_only_this_computer_is_allowed_by_default():
    settings = ServiceSettings()
    hosts = ["127.0.0.1", "::1", "::ffff:127.0.0.1", "192.0.2.1", "::ffff:192.0.2.1"]
    assert settings.host == "127.0.0.1"
    for networks in (settings.allow_read, settings.allow_upload):
        assert [is_allowed(host, networks) for host in hosts] == [True] * 3 + [False] * 2
    assert not is_allowed("127.0.0.1", ServiceSettings(allow_upload="none").allow_upload)


def test_the_command_explains_why_it_cannot_start(server, tmp_path):
    for flags, cause in [
        (["--outdir", server.outdir], "another `spectrafuse serve`"),
        (["--outdir", tmp_path, "--port", server.base_url.port], "cannot listen"),
        (["--outdir", tmp_path, "--allow-read", "my-laptop"], "allow_read"),
    ]:
        result = spectrafuse("serve", *flags)
        assert result.exit_code == 1
        assert cause in result.output
