"""How well a spectrum holds the b and y ions of a library entry, and of the entry's decoys."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.fragments import annotate, reordered_mz
from spectrafuse_assets.formats.peaks import Peaks, offsets_of
from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.jit import kernel
from spectrafuse_assets.library.decoys import KEPT_ENDS, inner_reversal

MIN_MATCHED = 3
# A lighter fragment is one or two residues, which many peptides share, so it counts for less.
_FULL_WEIGHT_MZ = 500
# A spectrum's index has the first peak of each cell. The last cell has no upper end.
_CELL_MZ, _CELLS = 16, 128


class Fragments(NamedTuple):
    """Entry `i` has the rows `offsets[i]:offsets[i + 1]`."""

    offsets: NDArray[np.int64]
    mz: NDArray[np.float64]  # a column for the entry, then one for each decoy
    height: NDArray[np.float64]  # square roots of the intensities, at unit length


class Spectra(NamedTuple):
    offsets: NDArray[np.int64]
    mz: NDArray[np.float32]
    share: NDArray[np.float32]  # of the spectrum's intensity
    cells: NDArray[np.int32]  # counted from the spectrum's first peak


def fragments_of(entries: pl.DataFrame, tolerance_ppm: float) -> Fragments:
    peptides = Peptides(entries["peptidoform"])
    ions = annotate(entries, peptides, tolerance_ppm)
    decoys = [reordered_mz(ions, peptides, inner_reversal(peptides, *ends)) for ends in KEPT_ENDS]
    entry, intensity = ions["entry"].to_numpy(), ions["intensity"].cast(pl.Float64).to_numpy()
    return Fragments(
        offsets_of(np.bincount(entry, minlength=len(entries))),
        np.column_stack([ions["mz"].to_numpy(), *decoys]),
        np.sqrt(intensity / np.bincount(entry, intensity)[entry]),
    )


def indexed(peaks: Peaks) -> Spectra:
    share, cells = np.empty_like(peaks.intensity), np.empty((len(peaks.lengths), _CELLS), np.int32)
    _index(*peaks, share, cells)
    return Spectra(peaks.offsets, peaks.mz, share, cells)


def score_pairs(
    fragments: Fragments,
    spectra: Spectra,
    entry: NDArray[np.int64],
    spectrum: NDArray[np.int64],
    tolerance_ppm: float,
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The best score of each pair's entry and decoys, or 0, and whether that is a decoy's.

    A decoy must beat its entry, since it ties wherever no matched fragment has moved.
    """
    scores, is_decoy = np.zeros(len(entry)), np.zeros(len(entry), bool)
    _score(*fragments, *spectra, entry, spectrum, tolerance_ppm / 1e6, scores, is_decoy)
    return scores, is_decoy


@kernel()
def _index(
    offsets: NDArray[np.int64],
    mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    share: NDArray[np.float32],
    cells: NDArray[np.int32],
) -> None:
    for spectrum in range(len(cells)):
        start, end = offsets[spectrum], offsets[spectrum + 1]
        total = 0.0
        for peak in range(start, end):
            total += intensity[peak]
        for peak in range(start, end):
            share[peak] = intensity[peak] / total
        peak = start
        for cell in range(_CELLS):
            while peak < end and mz[peak] < cell * _CELL_MZ:
                peak += 1
            cells[spectrum, cell] = peak - start


@kernel()
def _score(
    fragment_offsets: NDArray[np.int64],
    fragment_mz: NDArray[np.float64],
    height: NDArray[np.float64],
    offsets: NDArray[np.int64],
    mz: NDArray[np.float32],
    share: NDArray[np.float32],
    cells: NDArray[np.int32],
    entry: NDArray[np.int64],
    spectrum: NDArray[np.int64],
    tolerance: float,
    scores: NDArray[np.float64],
    is_decoy: NDArray[np.bool_],
) -> None:
    for pair in range(len(entry)):
        query = spectrum[pair]
        start, end = offsets[query], offsets[query + 1]
        for form in range(fragment_mz.shape[1]):
            matched, weight, dot, explained = 0, 0.0, 0.0, 0.0
            for ion in range(fragment_offsets[entry[pair]], fragment_offsets[entry[pair] + 1]):
                low = fragment_mz[ion, form] * (1 - tolerance)
                high = fragment_mz[ion, form] * (1 + tolerance)
                peak = start + cells[query, max(0, min(int(low / _CELL_MZ), _CELLS - 1))]
                while peak < end and mz[peak] < low:
                    peak += 1
                strongest, at = 0.0, 0.0
                while peak < end and mz[peak] <= high:
                    if share[peak] > strongest:
                        strongest, at = share[peak], mz[peak]
                    peak += 1
                if strongest > 0:
                    matched += 1
                    weight += min(1.0, at / _FULL_WEIGHT_MZ)
                    dot += np.sqrt(strongest) * height[ion]
                    explained += strongest
            if matched >= MIN_MATCHED:
                score = (dot * dot / explained) ** 2 * np.sqrt(explained) * weight
                if score > scores[pair]:
                    scores[pair], is_decoy[pair] = score, form > 0
