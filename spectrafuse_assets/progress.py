"""Progress of long steps, for whoever listens. Without a listener it costs nothing."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Advance = Callable[[int], None]
Listener = Callable[[str, int | None], AbstractContextManager[Advance]]

_listeners: list[Listener] = []


def track(description: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """Open a task of `total` units. Any thread may call the yielded function with units done."""
    if _listeners:
        return _listeners[-1](description, total)
    return nullcontext(lambda done: None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
