"""How well a spectrum holds the b and y ions of a library entry, and of the entry's decoys."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.fragments import AXIS_STEP, annotate, reordered_mz
from spectrafuse_assets.formats.peaks import MAX_PEAKS_PER_SPECTRUM, Peaks, offsets_of
from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.jit import kernel
from spectrafuse_assets.library.decoys import KEPT_ENDS, inner_reversal

MIN_MATCHED = 3
# Far below any cut. Most unrelated pairs end here, and need not be kept.
MIN_SCORE = 0.05
# A lighter fragment is one or two residues, which many peptides share, so it counts for less.
_FULL_WEIGHT_MZ = 500
_PEAKS_PER_STEP = 1 << 20
_ONE = np.uint64(1)


class Fragments(NamedTuple):
    """A row for the entries, then one for each kind of decoy.

    Entry `i` has the columns `offsets[i]:offsets[i + 1]`, in each row by ascending m/z.
    """

    offsets: NDArray[np.int64]
    mz: NDArray[np.float64]
    height: NDArray[np.float64]  # square roots of the intensities, at unit length


class Spectra(NamedTuple):
    offsets: NDArray[np.int64]
    mz: NDArray[np.float32]
    intensity: NDArray[np.float32]
    totals: NDArray[np.float64]  # each spectrum's intensity
    cells: NDArray[np.uint16]


def fragments_of(entries: pl.DataFrame, tolerance_ppm: float) -> Fragments:
    peptides = Peptides(entries["peptidoform"])
    ions = annotate(entries, peptides, tolerance_ppm)
    decoys = [reordered_mz(ions, peptides, inner_reversal(peptides, *ends)) for ends in KEPT_ENDS]
    entry, intensity = ions["entry"].to_numpy(), ions["intensity"].cast(pl.Float64).to_numpy()
    mz = np.stack([ions["mz"].to_numpy(), *decoys])
    order = np.argsort(entry * AXIS_STEP + mz, kind="stable")
    return Fragments(
        offsets_of(np.bincount(entry, minlength=len(entries))),
        np.take_along_axis(mz, order, axis=1),
        np.sqrt(intensity / np.bincount(entry, intensity)[entry])[order],
    )


def prepared(peaks: Peaks, tolerance_ppm: float) -> Spectra:
    """Every spectrum must have a peak."""
    totals = np.add.reduceat(peaks.intensity, peaks.offsets[:-1]).astype(np.float64)
    cells = np.empty(len(peaks.mz), np.uint16)
    for start in range(0, len(cells), _PEAKS_PER_STEP):
        some = slice(start, start + _PEAKS_PER_STEP)
        cells[some] = _cells(peaks.mz[some].astype(np.float64), tolerance_ppm)
    return Spectra(*peaks, totals, cells)


def score_pairs(
    fragments: Fragments,
    spectra: Spectra,
    pair_offsets: NDArray[np.int64],
    spectrum: NDArray[np.int64],
    tolerance_ppm: float,
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Entry `i` against each of `spectrum[pair_offsets[i]:pair_offsets[i + 1]]`.

    Returns the best score of the entry and its decoys, or 0, and whether that is a decoy's.
    A decoy must beat its entry, since it ties wherever no matched fragment has moved.
    """
    tolerance = tolerance_ppm / 1e6
    cells = _cells(fragments.mz * (1 - tolerance), tolerance_ppm)
    results = np.zeros(len(spectrum)), np.zeros(len(spectrum), bool)
    near = np.empty(MAX_PEAKS_PER_SPECTRUM + 1, np.uint64)
    work = np.zeros(1 << 16, np.uint8), near, np.empty_like(near)
    arguments: list[Any] = [*fragments, cells, *spectra, pair_offsets, spectrum, tolerance]
    arguments += [*work, *results]
    _score(*arguments)
    return results


def _cells(mz: NDArray[np.float64], tolerance_ppm: float) -> NDArray[np.uint16]:
    """Steps of log m/z, so wide that a fragment's window lies in two. They wrap around."""
    steps = np.log(np.maximum(mz, 1)) / (2.01 * tolerance_ppm / 1e6)
    return steps.astype(np.int64).astype(np.uint16)


@kernel()
def _score(
    offsets: NDArray[np.int64],
    mz: NDArray[np.float64],
    height: NDArray[np.float64],
    cells: NDArray[np.uint16],
    peak_offsets: NDArray[np.int64],
    peak_mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    totals: NDArray[np.float64],
    peak_cells: NDArray[np.uint16],
    pair_offsets: NDArray[np.int64],
    spectrum: NDArray[np.int64],
    tolerance: float,
    forms: NDArray[np.uint8],
    near: NDArray[np.uint64],
    own: NDArray[np.uint64],
    scores: NDArray[np.float64],
    is_decoy: NDArray[np.bool_],
) -> None:
    """`forms` has, in each cell, a bit for the entry and for each decoy with a fragment there.

    One pass over a spectrum leaves the few peaks that are `near` any, and those of a form's `own`.
    Indices are unsigned, which spares a test for negative ones.
    """
    for entry in range(len(offsets) - 1):
        first, end = np.uint64(offsets[entry]), np.uint64(offsets[entry + 1])
        for form in range(len(mz)):
            for ion in range(first, end):
                forms[cells[form, ion]] |= 1 << form
                forms[np.uint16(cells[form, ion] + 1)] |= 1 << form
        for pair in range(pair_offsets[entry], pair_offsets[entry + 1]):
            query, count = spectrum[pair], np.uint64(0)
            for peak in range(np.uint64(peak_offsets[query]), np.uint64(peak_offsets[query + 1])):
                near[count] = peak
                count += np.uint64(forms[peak_cells[peak]] != 0)
            for form in range(len(mz) if count >= MIN_MATCHED else 0):
                owned = np.uint64(0)
                for i in range(count):
                    own[owned] = near[i]
                    owned += np.uint64(forms[peak_cells[near[i]]] >> form & 1)
                if owned < MIN_MATCHED:
                    continue
                matched, weight, dot, explained, start = 0, 0.0, 0.0, 0.0, np.uint64(0)
                for ion in range(first, end):
                    low, high = mz[form, ion] * (1 - tolerance), mz[form, ion] * (1 + tolerance)
                    while start < owned and peak_mz[own[start]] < low:
                        start += _ONE
                    strongest, at = 0.0, 0.0
                    # A peak serves one fragment.
                    while start < owned and peak_mz[own[start]] <= high:
                        if intensity[own[start]] > strongest:
                            strongest, at = intensity[own[start]], peak_mz[own[start]]
                        start += _ONE
                    if strongest > 0:
                        matched += 1
                        weight += min(1.0, at / _FULL_WEIGHT_MZ)
                        dot += np.sqrt(strongest) * height[form, ion]
                        explained += strongest
                    if start == owned:
                        break
                if matched >= MIN_MATCHED:
                    score = (
                        (dot * dot / explained) ** 2 * np.sqrt(explained / totals[query]) * weight
                    )
                    if score > max(scores[pair], MIN_SCORE):
                        scores[pair], is_decoy[pair] = score, form > 0
        for form in range(len(mz)):
            for ion in range(first, end):
                forms[cells[form, ion]] = forms[np.uint16(cells[form, ion] + 1)] = 0
