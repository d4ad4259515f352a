"""Which of a window's spectra are linked, by either scorer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.exact_peaks import EXACT_PEAKS, ExactPeaks, exact_peaks
from spectrafuse_assets.clustering.groups import find_groups
from spectrafuse_assets.clustering.high_res import GATE, NO_RESCORING, Rescoring, new_rescoring
from spectrafuse_assets.clustering.linkage import MAX_EXACT_GROUP, link_groups
from spectrafuse_assets.clustering.null_model import Models, least_strength
from spectrafuse_assets.clustering.pairs import reach_factor
from spectrafuse_assets.clustering.scoring import PeaksOf, Scoring

# Full peaks are held for this many spectra at a time.
PEAK_BATCH = 8192


class Links(NamedTuple):
    """Pairs are not listed: kernels score them from these whenever they need them."""

    models: Models
    reach: float
    # The least strength of the p-value.
    least: int
    rescoring: Rescoring

    def take(self, rows: NDArray[np.int64]) -> "Links":
        spectra = self.rescoring.spectra
        rescoring = self.rescoring._replace(spectra=spectra[rows] if len(spectra) else spectra)
        return self._replace(models=self.models[rows], rescoring=rescoring)

    def groups(self) -> NDArray[np.int64]:
        return find_groups(*self)

    def too_large(self, groups: NDArray[np.int64]) -> NDArray[np.int64]:
        """The rows of groups that are not linked exactly."""
        sizes = np.bincount(groups + 1)[groups + 1]
        return np.flatnonzero((groups >= 0) & (sizes > MAX_EXACT_GROUP))

    def clusters(
        self,
        keys: NDArray[np.uint64],
        groups: NDArray[np.int64],
        merges: NDArray[np.int64] | None = None,
    ) -> NDArray[np.int64]:
        models, reach, least, rescoring = self
        return link_groups(
            models, keys, groups, reach, least, MAX_EXACT_GROUP, rescoring=rescoring, merges=merges
        )


def links_of(
    models: Models, scannr: NDArray[np.uint32], scoring: Scoring, peaks_of: PeaksOf | None
) -> Links:
    """`models` are sorted by precursor, and are changed."""
    spectra = NO_RESCORING.spectra
    if scoring.needs_peaks:
        if peaks_of is None:
            raise ValueError("the high-res scorer needs the peaks")
        spectra = _peaks_of_candidates(models, scannr, scoring, peaks_of)
    return links_at(models, spectra, scoring)


def links_at(models: Models, spectra: ExactPeaks, scoring: Scoring) -> Links:
    """Also for the models and the exact peaks of earlier links, at another cut."""
    reach = reach_factor(scoring.tolerance_ppm)
    if scoring.high_res_cut is None or scoring.is_ion_trap:
        return Links(models, reach, least_strength(scoring.log10_p_cut), NO_RESCORING)
    rescoring = new_rescoring(spectra, scoring.high_res_cut, scoring.log10_p_cut, scoring.weights)
    return Links(models, reach, GATE, rescoring)


def _peaks_of_candidates(
    models: Models, scannr: NDArray[np.uint32], scoring: Scoring, peaks_of: PeaksOf
) -> ExactPeaks:
    """Fits the spectra that pass the gate with some partner, and sets the others aside."""
    groups = find_groups(models, reach_factor(scoring.tolerance_ppm), GATE)
    has_partner = np.bincount(groups)[groups] > 1
    models["total_weight"][~has_partner] = 0
    rows = np.flatnonzero(has_partner)
    rows = rows[np.argsort(scannr[rows])]
    spectra = np.zeros(len(models), EXACT_PEAKS)
    for start in range(0, len(rows), PEAK_BATCH):
        batch = rows[start : start + PEAK_BATCH]
        peaks = peaks_of(scannr[batch].astype(np.int64))
        precursor_mz = models["precursor_mz"][batch].astype(np.float32)
        spectra[batch] = exact_peaks(peaks, precursor_mz, scoring.charge)
    return spectra
