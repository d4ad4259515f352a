"""How the pairs of one partition are scored."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.settings import Settings

# The peaks of these ascending `scannr`: a new spectrum's own, or a representative's consensus.
PeaksOf = Callable[[NDArray[np.int64]], Peaks]

# ln of the odds that a pair is one ion: a constant, then a weight for each term of `high_res.py`.
# From `python -m benchmarks.fit_scorer`, on a run of PRIDE PXD014877 (Müller et al. 2020) as
# identified by the π-MSNet project.
WEIGHTS = (-7.46, 5.69, 3.51, -0.92)

_ION_TRAP = re.compile(
    r"ion.?trap|q.?trap|velos.?p(ro|lus)|msd.?trap|amazon|esquire|stellar"
    r"|(?<![a-z])(ltq|lcq|lxq|hct)",
    re.IGNORECASE,
)
# Hybrids can record fragments in either analyser, which only their spectra tell.
_HYBRID = re.compile(r"orbi|tof|icr|(?<![a-z])ft|ltq.?(ft|ot)|elite|fusion|exactive", re.IGNORECASE)


class Scoring(NamedTuple):
    charge: int
    tolerance_ppm: float
    log10_p_cut: float
    # The spectra with a lower `scannr` than this are representatives.
    representatives: int
    # None where the p-value alone is the score.
    high_res_cut: float | None = None
    # The instrument has no other analyser, so all spectra fall back on the p-value.
    is_ion_trap: bool = False
    weights: tuple[float, ...] = WEIGHTS

    @property
    def needs_peaks(self) -> bool:
        return self.high_res_cut is not None and not self.is_ion_trap


def scoring_for(settings: Settings, charge: int, instrument: str, representatives: int) -> Scoring:
    """`instrument` is the partition's, or empty."""
    is_high_res = settings.scorer == "high-res"
    return Scoring(
        charge,
        settings.maracluster_precursor_tolerance,
        settings.log10_p_cut,
        representatives,
        settings.cluster_threshold if is_high_res else None,
        is_high_res and bool(_ION_TRAP.search(instrument)) and not _HYBRID.search(instrument),
    )


def fallback_warning(fallbacks: int) -> str | None:
    """For the sum of `fallbacks` over a round's windows."""
    if not fallbacks:
        return None
    return (
        f"{fallbacks:,} spectra fall back on the p-value: the high-res scorer needs exact fragment "
        "masses, and theirs come from an ion trap or agree as loosely as an ion trap's"
    )
