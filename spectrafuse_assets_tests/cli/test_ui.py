"""`spectrafuse ui`, as a process with its real webserver."""

import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from spectrafuse_assets_tests.support import build, make_psms, spectrafuse, write_psms

QUERY = """{ assetNodeOrError(assetKey: {path: ["msp_library"]}) { ... on AssetNode {
    partitionKeys metadataEntries { ... on UrlMetadataEntry { label url } } } } }"""


def library_asset(port, process):
    while process.poll() is None:
        with suppress(httpx.TransportError):
            reply = httpx.post(
                f"http://127.0.0.1:{port}/graphql", json={"query": QUERY}, timeout=60
            )
            return reply.json()["data"]["assetNodeOrError"]
        time.sleep(0.5)
    raise AssertionError("the UI ended")


def test_it_lists_the_datasets_links_the_report_and_stops(tmp_path):
    out = build(tmp_path / "out", write_psms(tmp_path / "PXD000001", make_psms([0]))).home.root
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "cannot listen" in spectrafuse("ui", "--outdir", out, "--port", port).stderr

    process = psutil.Popen(
        [Path(sys.executable).with_name("spectrafuse"), "ui", "--outdir", out, "--port", str(port)],
        stdout=subprocess.DEVNULL,
        # As a shell starts a background job.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        asset = library_asset(port, process)
        assert asset["partitionKeys"] == ["PXD000001"]
        links = {entry["label"]: entry["url"] for entry in asset["metadataEntries"] if entry}
        assert httpx.get(links["open_explorer"]).status_code == 200
        url = links["open_report"]
        assert httpx.get(url).content == (out / "report.html").read_bytes()
        assert httpx.get(url.replace("report.html", "spectrafuse.json")).status_code == 404
    finally:
        family = process.children(recursive=True)
        process.terminate()
        _, left = psutil.wait_procs([process, *family], timeout=90)
        running = [each for each in left if each.status() != psutil.STATUS_ZOMBIE]
        for each in running:
            each.kill()
    assert running == []
