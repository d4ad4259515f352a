"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from spectrafuse_assets.progress import track

F = TypeVar("F", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile with Numba, cached on disk.

    Kernels release the GIL and are spread over Python threads. Numba's own `parallel=True` is
    avoided: its fallback threading layer aborts when two threads enter it at once.
    """
    compile_lazily = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    return cast(Callable[[F], F], compile_lazily)


class _CompileProgress(event.Listener):
    """Shows the outermost compilation. Numba's lock lets one thread compile at a time."""

    def __init__(self) -> None:
        self._depth = 0
        self._shown = ExitStack()

    def on_start(self, started: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            name = started.data["dispatcher"].__name__.strip("_")
            self._shown.enter_context(track(f"Compiling {name} (first run only)"))

    def on_end(self, ended: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._shown.close()


event.register("numba:compile", _CompileProgress())
