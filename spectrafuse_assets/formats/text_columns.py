"""A column of texts as the flat arrays that kernels take."""

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray


def text_bytes(texts: pl.Series) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Text `i` is `data[offsets[i]:offsets[i + 1]]`, in UTF-8. Null is the empty text."""
    array = texts.cast(pl.String).fill_null("").rechunk().to_arrow().cast(pa.large_string())
    _, offsets, data = array.buffers()
    return (
        np.frombuffer(data or b"", np.uint8).copy(),
        np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1].copy(),
    )
