"""Serves `report.html` beside the Dagster UI, whose pages a browser lets link to no local file."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from typing import Any

from spectrafuse_assets.web.listening import url_of


@contextmanager
def serving_report(report: Path, host: str, port: int) -> Iterator[str]:
    """Yields the page's URL. Takes a free port if `port` is in use."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            if self.path != f"/{report.name}" or not report.exists():
                self.send_error(HTTPStatus.NOT_FOUND, "The report comes with the first round")
                return
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write(report.read_bytes())

        def log_message(self, *args: Any) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except (OSError, OverflowError):
        server = Server((host, 0), Handler)
    name = socket.getfqdn() if host in ("0.0.0.0", "::") else host
    with server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"{url_of(name, server.server_port)}/{report.name}"
        finally:
            server.shutdown()
