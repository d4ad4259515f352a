"""A real `spectrafuse serve` on loopback, and a client for it. The benchmark uses them too."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import httpx

UPLOAD = "/update/uploadScanFile_uploadScanFile_XML"
_UPDATES = {
    "init": ("uploadScanFile_Init", "uploadScanFile_Init"),
    "s3": ("uploadScanFile_addScanFileInS3Bucket", "uploadScanFile_AddScanFileInS3Bucket"),
    "path": (
        "uploadScanFile_addScanFilenameWithPath",
        "uploadScanFile_AddScanFileFromFilenameAndPath",
    ),
    "submit": ("uploadScanFile_Submit", "uploadScanFile_Submit"),
    "status": ("uploadedScanFile_Status_API_Key", "get_UploadedScanFileInfo"),
    "delete": (
        "uploadedScanFile_Delete_For_ScanProcessStatusKey",
        "uploadScanFile_Delete_For_ScanProcessStatusKey",
    ),
}


@contextmanager
def serving(outdir, *flags, env=None):
    program = Path(sys.executable).with_name("spectrafuse")
    command = [program, "serve", "--outdir", outdir, "--port", "0", *map(str, flags)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | (env or {})
    ) as process:
        try:
            url = process.stdout.readline().rpartition(" ")[2].strip()
            assert url.startswith("http://127.0.0.1:"), "the server did not start"
            with Client(url) as client:
                client.outdir, client.process = Path(outdir), process
                yield client
        finally:
            process.terminate()


def request_xml(name, content="", **attributes):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}_Request{written}>{content}</{name}_Request>"


def listed(outer, inner, values):
    return f"<{outer}>{''.join(f'<{inner}>{value}</{inner}>' for value in values)}</{outer}>"


def numbers_xml(numbers):
    return listed("scanNumbers", "scanNumber", numbers)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


class Client(httpx.Client):
    def __init__(self, url, source="127.0.0.1"):
        transport = httpx.HTTPTransport(local_address=source, verify=False)
        super().__init__(base_url=url, transport=transport, trust_env=False, timeout=120)

    def call(self, path, name, content="", **attributes):
        response = self.post(path, content=request_xml(name, content, **attributes))
        assert response.status_code == 200, response.text
        root = ElementTree.fromstring(response.content)
        assert root.tag == f"{name}_Response"
        return root

    def query(self, name, key, content="", **attributes):
        path = f"/query/get{name}_XML"
        return self.call(path, f"get_{name}", content, scanFileAPIKey=key, **attributes)

    def update(self, step, **attributes):
        path, name = _UPDATES[step]
        return self.call(f"/update/{path}_XML", name, **attributes)

    def scan_numbers(self, key, content=""):
        return [
            int(each.text) for each in self.query("ScanNumbers", key, content).iter("scanNumber")
        ]

    def scans(self, key, numbers, **attributes):
        return self.query("ScanDataFromScanNumbers", key, numbers_xml(numbers), **attributes)

    def ms1_bins(self, key, **attributes):
        name = "get_ScanPeakIntensityBinnedOn_RT_MZ"
        path = "/query/getScanPeakIntensityBinnedOn_RT_MZ_JSON_GZIPPED"
        return self.post(path, content=request_xml(name, scanFileAPIKey=key, **attributes))

    def start(self):
        return self.update("init").findtext("uploadScanFileTempKey")

    def send_file(self, temporary_key, content, **parameters):
        parameters["uploadScanFileTempKey"] = temporary_key
        return self.post(UPLOAD, params=parameters, content=content)

    def submit(self, temporary_key):
        return self.update("submit", uploadScanFileTempKey=temporary_key).get(
            "scanProcessStatusKey"
        )

    def status(self, status_key):
        return self.update("status", scanProcessStatusKey=status_key).attrib

    def outcome(self, status_key, seconds=120):
        wait_for(lambda: self.status(status_key)["status"] != "pending", seconds)
        return self.status(status_key)

    def hand_in(self, path):
        """The status key."""
        temporary_key = self.start()
        with path.open("rb") as file:
            assert b"<statusSuccess>true" in self.send_file(temporary_key, file).content
        return self.submit(temporary_key)

    def upload(self, path, seconds=120):
        """The file's key."""
        outcome = self.outcome(self.hand_in(path), seconds)
        assert outcome["status"] == "success", outcome
        return outcome["scanFileAPIKey"]
