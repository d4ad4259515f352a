"""Reads the clusters of a partition for its MSP, a row group at a time and from any thread."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.peaks import Peaks, list_lengths, offsets_of, spans
from spectrafuse_assets.formats.tables import read_column
from spectrafuse_assets.formats.text_columns import Texts
from spectrafuse_assets.library.msp import text
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.tables import PartitionFiles

_PEAK_COLUMNS = ["consensus_mz_array", "consensus_intensity_array"]
_USI = "representative_usi"
# About 2 MB of text, which stays in the processor's cache until it is compressed.
_PEAKS_AT_ONCE = 1 << 16


class _Table:
    """Unlike `take_rows`, parses the footer once, and can keep the latest row groups."""

    def __init__(self, path: Path, columns: list[str], groups_kept: int = 0) -> None:
        footer = pq.read_metadata(path)
        sizes = [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
        self.starts = offsets_of(np.array(sizes, np.int64))

        @lru_cache(groups_kept)
        def read(group: int) -> pa.Table:
            with pq.ParquetFile(path, metadata=footer, pre_buffer=False) as file:
                return file.read_row_group(group, columns, use_threads=False)

        self._read = read

    def take(self, rows: NDArray[np.int64]) -> pa.Table:
        """At least one row, in ascending order."""
        bounds, parts = np.searchsorted(rows, self.starts), []
        for group in np.flatnonzero(np.diff(bounds)).tolist():
            table, wanted = self._read(group), rows[bounds[group] : bounds[group + 1]]
            is_whole = len(wanted) == len(table)
            parts.append(table if is_whole else table.take(wanted - self.starts[group]))
        return pa.concat_tables(parts)


class MspSource:
    def __init__(
        self, files: PartitionFiles, min_quality_ratio: float | None, grown: Path | None = None
    ) -> None:
        self._files = files
        identified = files.partition.kind is Kind.IDENTIFIED
        columns = text.HEADER_COLUMNS[files.partition.kind] + _PEAK_COLUMNS
        self._metadata = _Table(files.metadata, columns)
        self._index = _Table(files.cluster_index, [_USI]) if identified else None
        self._grown, self._grown_rows = None, np.empty(0, np.int32)
        if grown and len(rows := read_column(grown, "cluster_row")):
            # One of its row groups serves many spans.
            self._grown, self._grown_rows = _Table(grown, [*columns, _USI], groups_kept=2), rows
        # The ranges of rows that are cheapest to read together.
        self.spans = [*pairwise(np.unique(self._metadata.starts).tolist())]
        # For each cluster, whether it has an entry.
        self.listed = np.ones(self._metadata.starts[-1], bool)
        if min_quality_ratio and not identified:
            ratio = read_column(files.metadata, "cluster_quality_ratio")
            self.listed = ratio >= min_quality_ratio

    def texts(self, rows: NDArray[np.int64]) -> Iterator[Texts]:
        """The entries of ascending rows of one span, some hundreds at a time."""
        if not len(rows):
            return
        partition = self._files.partition
        table = self._read(rows)
        peaks = Peaks.from_arrow(*(table[name] for name in _PEAK_COLUMNS))
        if not np.array_equal(peaks.lengths, list_lengths(table[_PEAK_COLUMNS[1]])):
            raise StoreError(f"{self._files.metadata}: a cluster's peak arrays differ in length")
        clusters = pl.DataFrame(table.drop_columns(_PEAK_COLUMNS))
        heads = text.headers(clusters, partition, peaks.lengths)
        for first, last in spans(peaks.lengths, _PEAKS_AT_ONCE):
            yield text.entries(
                heads._replace(offsets=heads.offsets[first : last + 1]),
                peaks._replace(offsets=peaks.offsets[first : last + 1]),
            )

    def _read(self, rows: NDArray[np.int64]) -> pa.Table:
        # In the column's own type, or NumPy would convert all of it for each span.
        places = np.searchsorted(self._grown_rows, rows.astype(self._grown_rows.dtype))
        if self._grown and np.array_equal(self._grown_rows.take(places, mode="clip"), rows):
            return self._grown.take(places)
        table = self._metadata.take(rows)
        return table.append_column(_USI, self._index.take(rows)[_USI]) if self._index else table
