"""Running work side by side: on threads, in processes, or on a Dask cluster."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from spectrafuse_assets.errors import SpectraFuseError

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_TIMEOUT_S = 20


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
        for future in [client.submit(function, task, pure=False) for task in tasks]:
            yield future.result()
