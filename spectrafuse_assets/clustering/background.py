"""The chance that an unrelated spectrum near a precursor has a peak in a bin."""

import math

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.binning import BIN_OFFSET, BIN_WIDTH, MAX_BIN, MIN_BINS
from spectrafuse_assets.clustering.null_model import MAX_WEIGHT, MODEL, Models
from spectrafuse_assets.formats.dat import BIN_COUNT
from spectrafuse_assets.jit import kernel

# Counts are smoothed over this many bins to either side, of precursors and of fragments.
_RADIUS = 5
# Spectra further away than this in m/z have no say in a spectrum's background.
BACKGROUND_REACH = (_RADIUS + 1) * BIN_WIDTH + 0.01

_PRIOR_PEAKS_PER_BIN = 5
_MIN_CHANCE, _MAX_CHANCE = 1e-10, 0.4


class Background:
    """Fragment counts around some precursors. Spectra are added in pieces, in any order."""

    def __init__(self, precursor_mz: NDArray[np.float32], charge: int) -> None:
        self._charge = charge
        centres = np.unique(_bin_of(precursor_mz))
        self._precursor_bins = np.unique(centres[:, None] + np.arange(-_RADIUS, _RADIUS + 1))
        width = min(self._bin_limits(centres).max(initial=1), MAX_BIN + _RADIUS + 1)
        # The last column takes the bins that are too high to matter.
        self._counts = np.zeros((len(self._precursor_bins), int(width) + 1), np.int32)
        self._spectra = np.zeros(len(self._precursor_bins), np.int64)

    def add(self, precursor_mz: NDArray[np.float32], bins: NDArray[np.int16]) -> None:
        if len(self._spectra):
            rows = self._precursor_bins
            _count(_bin_of(precursor_mz), _unsigned(bins), rows, self._counts, self._spectra)

    def weigh(self, precursor_mz: NDArray[np.float32], bins: NDArray[np.int16]) -> Models:
        """Unfitted models of spectra at the precursors given at the start. Fastest if sorted."""
        models = np.zeros(len(bins), MODEL)
        models["precursor_mz"] = precursor_mz
        rows = self._precursor_bins
        _weigh(
            _bin_of(precursor_mz),
            _unsigned(bins),
            rows,
            self._bin_limits(rows),
            self._counts,
            self._spectra,
            models,
        )
        return models

    def _bin_limits(self, precursor_bins: NDArray[np.float64]) -> NDArray[np.float64]:
        highest_mz = np.ceil((precursor_bins + 1.5 - BIN_OFFSET) * BIN_WIDTH)
        return _bin_of(highest_mz * min(self._charge, 3)) + 1


def _bin_of(mz: NDArray[np.floating]) -> NDArray[np.float64]:
    """As a float, which no precursor overflows."""
    return np.floor(mz.astype(np.float64) / BIN_WIDTH + BIN_OFFSET)


def _unsigned(bins: NDArray[np.int16]) -> NDArray[np.uint16]:
    return np.require(bins, np.int16, ["C", "W"]).view(np.uint16)


@kernel()
def _row_of(precursor_bins: NDArray[np.float64], precursor_bin: float) -> int:
    """The first row that is not below, or else the last."""
    low, high = 0, len(precursor_bins) - 1
    while low < high:
        middle = (low + high) >> 1
        if precursor_bins[middle] < precursor_bin:
            low = middle + 1
        else:
            high = middle
    return low


@kernel()
def _count(
    precursor_bin: NDArray[np.float64],
    bins: NDArray[np.uint16],
    precursor_bins: NDArray[np.float64],
    counts: NDArray[np.int32],
    spectra: NDArray[np.int64],
) -> None:
    row, last = 0, np.uint16(counts.shape[1] - 1)
    for i in range(len(bins)):
        if precursor_bins[row] != precursor_bin[i]:
            row = _row_of(precursor_bins, precursor_bin[i])
        if precursor_bins[row] == precursor_bin[i]:
            spectra[row] += 1
            for k in range(BIN_COUNT):
                counts[row, min(bins[i, k], last)] += 1


@kernel()
def _weigh(
    precursor_bin: NDArray[np.float64],
    bins: NDArray[np.uint16],
    precursor_bins: NDArray[np.float64],
    bin_limits: NDArray[np.float64],
    counts: NDArray[np.int32],
    spectra: NDArray[np.int64],
    models: Models,
) -> None:
    width = counts.shape[1] - 1
    raw = np.empty(width + 2 * _RADIUS, np.float64)
    # Per bin, its log odds and log chance: worked out on first use, and 0 if it takes no part.
    logs = np.empty((width + 1, 2), np.float64)
    odds = np.empty(BIN_COUNT, np.float64)
    current, limit, scale = -1.0, 0, 0.0
    for i in range(len(bins)):
        if precursor_bin[i] != current:
            current = precursor_bin[i]
            centre = _row_of(precursor_bins, current)
            limit = int(min(bin_limits[centre], width))
            prior = np.floor(_PRIOR_PEAKS_PER_BIN * bin_limits[centre] / BIN_COUNT)
            for b in range(limit + 2 * _RADIUS):
                raw[b] = 0
            for b in range(limit):
                raw[_RADIUS + b] = BIN_COUNT * prior / bin_limits[centre]
                logs[b, 0] = -1
            logs[0, 0] = logs[0, 1] = 0
            seen = prior
            for row in range(max(0, centre - _RADIUS), min(len(spectra), centre + _RADIUS + 1)):
                if spectra[row] == 0 or abs(precursor_bins[row] - current) > _RADIUS:
                    continue
                seen += spectra[row]
                peaks = 0
                for b in range(limit):
                    peaks += counts[row, b]
                row_weight = BIN_COUNT * spectra[row] / max(peaks, 1)
                for b in range(limit):
                    raw[_RADIUS + b] += row_weight * counts[row, b]
            scale = 1 / (seen * (2 * _RADIUS + 1))

        model = models[i]
        kept, heaviest, log_chance = 0, 0.0, 0.0
        for k in range(BIN_COUNT):
            held = np.uint64(bins[i, k] if bins[i, k] < limit else 0)
            if logs[held, 0] < 0:
                chance = 0.0
                for offset in range(2 * _RADIUS + 1):
                    chance += raw[held + np.uint64(offset)]
                chance *= scale
                takes_part = _MIN_CHANCE < chance < _MAX_CHANCE
                logs[held, 0] = math.log((1 - chance) / chance) if takes_part else 0.0
                logs[held, 1] = math.log(chance) if takes_part else 0.0
            odds[k] = logs[held, 0]
            log_chance += logs[held, 1]
            heaviest = max(heaviest, odds[k])
            kept += odds[k] > 0
        if kept < MIN_BINS:
            continue
        model.step = heaviest / MAX_WEIGHT
        model.log_chance = log_chance
        total, per_step = 0, MAX_WEIGHT / heaviest
        for k in range(BIN_COUNT):
            weight = int(odds[k] * per_step + 0.5)
            model.weights[k] = weight
            model.bins[k] = bins[i, k] if weight else np.uint16(0)
            total += weight
        model.total_weight = total
