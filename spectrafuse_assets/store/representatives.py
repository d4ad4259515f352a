"""A partition's representatives by m/z range, streamed from its segments for clustering."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.clustering.windows import SPECTRUM, Spectra
from spectrafuse_assets.formats.dat import BIN_COUNT
from spectrafuse_assets.store.log import Edits, Log
from spectrafuse_assets.store.log_view import LogView
from spectrafuse_assets.store.segments import Change

_NUMBERS: dict[str, type[np.number]] = {
    "cluster_row": np.int32,
    "key": np.uint64,
    "mz": np.float32,
    "edit": np.int32,
    "change": np.int8,
}
# Neighbouring windows read each other's margins. A row group takes 0.8 MB.
_GROUPS_KEPT = 128


@dataclass(frozen=True)
class Representatives:
    """The `scannr` of one is its cluster's row."""

    view: LogView

    @property
    def slots(self) -> int:
        return self.view.record.cluster_slots

    def sample(self, step: int) -> NDArray[np.float64]:
        """The precursors of about one in `step`."""
        sample = self.view.cluster_log.versions().select("mz").gather_every(step).collect()
        return sample.to_series().to_numpy().astype(np.float64)

    def between(self, low: float, high: float) -> Iterator[Spectra]:
        """Those with `low <= precursor_mz < high`, in pieces."""
        log, bounds = self.view.cluster_log, np.array([low, high], np.float64)
        for file, edits in log.files_within((low, high)):
            path = log.root / file.path
            lows, highs = _layout(path)[1]
            for group in np.flatnonzero((highs >= low) & (lows < high)).tolist():
                spectra = _alive(log, path, edits, group)
                yield spectra[slice(*np.searchsorted(spectra["precursor_mz"], bounds))]


def forget_representatives() -> None:
    _alive.cache_clear()
    _layout.cache_clear()


@lru_cache(maxsize=256)
def _layout(path: Path) -> tuple[pq.FileMetaData, NDArray[np.float64]]:
    """The footer, and the lowest and highest m/z of each row group."""
    footer = pq.read_metadata(path)
    column = [each.path for each in footer.schema].index("mz")
    groups = (footer.row_group(number) for number in range(footer.num_row_groups))
    statistics = [group.column(column).statistics for group in groups]
    return footer, np.array([(each.min, each.max) for each in statistics]).T


@lru_cache(maxsize=_GROUPS_KEPT)
def _alive(log: Log, path: Path, edits: Edits, group: int) -> Spectra:
    """Straight from Arrow's buffers: this is most of what a small round costs in a large DB."""
    with pq.ParquetFile(path, metadata=_layout(path)[0], pre_buffer=False) as file:
        table = file.read_row_group(group, [*_NUMBERS, "bins"], use_threads=False)
    row, key, mz, edit, change = (_values(table[name], kind) for name, kind in _NUMBERS.items())
    has_bins = change != Change.RETIRED
    is_alive = has_bins & (log.newest_edits().take(row, mode="clip") <= edit)
    if edits is not None:
        is_alive &= np.isin(edit, edits)
    spectra = np.empty(np.count_nonzero(is_alive), SPECTRUM)
    if len(spectra):
        spectra["scannr"], spectra["key"] = row[is_alive], key[is_alive]
        spectra["precursor_mz"] = mz[is_alive]
        packed = table["bins"].combine_chunks().cast(pa.large_binary()).buffers()[2]
        bins = np.frombuffer(packed, "<i2", BIN_COUNT * np.count_nonzero(has_bins))
        spectra["bins"] = bins.reshape(-1, BIN_COUNT).compress(is_alive[has_bins], axis=0)
    return spectra


def _values(column: pa.ChunkedArray, kind: type[np.number]) -> NDArray:
    return np.frombuffer(column.combine_chunks().buffers()[1], kind, len(column))
