"""HTTP for a busy public service: requests are retried with back-off, and can have a deadline."""

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import httpx

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.version import __version__

T = TypeVar("T")

# The statuses and the count of PRIDE's own client, and the file server's 403 for too high a rate.
_TRANSIENT_STATUSES = {403, 429, 500, 502, 503, 504}
_RETRIES = 5
_TIMEOUT_SECONDS = 60
# A tick comes round again, so it does not insist.
_RETRIES_IN_TICK = 2
_MAX_WAIT_SECONDS = 300
# Far above the file list of the largest project.
_MAX_REPLY_BYTES = 256 << 20


class RemoteError(SpectraFuseError):
    """The service did not give what was asked for."""


class NotFound(RemoteError):
    pass


class OutOfTime(RemoteError):
    """The reply takes longer than a sensor's tick has left."""


class Interrupted(RemoteError):
    """Worth another try."""

    def __init__(self, message: str, wait_seconds: float = 0) -> None:
        super().__init__(message)
        self.wait_seconds = wait_seconds


@dataclass(frozen=True)
class RemoteFile:
    name: str
    url: str
    size_bytes: int | None = None
    md5: str | None = None
    sha1: str | None = None
    url_is_guessed: bool = False


class Client:
    def __init__(self, backoff_seconds: float, deadline: float | None = None) -> None:
        """`deadline` is the `Tick.cut_off` of a sensor."""
        self._backoff_seconds = backoff_seconds
        self._deadline = math.inf if deadline is None else deadline
        self._retries = _RETRIES if deadline is None else _RETRIES_IN_TICK
        self._http = httpx.Client(
            headers={"User-Agent": f"SpectraFuse/{__version__}"}, follow_redirects=True
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._http.close()

    def get(self, url: str, *, insist: bool = True) -> bytes:
        def attempt() -> bytes:
            body = bytearray()
            with self.stream("GET", url) as response:
                for chunk in response.iter_bytes():
                    self.check_deadline(url)
                    body += chunk
                    if len(body) > _MAX_REPLY_BYTES:
                        raise RemoteError(f"{url}: the reply is over {_MAX_REPLY_BYTES} bytes")
            return bytes(body)

        return self.retrying(attempt, retries=None if insist else 1)

    def get_json(self, url: str, shape: type) -> Any:
        body = self.get(url)
        try:
            # An empty list can come as an empty body.
            reply = json.loads(body) if body.strip() else shape()
        except ValueError:
            reply = None
        if not isinstance(reply, shape):
            raise RemoteError(f"{url}: the reply is not the expected JSON: {body[:80]!r}")
        return reply

    def head(self, url: str) -> httpx.Headers:
        def attempt() -> httpx.Headers:
            with self.stream("HEAD", url, {"Accept-Encoding": "identity"}) as response:
                return response.headers

        return self.retrying(attempt)

    def size_of(self, url: str) -> int | None:
        return header_number(self.head(url), "Content-Length")

    @contextmanager
    def stream(
        self, method: str, url: str, headers: Mapping[str, str] | None = None
    ) -> Iterator[httpx.Response]:
        """One try. A 416 is left to the caller who asked for the range."""
        self.check_deadline(url)
        timeout = min(_TIMEOUT_SECONDS, max(self._deadline - time.monotonic(), 0.001))
        try:
            with self._http.stream(method, url, headers=headers, timeout=timeout) as response:
                status = response.status_code
                message = f"{url}: {status} {response.reason_phrase}"
                if status in _TRANSIENT_STATUSES:
                    raise Interrupted(message, header_number(response.headers, "Retry-After") or 0)
                if status == 404:
                    raise NotFound(message)
                if not response.is_success and not (status == 416 and "Range" in (headers or {})):
                    raise RemoteError(message)
                yield response
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects) as error:
            raise RemoteError(f"{url}: {error}") from error
        except httpx.RequestError as error:
            # A server that cannot be reached is down, not slow.
            if isinstance(error, httpx.ReadTimeout) and timeout < _TIMEOUT_SECONDS:
                raise OutOfTime(f"{url}: the tick ran out of time") from error
            raise Interrupted(f"{url}: {str(error) or type(error).__name__}") from error

    def retrying(
        self,
        attempt: Callable[[], T],
        bytes_done: Callable[[], int] = int,
        retries: int | None = None,
    ) -> T:
        """Tries that raise `bytes_done` are not counted, so a long download outlasts many cuts."""
        failures, furthest = 0, bytes_done()
        while True:
            try:
                return attempt()
            except Interrupted as error:
                if (done := bytes_done()) > furthest:
                    failures, furthest = 0, done
                backoff = self._backoff_seconds * 2**failures
                wait = min(max(backoff, error.wait_seconds), _MAX_WAIT_SECONDS)
                failures += 1
                if (
                    failures > (retries or self._retries)
                    or time.monotonic() + wait > self._deadline
                ):
                    raise RemoteError(f"{error} (gave up at try {failures})") from error
                time.sleep(wait)

    def check_deadline(self, url: str) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime(f"{url}: the tick ran out of time")


def header_number(headers: httpx.Headers, name: str) -> int | None:
    value = headers.get(name, "")
    return int(value) if value.isdecimal() else None
