"""The process in which uploads are parsed.

Parsing holds the GIL, which would slow every query, and a file that kills the parser must not
take the server with it. A process pool would make the server wait at exit for a long import.
"""

import multiprocessing
import os
import signal
import threading
import traceback
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.spectr.importer import import_scans


class ImportProcess:
    """Started for the first file, and again after it has died."""

    def __init__(self) -> None:
        self._process: BaseProcess | None = None

    def import_scans(self, source: Path, folder: Path) -> None:
        if not (self._process and self._process.is_alive()):
            context = multiprocessing.get_context("spawn")
            self._pipe, theirs = context.Pipe()
            with theirs:
                self._process = context.Process(target=_work, args=(theirs,))
                self._process.start()
        try:
            self._pipe.send((source, folder))
            error = self._pipe.recv()
        except (EOFError, ConnectionError):
            self._process.join()
            error = RuntimeError(f"the import process ended with code {self._process.exitcode}")
        if error:
            raise error

    def kill(self) -> None:
        if self._process:
            self._process.kill()


def _work(pipe: Connection) -> None:
    # A signal to the whole group is for the server, which leaves the import pending.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    while True:
        try:
            source, folder = pipe.recv()
        except EOFError:
            return
        outcome: Exception | None = None
        try:
            import_scans(source, folder)
        except InputError as error:
            outcome = error
        except Exception:
            outcome = RuntimeError(traceback.format_exc())
        pipe.send(outcome)


def _end_with_the_server() -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(0)
