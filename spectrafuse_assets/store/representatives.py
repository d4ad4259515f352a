"""A partition's representatives by m/z range, streamed from its segments for clustering."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.clustering.windows import SPECTRUM, Spectra
from spectrafuse_assets.formats.dat import unpack_bins
from spectrafuse_assets.formats.tables import RowReader
from spectrafuse_assets.store.log import Edits, Log
from spectrafuse_assets.store.log_view import LogView
from spectrafuse_assets.store.segments import Change

_COLUMNS = ["cluster_row", "key", "mz", "bins", "edit", "change"]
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
def _layout(path: Path) -> tuple[RowReader, NDArray[np.float64]]:
    reader = RowReader(path)
    column = [each.path for each in reader.footer.schema].index("mz")
    groups = (reader.footer.row_group(number) for number in range(reader.footer.num_row_groups))
    statistics = [group.column(column).statistics for group in groups]
    return reader, np.array([(each.min, each.max) for each in statistics]).T


@lru_cache(maxsize=_GROUPS_KEPT)
def _alive(log: Log, path: Path, edits: Edits, group: int) -> Spectra:
    rows = _layout(path)[0].group(group, _COLUMNS)
    numbers, edit = rows["cluster_row"].to_numpy(), rows["edit"].to_numpy()
    is_alive = log.newest_edits().take(numbers, mode="clip") <= edit
    is_alive &= rows["change"].to_numpy() != Change.RETIRED
    if edits is not None:
        is_alive &= np.isin(edit, edits)
    if not is_alive.all():
        rows = rows.filter(pl.Series(is_alive))
    spectra = np.empty(len(rows), SPECTRUM)
    for name, column in (("scannr", "cluster_row"), ("key", "key"), ("precursor_mz", "mz")):
        spectra[name] = rows[column].to_numpy()
    spectra["bins"] = unpack_bins(rows["bins"])
    return spectra
