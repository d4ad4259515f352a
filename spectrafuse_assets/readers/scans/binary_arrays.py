"""The base64 peak arrays of mzML and mzXML, decoded within limits.

Faults are raised as `ValueError`; the reader adds the file and the scan.
"""

import binascii
from typing import Literal

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import MAX_PEAKS_PER_SPECTRUM

# An MS1 frame of an ion mobility instrument can hold a few million points.
MAX_PEAKS_PER_MS1_SCAN = 8_000_000

Numpress = Literal["linear", "positive integer", "short logged"]


def peak_limit(level: int) -> int:
    return MAX_PEAKS_PER_MS1_SCAN if level == 1 else MAX_PEAKS_PER_SPECTRUM


def decode_array(
    text: str | None,
    dtype: str,
    *,
    zlib: bool,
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
    if data and zlib:
        data = _inflate(data, max_bytes + 1)
    if len(data) > max_bytes:
        raise ValueError(too_large)
    values: NDArray[np.number]
    if data and numpress:
        values = _unpress(data, numpress, max_values)
        if dtype == "<f4":  # what was packed, and so what other readers give
            with np.errstate(over="ignore"):
                values = values.astype(dtype)
    elif len(data) % (np.dtype(dtype).itemsize * values_per_peak):
        raise ValueError("its peak data ends in the middle of a value")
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


def _unpress(data: bytes, encoding: Numpress, max_values: int) -> NDArray[np.float64]:
    # Few files need it, and it brings in Numba.
    from spectrafuse_assets.readers.scans import numpress

    decode = {
        "linear": numpress.decode_linear,
        "positive integer": numpress.decode_positive_integers,
        "short logged": numpress.decode_short_logged,
    }[encoding]
    return decode(data, max_values)
