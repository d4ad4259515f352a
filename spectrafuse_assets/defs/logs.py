"""What a step writes to its run's log: its progress, and a user's mistake as one message."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import dagster as dg
from dagster._core.errors import DagsterUserCodeProcessError
from dagster_shared.error import SerializableErrorInfo

from spectrafuse_assets import progress
from spectrafuse_assets.errors import SpectraFuseError, describe

# The pause grows with the time taken, so that a step of hours logs hundreds of lines at most.
_LEAST_PAUSE_SECONDS = 5.0
_MOST_PAUSE_SECONDS = 60.0
_TASKS_SHOWN = 4


class Mistake(dg.Failure, DagsterUserCodeProcessError):
    """Dagster shows the error that the second class carries in place of a stack trace."""

    def __init__(self, message: str) -> None:
        self.user_code_process_error_infos = [SerializableErrorInfo(message, [], None)]
        self.description, self.metadata, self.allow_retries = message, {}, False
        Exception.__init__(self, message)


@contextmanager
def failing_plainly(root: Path) -> Iterator[None]:
    """A user's mistake inside the block fails the step with its message alone."""
    try:
        yield
    except (SpectraFuseError, OSError) as error:
        raise Mistake(describe(error, root)) from None


@dataclass(eq=False)
class _Task:
    description: str
    total: int | None
    done: int = 0

    def __str__(self) -> str:
        if self.total:
            share = self.done / self.total
            return f"{self.description}: {self.done:,} of {self.total:,} ({share:.0%})"
        return f"{self.description}: {self.done:,}" if self.done else self.description


@contextmanager
def logging_progress(log: logging.Logger) -> Iterator[None]:
    """Logs the open tasks by the clock, so that a short step adds no events."""
    tasks: list[_Task] = []
    counting, finished = threading.Lock(), threading.Event()

    @contextmanager
    def listener(description: str, total: int | None) -> Iterator[progress.Advance]:
        task = _Task(description, total)

        def advance(done: int) -> None:
            with counting:
                task.done += done

        tasks.append(task)
        try:
            yield advance
        finally:
            tasks.remove(task)

    def report() -> None:
        start, taken = time.monotonic(), 0.0
        while not finished.wait(min(max(taken / 10, _LEAST_PAUSE_SECONDS), _MOST_PAUSE_SECONDS)):
            taken = time.monotonic() - start
            lines = [str(task) for task in tasks[:]]
            if len(lines) > _TASKS_SHOWN:
                lines[_TASKS_SHOWN:] = [f"and {len(lines) - _TASKS_SHOWN} more"]
            log.info("\n".join(lines) or f"Still working after {taken:,.0f} s")

    reporter = threading.Thread(target=report, name="progress", daemon=True)
    reporter.start()
    try:
        with progress.listening(listener):
            yield
    finally:
        finished.set()
        reporter.join()
