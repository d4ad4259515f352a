"""Giving a peptidoform the fixed modifications that its precursor holds and its text omits."""

import re
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.mass_fit import FIT_TOLERANCE_DA, neutral_masses, peptide_masses
from spectrafuse_assets.formats.masses import ISOTOPE_SPACING, PROTON
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptidoform import CYCLISATION, NESTED_TAG
from spectrafuse_assets.formats.unimod import N_TERM, entry_named

# A search fixes at most one of each. The values are the modifications by site.
_ALKYLATIONS = [
    {"C": name}
    for name in (
        "Carbamidomethyl",
        "Methylthio",
        "Propionamide",
        "Carboxymethyl",
        "Nethylmaleimide",
    )
]
_LABELS = [
    *(
        {N_TERM: name, "K": name}
        for name in (
            "TMT6plex",
            "TMTpro",
            "iTRAQ4plex",
            "iTRAQ8plex",
            "TMT2plex",
            "TMT",
            "Dimethyl",
        )
    ),
    {"K": "Label:13C(6)15N(2)", "R": "Label:13C(6)15N(4)"},
]
# These win a close call, and only these are told from an ion trap's precursor.
_COMMON = {"Carbamidomethyl", "TMT6plex", "TMTpro", "iTRAQ4plex"}
_SITES = (N_TERM, "C", "K", "R")

_TOLERANCE_PPM = 20
_ION_TRAP_TOLERANCE_DA = 1.5
_ISOTOPE_ERRORS = (-1, 3)
# The usual error of an observed and of a calculated mass. Costs are in these units.
_OBSERVED_PPM, _CALCULATED_PPM = 3, 0.2
_COST_OF_RARITY, _COST_OF_ISOTOPE = 1.5, 0.3

# iTRAQ 8-plex is only 2 mDa lighter than TMTpro, but has other reporter ions.
_ITRAQ_REPORTERS = np.array(
    [113.108, 114.111, 115.108, 116.112, 117.115, 118.112, 119.115, 121.122]
)
_REPORTER_TOLERANCE_MZ = 0.01
_REPORTERS_NEEDED = 3

_BLOCKED = rf"^(?:\[|[QEC]{CYCLISATION})"  # the N terminus
_FREE_RESIDUE = re.compile(rf"{NESTED_TAG}|[CKR](?!\[)")


class _Choices(NamedTuple):
    by_site: list[dict[str, str]]
    masses: NDArray[np.float64]  # a row for each of `_SITES`, and a column for each choice
    # How many of its modifications are not common: without and with iTRAQ's reporter ions.
    rare: NDArray[np.int64]


def complete(psms: pl.DataFrame, peaks: Peaks) -> pl.DataFrame:
    """Adds `misfit`, null where a mass is unknown, and `written`: what a completed PSM said."""
    masses = peptide_masses(psms["peptidoform"])
    observed = neutral_masses(psms["precursor_mz"], psms["charge"])
    misfit = np.abs(observed - masses) > FIT_TOLERANCE_DA
    written = pl.repeat(None, len(psms), dtype=pl.String, eager=True)
    if misfit.any():
        rows = np.flatnonzero(misfit)
        choice, added = _explain(psms[rows], masses[rows], _has_itraq_reporters(peaks.take(rows)))
        explained = choice >= 0
        rows, added, choice = rows[explained], added[explained], choice[explained]
        found = psms[rows]
        texts = pl.Series(map(_with, found["peptidoform"], choice.tolist()), dtype=pl.String)
        mz = pl.Series((masses[rows] + added) / found["charge"].to_numpy() + PROTON)
        # The file's calculated m/z may be that of the peptide as written.
        mz = found["calculated_mz"].zip_with(((found["calculated_mz"] - mz).abs() < 0.01), mz)
        written.scatter(rows, found["peptidoform"])
        psms = psms.with_columns(
            psms["peptidoform"].clone().scatter(rows, texts),
            psms["calculated_mz"].clone().scatter(rows, mz),
        )
        misfit[rows] = False
    return psms.with_columns(
        misfit=pl.Series(misfit).set(pl.Series(np.isnan(observed - masses)), None), written=written
    )


def _explain(
    psms: pl.DataFrame, masses: NDArray[np.float64], is_itraq: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The best choice for each misfit, or -1, and the mass that it adds."""
    choices = _choices()
    observed, calculated = (
        neutral_masses(psms[name], psms["charge"])[:, None]
        for name in ("precursor_mz", "calculated_mz")
    )
    # Where the engine's own mass holds the modifications, it is the more exact.
    is_exact = np.abs(observed - calculated) <= FIT_TOLERANCE_DA
    added = _free_sites(psms["peptidoform"]) @ choices.masses
    error = np.where(is_exact, calculated, observed) - masses[:, None] - added
    isotopes = np.round(error / ISOTOPE_SPACING).clip(*_ISOTOPE_ERRORS) * ~is_exact
    ppm = np.abs((error - isotopes * ISOTOPE_SPACING) / masses[:, None] * 1e6)
    rare = choices.rare[is_itraq.astype(int)]
    cost = ppm / np.where(is_exact, _CALCULATED_PPM, _OBSERVED_PPM)
    cost += _COST_OF_ISOTOPE * np.abs(isotopes) + _COST_OF_RARITY * rare
    is_close = ppm <= _TOLERANCE_PPM
    is_near = (rare == 0) & (np.abs(error) <= _ION_TRAP_TOLERANCE_DA)
    makes_fit = np.abs(observed - masses[:, None] - added) <= FIT_TOLERANCE_DA
    cost[~((is_close | is_near) & makes_fit)] = np.inf
    best, rows = cost.argmin(axis=1), np.arange(len(cost))
    return np.where(np.isfinite(cost[rows, best]), best, -1), added[rows, best]


@cache
def _choices() -> _Choices:
    by_site = [a | b for a, b in product([{}, *_ALKYLATIONS], [{}, *_LABELS])][1:]
    masses = [[entry_named(c[at]).mass if at in c else 0 for c in by_site] for at in _SITES]
    commons = (_COMMON, _COMMON ^ {"TMTpro", "iTRAQ8plex"})
    rare = [[len(set(choice.values()) - common) for choice in by_site] for common in commons]
    return _Choices(by_site, np.array(masses), np.array(rare))


def _free_sites(peptidoforms: pl.Series) -> NDArray[np.float64]:
    """How many of each of `_SITES` have no modification."""
    free = peptidoforms.str.replace_all(f"[A-Z]?(?:{NESTED_TAG})+", "")
    n_term = ~peptidoforms.str.contains(_BLOCKED)
    counts = [n_term, *(free.str.count_matches(site, literal=True) for site in _SITES[1:])]
    return np.column_stack([count.cast(pl.Float64).to_numpy() for count in counts])


@lru_cache(maxsize=1 << 16)
def _with(peptidoform: str, choice: int) -> str:
    tags = {site: f"[{name}]" for site, name in _choices().by_site[choice].items()}
    text = _FREE_RESIDUE.sub(lambda match: match[0] + tags.get(match[0], ""), peptidoform)
    return f"{tags[N_TERM]}-{text}" if N_TERM in tags and not re.match(_BLOCKED, text) else text


def _has_itraq_reporters(peaks: Peaks) -> NDArray[np.bool_]:
    low = np.flatnonzero(peaks.mz < _ITRAQ_REPORTERS[-1] + 1)
    distance = np.abs(peaks.mz[low, None] - _ITRAQ_REPORTERS).min(axis=1)
    spectra = np.searchsorted(peaks.offsets, low[distance < _REPORTER_TOLERANCE_MZ], "right") - 1
    return np.bincount(spectra, minlength=len(peaks.lengths)) >= _REPORTERS_NEEDED
