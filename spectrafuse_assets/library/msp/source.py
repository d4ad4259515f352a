"""Reads the clusters of a partition for its MSP, a span of rows at a time."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import Peaks, spans
from spectrafuse_assets.formats.text_columns import Texts
from spectrafuse_assets.library.msp import text
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.view import CONSENSUS_ARRAYS, PartitionView

ROWS_PER_SPAN = 4096
# About 2 MB of text, which stays in the processor's cache until it is compressed.
_PEAKS_AT_ONCE = 1 << 16


class MspSource:
    def __init__(self, view: PartitionView, min_quality_ratio: float | None) -> None:
        self._view = view
        rows = view.cluster_rows()
        # For each row number, whether it has an entry.
        self.listed = np.zeros(rows.max(initial=-1) + 1, bool)
        if min_quality_ratio and view.partition.kind is Kind.NOID:
            ratio = pl.col("cluster_quality_ratio").fill_nan(None)
            rows = self.rows_where(ratio >= min_quality_ratio)
        self.listed[rows] = True
        starts = range(0, len(self.listed), ROWS_PER_SPAN)
        self.spans = [(start, min(start + ROWS_PER_SPAN, len(self.listed))) for start in starts]

    def rows_where(self, condition: pl.Expr) -> NDArray[np.int32]:
        rows = self._view.clusters().filter(condition).select("cluster_row").collect()
        return rows.to_series().to_numpy()

    def tables(self, groups: Iterable[NDArray[np.int64]]) -> Iterator[pa.Table]:
        return self._view.cluster_groups(groups)

    def tables_of_spans(self, chosen: NDArray[np.bool_]) -> Iterator[pa.Table]:
        return self.tables(a + np.flatnonzero(chosen[a:b]) for a, b in self.spans)

    def texts(self, table: pa.Table) -> Iterator[Texts]:
        """The entries of one of `tables`, some hundreds at a time. Any thread may call it."""
        if not len(table):
            return
        partition = self._view.partition
        peaks = Peaks.from_arrow(*(table[name] for name in CONSENSUS_ARRAYS))
        columns = [*text.HEADER_COLUMNS[partition.kind], "representative_usi"]
        heads = text.headers(pl.DataFrame(table.select(columns)), partition, peaks.lengths)
        for first, last in spans(peaks.lengths, _PEAKS_AT_ONCE):
            yield text.entries(
                heads._replace(offsets=heads.offsets[first : last + 1]),
                peaks._replace(offsets=peaks.offsets[first : last + 1]),
            )
