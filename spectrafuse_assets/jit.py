"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile with Numba, cached on disk.

    Kernels release the GIL and are spread over Python threads. Numba's own `parallel=True` is
    avoided: its fallback threading layer aborts when two threads enter it at once.
    """
    compile_lazily = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    return cast(Callable[[F], F], compile_lazily)
