"""Running work side by side: on threads, in processes, or on a Dask cluster."""

import logging
import multiprocessing
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.progress import track

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_TIMEOUT_S = 20
_POLL_S = 3
_MORE_MEMORY = "Start the workers with a higher --memory-limit, or with 0 for none."

_log = logging.getLogger(__name__)


def thread_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Results in order. Items are drawn only `threads` ahead, which bounds the memory."""
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def prefetch(items: Iterable[T]) -> Iterator[T]:
    """Produce the next item on another thread while the caller works on this one."""
    boxed = ([item] for item in items)
    with ThreadPoolExecutor(1) as pool:
        ahead = pool.submit(next, boxed, None)
        while box := ahead.result():
            ahead = pool.submit(next, boxed, None)
            yield box.pop()


@dataclass(frozen=True)
class Runner:
    """Runs tasks that read and write files.

    A task is a small picklable value that holds paths, never arrays. It may run twice, when a
    Dask worker dies, so it moves its output into place only when that is whole.
    """

    threads: int = 1
    scheduler: str | None = None

    def map(
        self, function: Callable[[T], R], tasks: Sequence[T], *, processes: bool = False
    ) -> Iterator[R]:
        """Results in order. `processes` is for local tasks that hold the GIL."""
        if self.scheduler:
            yield from _dask_map(self.scheduler, function, tasks)
            return
        workers = min(self.threads, len(tasks))
        if workers <= 1:
            # On this thread, Ctrl-C need not wait for the task to end.
            yield from map(function, tasks)
            return
        pool = (
            ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
            if processes
            else ThreadPoolExecutor(workers)
        )
        try:
            yield from pool.map(function, tasks)
        finally:
            pool.shutdown(cancel_futures=True)


def _dask_map(address: str, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
    try:
        from distributed import Client
    except ImportError as error:
        raise SpectraFuseError(
            "--scheduler needs the dask extra: pip install '.[dask]' in the SpectraFuse checkout"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpectraFuseError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        waiting = _Waiting(client, address)
        for future in [client.submit(function, task, pure=False) for task in tasks]:
            yield waiting.result(future)


class _Waiting:
    """Waits without a limit, as a batch queue can take hours to start a worker, but says why."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._said: set[str] = set()

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while not _ends_soon(future):
            if hindrance := self._hindrance():
                with track("Waiting for a Dask worker"):
                    if hindrance not in self._said:
                        self._said.add(hindrance)
                        _log.warning("The Dask scheduler at %s %s", self._address, hindrance)
                    while not _ends_soon(future) and self._hindrance() == hindrance:
                        pass
        try:
            return future.result()
        except KilledWorker as error:
            raise SpectraFuseError(
                "a task died with its Dask worker each time it was tried, last on "
                f"{error.last_worker.address}. The usual cause is the worker's memory limit; its "
                f"log will say. {_MORE_MEMORY}"
            ) from None
        except CancelledError:
            raise SpectraFuseError(
                f"the Dask scheduler at {self._address} stopped or was restarted during the round"
            ) from None

    def _hindrance(self) -> str | None:
        workers = self._client.scheduler_info(n_workers=-1).get("workers")
        if workers is None:  # the connection is lost, and the future is about to say so
            return None
        if not workers:
            return f"has no worker, so the run waits. Start one: dask worker {self._address}"
        if all(worker.get("status") == "paused" for worker in workers.values()):
            return f"has only workers that have paused near their memory limit. {_MORE_MEMORY}"
        return None


def _ends_soon(future: Any) -> bool:
    # Not `result(timeout)`, since a task may raise a `TimeoutError` of its own.
    deadline = time.monotonic() + _POLL_S
    while not future.done() and time.monotonic() < deadline:
        time.sleep(0.01)
    return bool(future.done())
