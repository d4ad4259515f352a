"""The peaks of many spectra as three flat arrays, which is what kernels take."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

# Far above real use: a centroided MS2 scan has a few thousand peaks at most.
MAX_PEAKS_PER_SPECTRUM = 1_000_000


class Peaks(NamedTuple):
    """Spectrum `i` is `mz[offsets[i]:offsets[i + 1]]`, in ascending order; `offsets[0]` is 0.

    The arrays are contiguous and writable, because Numba compiles anew for read-only ones.
    """

    offsets: NDArray[np.int64]
    mz: NDArray[np.float32]
    intensity: NDArray[np.float32]

    @classmethod
    def from_arrow(cls, mz: pa.Array, intensity: pa.Array) -> "Peaks":
        """From two aligned list columns, chunked or not. A null list has no peaks."""
        return cls(offsets_of(list_lengths(mz)), flat_values(mz), flat_values(intensity))

    @classmethod
    def concat(cls, parts: list["Peaks"]) -> "Peaks":
        lengths, mz, intensity = zip(*((p.lengths, p.mz, p.intensity) for p in parts), strict=True)
        return cls(
            offsets_of(np.concatenate(lengths)), np.concatenate(mz), np.concatenate(intensity)
        )

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    def to_arrow(self) -> tuple[pa.ListArray, pa.ListArray]:
        offsets = pa.array(self.offsets, pa.int32())
        return (
            pa.ListArray.from_arrays(offsets, pa.array(self.mz)),
            pa.ListArray.from_arrays(offsets, pa.array(self.intensity)),
        )

    def take(self, rows: NDArray[np.integer]) -> "Peaks":
        lengths = self.lengths[rows]
        offsets = offsets_of(lengths)
        if np.all(rows[1:] > rows[:-1]):
            # A mask is several times faster than an index for each peak.
            chosen = np.zeros(len(self.offsets) - 1, bool)
            chosen[rows] = True
            where = np.repeat(chosen, self.lengths)
        else:
            where = np.repeat(self.offsets[rows] - offsets[:-1], lengths) + np.arange(offsets[-1])
        return Peaks(offsets, self.mz[where], self.intensity[where])

    def filled(self, empty: NDArray[np.bool_], filling: "Peaks") -> "Peaks":
        """With the spectra of `filling` in the places that are `empty`."""
        lengths = self.lengths
        lengths[empty] = filling.lengths
        filled = np.repeat(empty, lengths)
        mz, intensity = np.empty(len(filled), np.float32), np.empty(len(filled), np.float32)
        mz[filled], intensity[filled] = filling.mz, filling.intensity
        mz[~filled], intensity[~filled] = self.mz, self.intensity
        return Peaks(offsets_of(lengths), mz, intensity)


def offsets_of(lengths: NDArray[np.integer]) -> NDArray[np.int64]:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def spans(sizes: NDArray[np.integer], budget: int) -> Iterator[tuple[int, int]]:
    """Consecutive ranges whose sizes add up to about `budget`."""
    starts = offsets_of(sizes)[:-1]
    cuts = np.flatnonzero(np.diff(starts // budget, prepend=-1))
    return pairwise([*cuts.tolist(), len(sizes)])


def list_lengths(column: pa.Array) -> NDArray[np.int64]:
    return _whole(column).value_lengths().fill_null(0).to_numpy().astype(np.int64)


def flat_values(column: pa.Array) -> NDArray[np.float32]:
    """All values of a list column, with NaN for null."""
    values = _whole(column).flatten().to_numpy(zero_copy_only=False)
    return np.require(values, np.float32, ["C", "W"])


def _whole(column: pa.Array) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
