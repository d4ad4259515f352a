"""A column of texts as the flat arrays that kernels take."""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray


class Texts(NamedTuple):
    """Text `i` is `data[offsets[i]:offsets[i + 1]]`."""

    data: NDArray[np.uint8]
    offsets: NDArray[np.int64]


def text_bytes(texts: pl.Series) -> Texts:
    """In UTF-8. Null is the empty text."""
    array = texts.cast(pl.String).fill_null("").rechunk().to_arrow().cast(pa.large_string())
    _, offsets, data = array.buffers()
    return Texts(
        np.frombuffer(data or b"", np.uint8).copy(),
        np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1].copy(),
    )


def words_at_each_byte(data: NDArray[np.uint8]) -> NDArray[np.uint64]:
    """A view whose item `i` is `data[i:i + 8]`, so that a kernel can move eight bytes at once."""
    return np.ndarray((len(data) - 7,), "<u8", data, strides=(1,))
