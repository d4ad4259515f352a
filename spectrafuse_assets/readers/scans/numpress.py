"""The three MS-Numpress encodings of a peak array.

With `pynumpress` a round on such a file takes over 10% longer (`benchmarks/ingestion.py`), and an
array that is cut short aborts the process. pyOpenMS has neither fault, but installs 165 MB.
"""

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.jit import kernel

_SCALE_BYTES = 8
_DAMAGED = "its MS-Numpress data is cut short"


def decode_linear(data: bytes, max_values: int) -> NDArray[np.float64]:
    """A scale, two values, then each value's distance from the line through the two before."""
    scale = _scale(data)
    head = data[_SCALE_BYTES : _SCALE_BYTES + 8]
    if len(head) % 4:
        raise ValueError(_DAMAGED)
    first = np.frombuffer(head, "<u4").astype(np.int64)
    if len(first) < 2:
        return first / scale
    bends = _unpack(data[_SCALE_BYTES + 8 :], max_values).view(np.int32)
    steps = np.cumsum(np.concatenate((np.diff(first), bends)))
    return np.cumsum(np.concatenate((first[:1], steps))) / scale


def decode_positive_integers(data: bytes, max_values: int) -> NDArray[np.float64]:
    return _unpack(data, max_values).astype(np.float64)


def decode_short_logged(data: bytes, max_values: int) -> NDArray[np.float64]:
    scale = _scale(data)
    if len(data) % 2:
        raise ValueError(_DAMAGED)
    logged = np.frombuffer(data, "<u2", offset=_SCALE_BYTES)[: max_values + 1]
    with np.errstate(over="ignore"):
        return np.expm1(logged / scale)


def _scale(data: bytes) -> float:
    if len(data) < _SCALE_BYTES:
        raise ValueError(_DAMAGED)
    scale = float(np.frombuffer(data, ">f8", count=1)[0])
    if len(data) > _SCALE_BYTES and not scale > 0:
        raise ValueError(f"its MS-Numpress scale is {scale}")
    return scale


def _unpack(data: bytes, max_values: int) -> NDArray[np.uint32]:
    """Stops one past `max_values`, which is enough for the caller to refuse the array."""
    values = np.empty(min(2 * len(data), max_values + 1), np.uint32)
    count = _unpack_half_bytes(np.frombuffer(data, np.uint8), values)
    if count < 0:
        raise ValueError(_DAMAGED)
    return values[:count]


@kernel()
def _unpack_half_bytes(data: NDArray[np.uint8], values: NDArray[np.uint32]) -> int:
    """The number of integers read, or -1 if the data ends inside one.

    An integer has eight hex digits. Its first half byte says how many leading ones are left out:
    0 to 8 zeros, or that less 8 `f`s. The others follow, lowest first.
    """
    end = 2 * len(data)
    at = 0
    count = 0
    while at < end and count < len(values):
        head = (np.int64(data[at >> 1]) >> (4 - 4 * (at & 1))) & 15
        at += 1
        if at == end and head == 0:  # pads the last byte
            break
        digits = 8 - head if head <= 8 else 16 - head
        if at + digits > end:
            return -1
        value = 0 if head <= 8 else (-1 << (4 * digits)) & 0xFFFFFFFF
        for digit in range(digits):
            value |= ((np.int64(data[at >> 1]) >> (4 - 4 * (at & 1))) & 15) << (4 * digit)
            at += 1
        values[count] = value
        count += 1
    return count
