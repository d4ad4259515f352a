"""Handing freed memory back between steps."""

import ctypes
from contextlib import suppress

import pyarrow as pa


def release_memory() -> None:
    """Arrow, NumPy and Polars each keep what they free, and none can use what another has kept."""
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError):  # only glibc has it, and needs it
        ctypes.CDLL(None).malloc_trim(0)
