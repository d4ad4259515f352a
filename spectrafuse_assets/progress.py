"""Progress of long steps, for whoever listens. Without a listener it costs nothing."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

Advance = Callable[[int], None]
Listener = Callable[[str, int | None], AbstractContextManager[Advance]]

_listeners: list[Listener] = []


@contextmanager
def track(description: str, total: int | None = None) -> Iterator[Advance]:
    """Open a task of `total` units. Any thread may call the yielded function with units done."""
    with ExitStack() as stack:
        hearers = [stack.enter_context(each(description, total)) for each in _listeners[:]]

        def advance(done: int) -> None:
            for hear in hearers:
                hear(done)

        yield advance


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
