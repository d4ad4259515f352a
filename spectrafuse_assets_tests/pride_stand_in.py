"""A stand-in for PRIDE on loopback: the archive API, its files and the MSNet index pages."""

import hashlib
import json
import re
import threading
import time
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, quote, unquote, urlsplit

import pytest

SEARCH = "/api/search/projects"
ERROR_TEXT = b'<?xml version="1.0" encoding="UTF-8"?>\n<Error><Code>SlowDown</Code></Error>'


@pytest.fixture
def pride(monkeypatch):
    """The stand-in, with every address of the product pointed at it."""
    stand_in = PrideStandIn()
    for name, value in stand_in.environment.items():
        monkeypatch.setenv(name, value)
    yield stand_in
    stand_in.close()


class PrideStandIn:
    def __init__(self):
        self.hits = []
        self.bodies = {}  # by path
        self.modified = defaultdict(lambda: datetime(2020, 1, 1, tzinfo=UTC))
        # By path, one a request: a status, "cut", "damage", "error", "no-range", "stall" or None.
        self.faults = defaultdict(list)
        self.stall_seconds = 0.5
        self.reorder = lambda page, hits: hits
        self.requests = []  # method, path and Range
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.pride = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self.environment = {
            "SPECTRAFUSE_PRIDE_API_URL": f"{self.url}/api",
            "SPECTRAFUSE_PRIDE_FILES_URL": self.url,
            "SPECTRAFUSE_MSNET_URL": f"{self.url}/msnet",
            "SPECTRAFUSE_HTTP_BACKOFF_SECONDS": "0.001",
            "no_proxy": "127.0.0.1",
        }
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def publish(self, accession, day, files=None, *, md5=True, absent=(), **fields):
        """`absent` fields are left out of the search hit, but not of the project's record."""
        files = {"run.mzML": b"spectra"} if files is None else files
        hit = {
            "accession": accession,
            "title": "A simulated project",
            "publicationDate": str(day),
            "organisms": ["Homo sapiens (human)"],
            "instruments": ["Q Exactive"],
            "projectFileNames": list(files),
        } | fields
        record = hit | {
            key: [{"@type": "CvParam", "name": name} for name in hit[key]]
            for key in ("organisms", "instruments")
        }
        self.hits.append((str(day), {key: hit[key] for key in hit if key not in absent}))
        self.bodies[f"/api/projects/{accession}"] = record
        self.bodies[f"/api/projects/{accession}/files/all"] = [
            self._entry(accession, name, content) for name, content in files.items()
        ]
        if md5:
            rows = [f"{n}\t{hashlib.md5(c).hexdigest()}\t{len(c)}\n" for n, c in files.items()]
            table = "File-Name\tFile-MD5Checksum\tFile-Size\n" + "".join(rows)
            self.bodies[f"/api/files/checksum/{accession}"] = table.encode()

    def _entry(self, accession, name, content):
        path = f"/data/{accession}/{name.rpartition('/')[2]}"
        self.bodies[path] = content
        return {
            "fileName": name,
            "fileSizeBytes": len(content),
            "fileCategory": {"@type": "CvParam", "value": "OTHER"},
            "checksum": hashlib.sha1(content).hexdigest(),
            "publicFileLocations": [
                {"name": "Aspera Protocol", "value": f"nobody@127.0.0.1:{path}"},
                {"name": "FTP Protocol", "value": self.url + path},
            ],
        }

    def add_to_collection(self, folder, files, modified=None):
        for name, content in files.items():
            self.bodies[f"/msnet/{folder}/{name}"] = content
            if modified:
                self.modified[f"/msnet/{folder}/{name}"] = modified

    def ranges_asked(self, path):
        return [asked for *request, asked in self.requests if request == ["GET", path]]

    def body(self, path, query):
        if path == SEARCH:
            return self._page(query)
        if path.startswith("/msnet/") and path.endswith("/"):
            return self._index(path)
        return self.bodies.get(path, [] if path.endswith("/files/all") else None)

    def _page(self, query):
        hits = self.hits
        if (query["sortFields"], query["sortDirection"]) == (["publicationDate"], ["DESC"]):
            hits = sorted(hits, key=lambda hit: hit[0], reverse=True)
        page, size = int(query["page"][0]), min(int(query["pageSize"][0]), 100)
        return self.reorder(page, [hit for _, hit in hits])[page * size : (page + 1) * size]

    def _index(self, path):
        below = [other.removeprefix(path) for other in self.bodies if other.startswith(path)]
        names = sorted({"".join(rest.partition("/")[:2]) for rest in below})
        rows = "".join(
            f'<tr><td><a href="{quote(name)}">{name[:20]}..&gt;</a></td><td>1.2G</td></tr>'
            for name in names
        )
        page = (
            f'<h1>Index of {path}</h1><table><tr><th><a href="?C=N;O=D">Name</a></th></tr>'
            f'<tr><td><a href="/pub/">Parent Directory</a><a href="../">..</a></td></tr>{rows}'
        )
        return page.encode() if names or path == "/msnet/" else None


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        pride, url = self.server.pride, urlsplit(self.path)
        path = unquote(url.path)
        pride.requests.append((self.command, path, self.headers["Range"]))
        fault = pride.faults[path].pop(0) if pride.faults[path] else None
        body = pride.body(path, parse_qs(url.query))
        if isinstance(fault, int) or body is None:
            return self._reply(fault or 404, b"", {"Retry-After": "1"} if fault == 429 else {})
        if not isinstance(body, bytes):
            body = json.dumps(body).encode()
        if fault == "damage":
            body = bytes(reversed(body))
        status, headers = 200, {"Last-Modified": format_datetime(pride.modified[path], True)}
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers["Range"] or "")
        unchanged = self.headers["If-Range"] in (None, headers["Last-Modified"])
        if asked and unchanged and fault != "no-range":
            start, size = int(asked[1]), len(body)
            status, body = (206 if start < size else 416), body[start:]
            span = f"{start}-{size - 1}" if body else "*"
            headers["Content-Range"] = f"bytes {span}/{size}"
        return self._reply(status, body, headers, fault)

    do_HEAD = do_GET

    def _reply(self, status, body, headers, fault=None):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        if fault == "stall":
            time.sleep(self.server.pride.stall_seconds)
        half = body[: len(body) // 2]
        if self.command == "GET":
            with suppress(ConnectionError):  # the client has given up
                self.wfile.write({"cut": half, "error": half + ERROR_TEXT}.get(fault, body))

    def log_message(self, *arguments):
        pass
