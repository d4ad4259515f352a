import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml
from spectrafuse_assets_tests.spectr.running import serving


class _S3(BaseHTTPRequestHandler):
    """Stands in for S3's GetObject. An object is bytes, or the HTTP status that it gives."""

    def do_GET(self):
        self.server.asked.append(self.path)
        found = self.server.objects.get(self.path, 404)
        body = found if isinstance(found, bytes) else b"<Error><Code>Refused</Code></Error>"
        self.send_response(200 if isinstance(found, bytes) else found)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        with suppress(ConnectionError):  # an oversized object is not read
            self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture(scope="session")
def s3():
    with ThreadingHTTPServer(("127.0.0.1", 0), _S3) as server:
        server.objects, server.asked = {}, []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def server(tmp_path_factory, s3):
    # The inbox's settings are read together with PRIDE's addresses, which must be valid.
    addresses = ["AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"]
    addresses += [f"SPECTRAFUSE_{name}_URL" for name in ("PRIDE_API", "PRIDE_FILES", "MSNET")]
    environment = {
        **dict.fromkeys(addresses, f"http://127.0.0.1:{s3.server_port}"),
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": "/dev/null",
        "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
        "no_proxy": "*",
        "SPECTRAFUSE_SERVE_ALLOW_READ": "127.0.0.1, 127.0.0.2/32",
    }
    flags = "--allow-upload 127.0.0.1 --allow-upload 127.0.0.3 --s3-buckets lab --to-inbox"
    limits = "--max-upload-bytes 5000000 --max-request-bytes 100000"
    outdir = tmp_path_factory.mktemp("served [1]")
    with serving(outdir, *flags.split(), *limits.split(), env=environment) as client:
        yield client


@pytest.fixture(scope="session")
def simulated_key(server, tmp_path_factory):
    """The file of `make_scans(50)`."""
    return server.upload(write_mzml(tmp_path_factory.mktemp("upload") / "a.mzML", make_scans(50)))
