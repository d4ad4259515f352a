"""One table of a partition, read from its segments. Of a row's versions, the newest counts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from threading import Lock

import numpy as np
import polars as pl
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from spectrafuse_assets.formats.tables import among, scan
from spectrafuse_assets.store.damage import require_sound
from spectrafuse_assets.store.ledger import SegmentFile, Table, TableSegment
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.segments import ROW, Change, segment_schema

MzRange = tuple[float, float]  # both ends included
Edits = tuple[int, ...] | None  # None for all that a file holds

_FEW_VALUES = 100
_finding_newest = Lock()


@dataclass(frozen=True, eq=False)
class Log:
    root: Path
    kind: Kind
    table: Table
    files: tuple[tuple[SegmentFile, Edits], ...]

    @classmethod
    def of(cls, root: Path, kind: Kind, table: Table, segments: Sequence[TableSegment]) -> "Log":
        files = tuple(
            (file, None if segment.edits == segment.holds else tuple(segment.edits))
            for segment in segments
            for file in getattr(segment, table)
        )
        return cls(root, kind, table, files)

    @property
    def row(self) -> str:
        return ROW[self.table]

    @cached_property
    def digest(self) -> int:
        return xxh3_64_intdigest(repr([self.root, [(f.path, e) for f, e in self.files]]).encode())

    # Logs are keys of caches, and comparing all their files each time would be slow.
    def __hash__(self) -> int:
        return self.digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Log) and self.digest == other.digest

    def rows(self, within: MzRange | None = None) -> pl.LazyFrame:
        """Those that are alive."""
        return self._alive(self.versions(within))

    def rows_in(self, file: SegmentFile) -> pl.LazyFrame:
        return self._alive(
            self._scan([each for each in self.files_within(None) if each[0] == file])
        )

    def _alive(self, versions: pl.LazyFrame) -> pl.LazyFrame:
        if not any(file.changes for file, _ in self.files):
            return versions
        return versions.filter(pl.col("change") != Change.RETIRED, self.is_newest())

    def having(self, column: str, values: NDArray, within: MzRange | None = None) -> pl.LazyFrame:
        kind = segment_schema(self.kind, self.table)[column]
        return self.rows(within).filter(among(column, values, kind))

    def few(self, condition: pl.Expr, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """The living rows that meet a condition on a narrow column, which few do.

        A scan decodes every row group that it cannot rule out by its range of values. So the rows'
        m/z and edit are found first: files are sorted by the one, and segments differ in the other.
        """
        found = self.versions().filter(condition).select("mz", self.row, "edit", "change").collect()
        if len(found):
            found = self._alive(found.lazy()).select("mz", "edit").unique().collect()
        rows = self.versions()
        if len(found) <= _FEW_VALUES:
            files, mzs = self.files_within(None), found["mz"]
            holding = [(f, e) for f, e in files if mzs.is_between(f.low_mz, f.high_mz).any()]
            equal = (
                (pl.col("mz") == pl.lit(mz, pl.Float32)) & (pl.col("edit") == edit)
                for mz, edit in found.iter_rows()
            )
            rows = self._scan(holding).filter(pl.any_horizontal(pl.lit(False), *equal))
        names = dict.fromkeys([*(columns or rows.collect_schema()), self.row, "edit", "change"])
        versions = rows.filter(condition).select(list(names)).collect()
        return self._alive(versions.lazy()).collect() if len(versions) else versions

    def versions(self, within: MzRange | None = None) -> pl.LazyFrame:
        """Every row that the round's lineage wrote, superseded or not."""
        rows = self._scan(self.files_within(within))
        return rows.filter(pl.col("mz").is_between(*within)) if within else rows

    def files_within(self, within: MzRange | None) -> list[tuple[SegmentFile, Edits]]:
        low, high = within or (-np.inf, np.inf)
        files = [each for each in self.files if each[0].low_mz <= high and each[0].high_mz >= low]
        require_sound(self.root, (file for file, _ in files))
        return files

    def newest_edits(self) -> NDArray[np.int32]:
        """By row number, and 0 for a row that never changed. The last stands for all higher."""
        with _finding_newest:
            return _newest_edits(self)

    def is_newest(self) -> pl.Expr:
        # An array looks rows up many times faster than a join, and other filters pass it.
        newest = self.newest_edits()

        def look_up(columns: Sequence[pl.Series]) -> pl.Series:
            rows, edits = (column.to_numpy() for column in columns)
            return pl.Series(newest.take(rows, mode="clip") <= edits)

        return pl.map_batches([self.row, "edit"], look_up, pl.Boolean, is_elementwise=True)

    def _scan(self, files: Sequence[tuple[SegmentFile, Edits]]) -> pl.LazyFrame:
        paths = defaultdict(list)
        for file, edits in files:
            paths[edits].append(self.root / file.path)
        parts = [
            scan(some) if edits is None else scan(some).filter(pl.col("edit").is_in(edits))
            for edits, some in paths.items()
        ]
        return pl.concat(parts or [pl.LazyFrame(schema=segment_schema(self.kind, self.table))])


@lru_cache(maxsize=32)
def _newest_edits(log: Log) -> NDArray[np.int32]:
    files = [each for each in log.files_within(None) if each[0].changes]
    changes = log._scan(files).filter(pl.col("change") != Change.NEW).select(log.row, "edit")
    rows, edits = (column.to_numpy() for column in changes.collect())
    newest = np.zeros(rows.max(initial=-1) + 2, np.int32)
    np.maximum.at(newest, rows, edits)
    return newest
