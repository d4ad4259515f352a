"""Runs the site: the explorer, and `report.html`, to which no web page may link as a file."""

import ipaddress
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread

import uvicorn

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.web.explorer.app import build_app
from spectrafuse_assets.web.listening import listen, url_of

_SHUTDOWN_SECONDS = 5


@contextmanager
def serving(
    home: Home, host: str, port: int, *, round_number: int | None = None, any_port: bool = False
) -> Iterator[str]:
    """Serve on a thread, and yield the base URL, which `addresses` completes.

    With `any_port`, a free port is taken if `port` is in use.
    """
    try:
        listener = listen(host, port)
    except (SpectraFuseError, OverflowError):
        if not any_port:
            raise
        listener = listen(host, 0)
    with listener:
        bound, port = listener.getsockname()[:2]
        address = ipaddress.ip_address(bound)
        config = uvicorn.Config(
            build_app(home, round_number, host if address.is_loopback else None),
            log_config=None,  # the process's logging is not ours to set up
            access_log=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        server = uvicorn.Server(config)
        thread = Thread(target=server.run, args=([listener],), name="explorer", daemon=True)
        thread.start()
        try:
            yield url_of(socket.getfqdn() if address.is_unspecified else host, port)
        finally:
            server.should_exit = True
            thread.join()
