"""The base64 peak arrays of mzML and mzXML, decoded within limits.

Faults are raised as `ValueError`; the reader adds the file and the scan.
"""

import binascii
from typing import Literal

import numpy as np
import pyarrow as pa
from isal import isal_zlib
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import MAX_PEAKS_PER_SPECTRUM

# An MS1 frame of an ion mobility instrument can hold a few million points.
MAX_PEAKS_PER_MS1_SCAN = 8_000_000

_CUT_VALUE = "its peak data ends in the middle of a value"
_ZSTD_READ_BYTES = 1 << 16

Compression = Literal["zlib", "zstd", "shuffled zstd", "dictionary zstd"]
Numpress = Literal["linear", "positive integer", "short logged"]


def peak_limit(level: int) -> int:
    return MAX_PEAKS_PER_MS1_SCAN if level == 1 else MAX_PEAKS_PER_SPECTRUM


def decode_array(
    text: str | None,
    dtype: str,
    *,
    compression: Compression | None,
    numpress: Numpress | None = None,
    max_peaks: int,
    values_per_peak: int = 1,
) -> NDArray[np.number]:
    max_values = max_peaks * values_per_peak
    max_bytes = 8 * max_values
    too_large = f"it has more than {max_peaks:,} peaks, which is the limit"
    # Base64 takes 4 characters for 3 bytes; the rest is room for line breaks.
    if len(text or "") > 2 * max_bytes:
        raise ValueError(too_large)
    try:
        data = binascii.a2b_base64(text or "")
    except ValueError as error:
        raise ValueError(f"its peaks are not valid base64 ({error})") from error
    if data and compression:
        data = (_inflate if compression == "zlib" else _unzstd)(data, max_bytes + 1)
    if len(data) > max_bytes:
        raise ValueError(too_large)
    values: NDArray[np.number]
    if data and numpress:
        values = _unpress(data, numpress, max_values)
        if dtype == "<f4":  # what was packed, and so what other readers give
            with np.errstate(over="ignore"):
                values = values.astype(dtype)
    elif data and compression == "dictionary zstd":
        values = _look_up(data, dtype)
    elif compression == "shuffled zstd":
        values = _unshuffle(data, dtype)
    elif len(data) % (np.dtype(dtype).itemsize * values_per_peak):
        raise ValueError(_CUT_VALUE)
    else:
        values = np.frombuffer(data, dtype)
    if len(values) > max_values:
        raise ValueError(too_large)
    return values


def _inflate(data: bytes, max_bytes: int) -> bytes:
    inflater = isal_zlib.decompressobj()
    try:
        inflated = inflater.decompress(data, max_bytes)
    except isal_zlib.error as error:  # type: ignore[misc]
        raise ValueError(f"its zlib data is damaged ({error})") from error
    if not inflater.eof and len(inflated) < max_bytes:
        raise ValueError("its zlib data is cut short")
    return inflated


def _unzstd(data: bytes, max_bytes: int) -> bytes:
    unpacked = bytearray()
    try:
        with pa.CompressedInputStream(pa.BufferReader(data), "zstd") as stream:
            while len(unpacked) < max_bytes and (more := stream.read(_ZSTD_READ_BYTES)):
                unpacked += more
    except OSError as error:
        raise ValueError(f"its zstd data is damaged ({error})") from error
    return bytes(unpacked)


def _unshuffle(data: bytes, dtype: str) -> NDArray[np.number]:
    """From the first bytes of all values, then their second bytes, and so on."""
    size = np.dtype(dtype).itemsize
    if len(data) % size:
        raise ValueError(_CUT_VALUE)
    return np.frombuffer(np.frombuffer(data, np.uint8).reshape(size, -1).T.tobytes(), dtype)


def _look_up(data: bytes, dtype: str) -> NDArray[np.number]:
    """Where the indices start and how many distinct values there are; the values; the indices."""
    start, count = (int.from_bytes(data[at : at + 8], "little") for at in (0, 8))
    distinct = _unshuffle(data[16:start], dtype)
    indices = _unshuffle(
        data[start:], "u1" if count < 1 << 8 else "<u2" if count < 1 << 16 else "<u4"
    )
    if not 16 <= start <= len(data) or len(distinct) != count or (indices >= count).any():
        raise ValueError("its dictionary of values is damaged")
    return distinct[indices.astype(np.intp)]


def _unpress(data: bytes, encoding: Numpress, max_values: int) -> NDArray[np.float64]:
    # Few files need it, and it brings in Numba.
    from spectrafuse_assets.readers.scans import numpress

    decode = {
        "linear": numpress.decode_linear,
        "positive integer": numpress.decode_positive_integers,
        "short logged": numpress.decode_short_logged,
    }[encoding]
    return decode(data, max_values)
