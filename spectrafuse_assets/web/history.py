"""What the report and the explorer both tell from the ledger."""

import shlex
from typing import Any, NamedTuple

from spectrafuse_assets.formats.names import SIMULATED_SPECIES
from spectrafuse_assets.store.ledger import DatasetRecord, Manifest, RoundRecord
from spectrafuse_assets.web.axes import Axis
from spectrafuse_assets.web.mirror_plot import NARROW, WIDE

_MOST_POINTS = 300


class DatasetReading(NamedTuple):
    """A dataset as one round read it. One that comes back with more runs is read whole again."""

    round: int
    dataset: DatasetRecord
    withdrawn_in: int | None

    @property
    def name(self) -> str:
        return self.dataset.name


class SimulatedData(NamedTuple):
    is_mixed: bool  # with real data
    names: str  # as words for a shell


def readings_of_datasets(manifest: Manifest) -> list[DatasetReading]:
    """The latest first."""
    readings = []
    withdrawals: dict[str, int] = {}
    for record in reversed(manifest.history):
        for dataset in record.datasets:
            readings.append(DatasetReading(record.number, dataset, withdrawals.get(dataset.name)))
        withdrawals |= dict.fromkeys(record.withdrawn, record.number)
    return readings


def simulated_data(manifest: Manifest) -> SimulatedData | None:
    """An adopted DB names no datasets, but the simulator's species gives it away."""
    datasets = manifest.datasets
    names = sorted({dataset.name for dataset in datasets if dataset.simulated})
    by_species = [each.partition.species == SIMULATED_SPECIES for each in manifest.partitions]
    if names:
        is_mixed = any(not dataset.simulated for dataset in datasets)
        is_mixed |= any(by_species) and not all(by_species)
        return SimulatedData(is_mixed, shlex.join(names))
    return SimulatedData(not all(by_species), "DATASET...") if any(by_species) else None


def growth_charts(history: list[RoundRecord]) -> list[dict[str, Any]]:
    return [_growth(history, width) for width in (WIDE, NARROW)]


def _growth(history: list[RoundRecord], width: int) -> dict[str, Any]:
    """From the empty DB on. Numbers skip after a rollback, so rounds are placed by position."""
    x = Axis(0, len(history), 72, width - 14)
    y = Axis(0, 1.05 * max(1, *(record.members for record in history)), 210, 10)
    positions = range(len(history), 0, -1 - len(history) // _MOST_POINTS)[::-1]
    lines = {
        name: [
            (round(x.place(float(position)), 1), round(y.place(float(value)), 1))
            for position, value in [
                (0, 0),
                *((i, getattr(history[i - 1], name)) for i in positions),
            ]
        ]
        for name in ("members", "clusters")
    }
    numbers = [0, *(record.number for record in history)]
    return {"width": width, "x": x, "y": y, "lines": lines, "numbers": numbers}
