"""Downloading one file: streamed, resumed, checked, and given its name only when whole."""

import re
from pathlib import Path

from spectrafuse_assets import progress
from spectrafuse_assets.formats.files import sync
from spectrafuse_assets.intake.pride.checks import fault_of
from spectrafuse_assets.intake.pride.client import (
    Client,
    Interrupted,
    RemoteError,
    RemoteFile,
    header_number,
)

_CONTENT_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")
# The store behind the file server can break off with an error in place of the remaining bytes.
_ERROR_TEXT = re.compile(rb"(<\?xml[^<>]*>\s*)?<Error>\s*<Code>(\w*)")
_ERROR_BYTES = 2048


def transfer(client: Client, file: RemoteFile, target: Path) -> None:
    part = _Part(client, file, target)
    # Bytes that were damaged on the way, or left by an older version, get one fresh start.
    for _ in range(2):
        with progress.track(f"Downloading {target.name}", file.size_bytes) as advance:
            part.complete(advance)
        fault = fault_of(file, part.path)
        if fault is None:
            sync(part.path)
            part.path.replace(target)
        part.discard()
        if fault is None:
            return
    raise RemoteError(f"{file.url} was downloaded twice, and both times {fault}")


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

    def _cut_off_error(self) -> str | None:
        """The code of the error text that the file ended in."""
        if not (size := self._size()):
            return None
        with self.path.open("r+b") as stream:
            start = stream.seek(max(size - _ERROR_BYTES, 0))
            if not (match := _ERROR_TEXT.search(stream.read())):
                return None
            stream.truncate(start + match.start())
        return match[2].decode() or "error"

    def _receive(self, advance: progress.Advance) -> None:
        self._cut_off_error()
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
                    self._client.check_deadline(self._url)
                    if offset > self._reported:
                        advance(offset - self._reported)
                        self._reported = offset
        if code := self._cut_off_error():
            raise Interrupted(f"{self._url}: the server broke off with {code}")
        if total is not None and offset != total:
            raise Interrupted(f"{self._url}: received {offset} of {total} bytes")
