import uuid
from itertools import pairwise

import numpy as np
import polars as pl
import xxhash
from hypothesis import example, given
from hypothesis import strategies as st

from spectrafuse_assets.formats.identifiers import peak_fingerprints, text_keys, uuid5
from spectrafuse_assets.formats.peaks import Peaks, offsets_of

# Every length around the block sizes of both hashes.
EVERY_LENGTH = ["".join(chr(33 + (7 * i + n) % 90) for i in range(n)) for n in range(200)]


@given(st.lists(st.text(max_size=80), max_size=8))
@example(EVERY_LENGTH)
@example([])
def test_text_keys_are_xxh64(texts):
    keys = text_keys(pl.Series(texts, dtype=pl.String))
    assert keys.tolist() == [xxhash.xxh64_intdigest(text.encode()) for text in texts]


@given(st.uuids(), st.lists(st.text(max_size=80), max_size=8))
@example(uuid.NAMESPACE_URL, EVERY_LENGTH)
@example(uuid.NAMESPACE_URL, [])
def test_uuid5_equals_the_standard_library(namespace, names):
    found = uuid5(namespace, pl.Series(names, dtype=pl.String))
    assert found.to_list() == [str(uuid.uuid5(namespace, name)) for name in names]


def test_slices_chunks_and_nulls():
    texts = pl.concat([pl.Series(["skip", "a", None]), pl.Series(["b" * 40])], rechunk=False)[1:]
    expected = [xxhash.xxh64_intdigest(text) for text in (b"a", b"", b"b" * 40)]
    assert text_keys(texts).tolist() == expected


def test_a_fingerprint_chains_xxh64_over_mz_and_intensity():
    offsets = offsets_of(np.arange(30))
    mz, intensity = np.random.default_rng(1).random((2, offsets[-1]), np.float32)
    expected = [
        xxhash.xxh64_intdigest(intensity[a:b].tobytes(), xxhash.xxh64_intdigest(mz[a:b].tobytes()))
        for a, b in pairwise(offsets)
    ]
    assert peak_fingerprints(Peaks(offsets, mz, intensity)).tolist() == expected
