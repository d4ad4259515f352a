"""Reads the clusters of a partition for its MSP, a row group at a time and from any thread."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.peaks import Peaks, list_lengths, offsets_of
from spectrafuse_assets.formats.tables import read_column
from spectrafuse_assets.formats.text_columns import Texts
from spectrafuse_assets.library.msp import text
from spectrafuse_assets.store.clusters import spans
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.tables import PartitionFiles

_PEAK_COLUMNS = ["consensus_mz_array", "consensus_intensity_array"]
# About 2 MB of text, which stays in the processor's cache until it is compressed.
_PEAKS_AT_ONCE = 1 << 16


class _Table:
    """Unlike `take_rows`, parses the footer once: it is long in a large DB."""

    def __init__(self, path: Path) -> None:
        self._path, self._footer = path, pq.read_metadata(path)
        groups = map(self._footer.row_group, range(self._footer.num_row_groups))
        self.starts = offsets_of(np.array([group.num_rows for group in groups], np.int64))

    def take(self, rows: NDArray[np.int64], columns: list[str]) -> pa.Table:
        """At least one row, ascending, and all near each other."""
        first, last = np.searchsorted(self.starts, rows[[0, -1]], side="right") - 1
        with pq.ParquetFile(self._path, metadata=self._footer, pre_buffer=False) as file:
            table = file.read_row_groups(range(first, last + 1), columns, use_threads=False)
        return table if len(rows) == len(table) else table.take(rows - self.starts[first])


class MspSource:
    def __init__(
        self, files: PartitionFiles, min_quality_ratio: float | None, grown: Path | None = None
    ) -> None:
        self._files = files
        self._metadata, self._index = _Table(files.metadata), _Table(files.cluster_index)
        self._grown_rows = read_column(grown, "cluster_row") if grown else np.empty(0, np.int32)
        self._grown = _Table(grown) if grown and len(self._grown_rows) else None
        self._identified = files.partition.kind is Kind.IDENTIFIED
        # The ranges of rows that are cheapest to read together.
        self.spans = [*pairwise(np.unique(self._metadata.starts).tolist())]
        # For each cluster, whether it has an entry.
        self.listed = np.ones(self._metadata.starts[-1], bool)
        if min_quality_ratio and not self._identified:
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
        columns = text.HEADER_COLUMNS[self._files.partition.kind] + _PEAK_COLUMNS
        indexed = ["representative_usi"] if self._identified else []
        places = np.searchsorted(self._grown_rows, rows)
        if self._grown and np.array_equal(self._grown_rows.take(places, mode="clip"), rows):
            return self._grown.take(places, columns + indexed)
        table = self._metadata.take(rows, columns)
        for name in indexed:
            table = table.append_column(name, self._index.take(rows, [name])[name])
        return table
