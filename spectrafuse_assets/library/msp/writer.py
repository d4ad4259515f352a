"""A partition's `.msp.gz`: one gzip member for each entry, in the order of the clusters.

The index beside it is a Parquet file with the byte at which each cluster's member starts, and the
file's length last. A row that is retired or filtered out has no bytes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.formats.peaks import offsets_of
from spectrafuse_assets.formats.tables import read_column
from spectrafuse_assets.library.msp.gzip_members import GZIP_HEADER, compress_each
from spectrafuse_assets.library.msp.source import MspSource
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.store.view import PartitionView

# The whole of a library without entries, since an empty file is not valid gzip.
_EMPTY_GZIP = GZIP_HEADER + b"\x03" + bytes(9)


class PreviousMsp(Frozen):
    """The library of the same partition at an ancestor round."""

    path: Path
    index: Path
    round: int


def write_msp(
    view: PartitionView,
    target: Path,
    index: Path,
    *,
    previous: PreviousMsp | None,
    min_quality_ratio: float | None,
    threads: int,
) -> int:
    """Returns the number of entries. Those that have not changed are copied from `previous`."""
    source = MspSource(view, min_quality_ratio)
    writer = _Writer.plan(source, previous)
    work = zip(source.spans, source.tables_of_spans(source.listed & ~writer.copied), strict=True)
    sizes = [np.empty(0, np.int64)]
    with (
        atomic_path(index) as new_index,
        atomic_path(target) as new_target,
        new_target.open("wb") as file,
        track(f"Writing the MSP of {view.partition.folder}", len(source.listed)) as advance,
    ):
        for pieces, member_sizes in thread_map(writer.members, work, threads):
            file.writelines(pieces)
            sizes.append(member_sizes)
            advance(len(member_sizes))
        if not source.listed.any():
            file.write(_EMPTY_GZIP)
        pq.write_table(
            pa.table({"offset": offsets_of(np.concatenate(sizes))}),
            new_index,
            use_dictionary=False,
            column_encoding="DELTA_BINARY_PACKED",
        )
    return int(source.listed.sum())


def read_offsets(path: Path, index: Path) -> NDArray[np.int64]:
    """The index, if it fits the library."""
    try:
        size, offsets = path.stat().st_size, read_column(index, "offset")
    except FileNotFoundError:
        raise StoreError(f"{index if path.exists() else path} is missing") from None
    except (OSError, KeyError, pa.ArrowException) as error:
        raise StoreError(f"{index} is damaged: {error}") from error
    if offsets[:1].tolist() != [0] or np.any(np.diff(offsets) < 0):
        raise StoreError(f"{index} is damaged: it does not hold ascending offsets")
    if size != (expected := offsets[-1] or len(_EMPTY_GZIP)):
        raise StoreError(f"{path} has {size:,} bytes, but was written with {expected:,}")
    return offsets


@dataclass(frozen=True)
class _Writer:
    source: MspSource
    copied: NDArray[np.bool_]  # for each cluster, whether the old library has its entry
    old: Path | None = None
    old_offsets: NDArray[np.int64] | None = None

    @classmethod
    def plan(cls, source: MspSource, previous: PreviousMsp | None) -> "_Writer":
        copied = np.zeros_like(source.listed)
        if previous is None:
            return cls(source, copied)
        try:
            offsets = read_offsets(previous.path, previous.index)[: len(copied) + 1]
        except StoreError:
            # The DB has all that it takes to do without.
            return cls(source, copied)
        copied[: len(offsets) - 1] = np.diff(offsets) > 0
        copied &= source.listed
        copied[source.rows_where(pl.col("round_changed") > previous.round)] = False
        return cls(source, copied, previous.path, offsets)

    def members(
        self, work: tuple[tuple[int, int], pa.Table]
    ) -> tuple[list[memoryview], NDArray[np.int64]]:
        """The bytes of a range of clusters, and how many each cluster has."""
        (start, stop), fresh_clusters = work
        copied = self.copied[start:stop]
        fresh = self.source.listed[start:stop] & ~copied
        parts = [compress_each(each) for each in self.source.texts(fresh_clusters)]
        sizes = np.zeros(stop - start, np.int64)
        if parts:
            sizes[fresh] = np.concatenate([np.diff(part.offsets) for part in parts])
        pieces = [part.data.data for part in parts]
        if not copied.any():
            return pieces, sizes
        assert self.old and self.old_offsets is not None
        old_offsets = self.old_offsets[start : stop + 1]
        old = np.fromfile(
            self.old, np.uint8, old_offsets[-1] - old_offsets[0], offset=old_offsets[0]
        )
        rows = np.flatnonzero(copied)
        # Where each cluster's bytes start, in the fresh members or in the old ones.
        starts = offsets_of(sizes)[:-1]
        starts[rows], sizes[rows] = old_offsets[rows] - old_offsets[0], np.diff(old_offsets)[rows]
        return [*_splice(b"".join(pieces), old, copied, starts, sizes)], sizes


def _splice(
    fresh: bytes,
    old: NDArray[np.uint8],
    copied: NDArray[np.bool_],
    starts: NDArray[np.int64],
    sizes: NDArray[np.int64],
) -> Iterator[memoryview]:
    """One piece for each run of members that lie end to end in the same buffer."""
    ends = starts + sizes
    cuts = np.flatnonzero((copied[1:] != copied[:-1]) | (starts[1:] != ends[:-1])) + 1
    for first, last in pairwise([0, *cuts.tolist(), len(sizes)]):
        yield (old.data if copied[first] else memoryview(fresh))[starts[first] : ends[last - 1]]
