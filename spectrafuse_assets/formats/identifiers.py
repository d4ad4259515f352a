"""Hashes and UUIDs of whole columns. They are stored, so their values must never change."""

from hashlib import sha1
from itertools import pairwise
from uuid import UUID

import numpy as np
import polars as pl
from numpy.typing import NDArray
from xxhash import xxh64_intdigest

from spectrafuse_assets.formats.peaks import Peaks

_UUID_CHARACTERS = 36
_HEX_PAIRS = np.frombuffer(bytes(range(256)).hex().encode(), np.uint16)
_HEX_PLACES = np.array([i for i in range(_UUID_CHARACTERS) if i not in (8, 13, 18, 23)])


def text_keys(texts: pl.Series) -> NDArray[np.uint64]:
    """XXH64 of each text's UTF-8 bytes. Null counts as the empty text."""
    return np.fromiter(map(xxh64_intdigest, _encoded(texts)), np.uint64, len(texts))


def peak_fingerprints(peaks: Peaks) -> NDArray[np.uint64]:
    """XXH64 of each spectrum's intensities, seeded with XXH64 of its m/z values."""
    mz, intensity = peaks.mz.data, peaks.intensity.data
    bounds = pairwise(peaks.offsets.tolist())
    keys = [xxh64_intdigest(intensity[a:b], xxh64_intdigest(mz[a:b])) for a, b in bounds]
    return np.array(keys, np.uint64)


def uuid5(namespace: UUID, names: pl.Series) -> pl.Series:
    """`str(uuid.uuid5(namespace, name))` of each name. Null counts as the empty name."""
    prefix = namespace.bytes
    digests = bytearray().join([sha1(prefix + name).digest() for name in _encoded(names)])
    octets = np.frombuffer(digests, np.uint8).reshape(-1, 20)[:, :16]
    octets[:, 6] = octets[:, 6] & 0x0F | 0x50  # version
    octets[:, 8] = octets[:, 8] & 0x3F | 0x80  # variant
    text = np.full((len(names), _UUID_CHARACTERS), ord("-"), np.uint8)
    text[:, _HEX_PLACES] = _HEX_PAIRS[octets].view(np.uint8)
    uuids = text.view(f"S{_UUID_CHARACTERS}").ravel()
    return pl.Series(names.name, uuids, pl.Binary).cast(pl.String)


def uuid5_keys(namespace: UUID, names: pl.Series) -> NDArray[np.uint32]:
    """The first four bytes of each name's UUID5, as `UUID.time_low` gives them."""
    prefix = namespace.bytes
    digests = b"".join([sha1(prefix + name).digest() for name in _encoded(names)])
    return np.frombuffer(digests, ">u4")[::5].astype(np.uint32)


def _encoded(texts: pl.Series) -> list[bytes]:
    return texts.cast(pl.String).fill_null("").cast(pl.Binary).to_list()
