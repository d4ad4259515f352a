"""Hashes and UUIDs of whole columns. They are stored, so their values must never change.

XXH64 and SHA-1 are kernels here because their libraries take one value a call.
"""

from uuid import UUID

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.text_columns import text_bytes
from spectrafuse_assets.jit import kernel

u32, u64 = np.uint32, np.uint64

_PRIME_1 = u64(0x9E3779B185EBCA87)
_PRIME_2 = u64(0xC2B2AE3D27D4EB4F)
_PRIME_3 = u64(0x165667B19E3779F9)
_PRIME_4 = u64(0x85EBCA77C2B2AE63)
_PRIME_5 = u64(0x27D4EB2F165667C5)

_UUID_CHARACTERS = 36
_HEX_PAIRS = np.frombuffer(bytes(range(256)).hex().encode(), np.uint16)
_HEX_PLACES = np.setdiff1d(np.arange(_UUID_CHARACTERS), [8, 13, 18, 23])


def text_keys(texts: pl.Series) -> NDArray[np.uint64]:
    """XXH64 of each text's UTF-8 bytes. Null counts as the empty text."""
    keys = np.zeros(len(texts), np.uint64)
    _xxh64(*text_bytes(texts), keys)
    return keys


def peak_fingerprints(peaks: Peaks) -> NDArray[np.uint64]:
    """XXH64 of each spectrum's intensities, seeded with XXH64 of its m/z values."""
    keys = np.zeros(len(peaks.offsets) - 1, np.uint64)
    for values in (peaks.mz, peaks.intensity):
        _xxh64(values.view(np.uint8), 4 * peaks.offsets, keys)
    return keys


def uuid5(namespace: UUID, names: pl.Series) -> pl.Series:
    """`str(uuid.uuid5(namespace, name))` of each name. Null counts as the empty name."""
    words = np.empty((len(names), 4), np.uint32)
    _sha1(np.frombuffer(bytearray(namespace.bytes), np.uint8), *text_bytes(names), words)
    octets = words.astype(">u4").view(np.uint8)
    octets[:, 6] = octets[:, 6] & 0x0F | 0x50  # version
    octets[:, 8] = octets[:, 8] & 0x3F | 0x80  # variant
    text = np.full((len(names), _UUID_CHARACTERS), ord("-"), np.uint8)
    text[:, _HEX_PLACES] = _HEX_PAIRS[octets].view(np.uint8)
    offsets = np.arange(len(names) + 1, dtype=np.int64) * _UUID_CHARACTERS
    uuids = pa.LargeStringArray.from_buffers(len(names), pa.py_buffer(offsets), pa.py_buffer(text))
    return pl.Series(names.name, uuids)


@kernel()
def _rotate(value: np.uint64, bits: np.uint64) -> np.uint64:
    return value << bits | value >> (u64(64) - bits)


@kernel()
def _mix(state: np.uint64, lane: np.uint64) -> np.uint64:
    return _rotate(state + lane * _PRIME_2, u64(31)) * _PRIME_1


@kernel()
def _little_endian(data: NDArray[np.uint8], start: int, count: np.uint64) -> np.uint64:
    value = u64(0)
    for i in range(count):
        # An unsigned index needs no test for a negative one, so this becomes a single load.
        value |= u64(data[u64(start) + u64(i)]) << u64(8) * u64(i)
    return value


@kernel()
def _xxh64(data: NDArray[np.uint8], offsets: NDArray[np.int64], keys: NDArray[np.uint64]) -> None:
    """`keys` holds the seeds on entry."""
    long, short = u64(8), u64(4)
    for row in range(len(keys)):
        at, end, seed = offsets[row], offsets[row + 1], keys[row]
        key = seed + _PRIME_5
        if end - at >= 32:
            a, b, c, d = seed + _PRIME_1 + _PRIME_2, seed + _PRIME_2, seed, seed - _PRIME_1
            while end - at >= 32:
                a = _mix(a, _little_endian(data, at, long))
                b = _mix(b, _little_endian(data, at + 8, long))
                c = _mix(c, _little_endian(data, at + 16, long))
                d = _mix(d, _little_endian(data, at + 24, long))
                at += 32
            key = _rotate(a, u64(1)) + _rotate(b, u64(7))
            key += _rotate(c, u64(12)) + _rotate(d, u64(18))
            for state in (a, b, c, d):
                key = (key ^ _mix(u64(0), state)) * _PRIME_1 + _PRIME_4
        key += u64(end - offsets[row])
        while end - at >= 8:
            key ^= _mix(u64(0), _little_endian(data, at, long))
            key = _rotate(key, u64(27)) * _PRIME_1 + _PRIME_4
            at += 8
        if end - at >= 4:
            key ^= _little_endian(data, at, short) * _PRIME_1
            key = _rotate(key, u64(23)) * _PRIME_2 + _PRIME_3
            at += 4
        for i in range(at, end):
            key = _rotate(key ^ u64(data[i]) * _PRIME_5, u64(11)) * _PRIME_1
        key = (key ^ key >> u64(33)) * _PRIME_2
        key = (key ^ key >> u64(29)) * _PRIME_3
        keys[row] = key ^ key >> u64(32)


@kernel()
def _sha1(
    prefix: NDArray[np.uint8],
    data: NDArray[np.uint8],
    offsets: NDArray[np.int64],
    digests: NDArray[np.uint32],
) -> None:
    """The first four words of SHA-1 over `prefix` and each text."""
    words = np.empty(80, np.uint32)
    for row in range(len(digests)):
        size = len(prefix) + offsets[row + 1] - offsets[row]
        first = offsets[row] - len(prefix)
        h0, h1, h2 = u32(0x67452301), u32(0xEFCDAB89), u32(0x98BADCFE)
        h3, h4 = u32(0x10325476), u32(0xC3D2E1F0)
        for block in range(0, size + 9, 64):
            for i in range(16):
                word = 0
                for at in range(block + 4 * i, block + 4 * i + 4):
                    if at < size:
                        word = word << 8 | (prefix[at] if at < len(prefix) else data[first + at])
                    else:
                        word = word << 8 | (0x80 if at == size else 0)
                words[i] = word
            if block + 64 >= size + 9:
                words[14], words[15] = size >> 29, size << 3
            a, b, c, d, e = h0, h1, h2, h3, h4
            for i in range(80):
                if i >= 16:
                    x = u32(words[i - 3] ^ words[i - 8] ^ words[i - 14] ^ words[i - 16])
                    words[i] = x << u32(1) | x >> u32(31)
                if i < 20:
                    f = u32((d ^ b & (c ^ d)) + u32(0x5A827999))
                elif i < 40:
                    f = u32((b ^ c ^ d) + u32(0x6ED9EBA1))
                elif i < 60:
                    f = u32((b & c | d & (b | c)) + u32(0x8F1BBCDC))
                else:
                    f = u32((b ^ c ^ d) + u32(0xCA62C1D6))
                f = u32(u32(a << u32(5) | a >> u32(27)) + f + e + words[i])
                a, b, c, d, e = f, a, u32(b << u32(30) | b >> u32(2)), c, d
            h0, h1, h2, h3, h4 = u32(h0 + a), u32(h1 + b), u32(h2 + c), u32(h3 + d), u32(h4 + e)
        digests[row, 0], digests[row, 1], digests[row, 2], digests[row, 3] = h0, h1, h2, h3
