"""Downloading one file: streamed, resumed, checked, and given its name only when whole."""

import hashlib
import re
from pathlib import Path

from spectrafuse_assets import progress
from spectrafuse_assets.formats.files import sync
from spectrafuse_assets.intake.pride.client import (
    Client,
    Interrupted,
    RemoteError,
    RemoteFile,
    header_number,
)

_CONTENT_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")


def transfer(client: Client, file: RemoteFile, target: Path) -> None:
    part = _Part(client, file, target)
    # Bytes that were damaged on the way, or left by an older version, get one fresh start.
    for _ in range(2):
        with progress.track(f"Downloading {target.name}", file.size_bytes) as advance:
            part.complete(advance)
        fault = _fault(file, part.path)
        if fault is None:
            sync(part.path)
            part.path.replace(target)
        part.discard()
        if fault is None:
            return
    raise RemoteError(f"{file.url} was downloaded twice, and both times {fault}")


def _fault(file: RemoteFile, path: Path) -> str | None:
    if file.md5:
        with path.open("rb") as stream:
            md5 = hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False))
        if md5.hexdigest() != file.md5:
            return f"its MD5 checksum was {md5.hexdigest()}, where PRIDE lists {file.md5}"
    # For a .gz, PRIDE may list the unpacked size. The server's own length is always checked.
    elif not file.name.lower().endswith(".gz"):
        size = path.stat().st_size
        if file.size_bytes and size != file.size_bytes:
            return f"its size was {size} bytes, where PRIDE lists {file.size_bytes}"
    return None


class _Part:
    """The bytes received so far, and the version of the remote file that they come from."""

    def __init__(self, client: Client, file: RemoteFile, target: Path) -> None:
        self._client = client
        self._url = file.url
        self.path = target.with_name(f".{target.name}.part")
        self._version = target.with_name(f".{target.name}.version")
        self._reported = 0

    def complete(self, advance: progress.Advance) -> None:
        self._reported = 0
        self._client.retrying(lambda: self._receive(advance), self._size)

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self._version.unlink(missing_ok=True)

    def _size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def _receive(self, advance: progress.Advance) -> None:
        headers = {"Accept-Encoding": "identity"}
        if offset := self._size():
            headers["Range"] = f"bytes={offset}-"
            if self._version.exists() and (version := self._version.read_text()):
                headers["If-Range"] = version
        with self._client.stream("GET", self._url, headers) as response:
            content_range = response.headers.get("Content-Range", "")
            if response.status_code == 416 and content_range == f"bytes */{offset}":
                return
            if response.status_code == 200:
                # Also the answer of a server without ranges, or whose file has changed.
                self.discard()
                self._version.write_text(response.headers.get("Last-Modified", ""))
                offset, total = 0, header_number(response.headers, "Content-Length")
            elif (match := _CONTENT_RANGE.fullmatch(content_range)) and int(match[1]) == offset:
                total = int(match[2])
            else:
                self.discard()
                raise Interrupted(f"{self._url}: the server cannot resume at byte {offset}")
            with self.path.open("ab") as stream:
                # Raw, since some servers label a .gz file as gzip-encoded.
                for chunk in response.iter_raw():
                    offset += stream.write(chunk)
                    if offset > self._reported:
                        advance(offset - self._reported)
                        self._reported = offset
        if total is not None and offset != total:
            raise Interrupted(f"{self._url}: received {offset} of {total} bytes")
