"""Finding the b and y ions of peptides among the peaks of their spectra."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from spectrafuse_assets.formats.masses import PROTON, WATER
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.formats.peptidoform import normalise

TOLERANCE_PPM = 20
# AlphaDIA reads no others.
_FRAGMENT_CHARGES = (1, 2)
# Entry number times this, plus m/z, puts the peaks of a whole batch on one sorted axis.
AXIS_STEP = float(1 << 17)


def annotate_spectrum(
    peptidoform: str | None,
    charge: int,
    mz: ArrayLike,
    intensity: ArrayLike,
    tolerance_ppm: float = TOLERANCE_PPM,
) -> pl.DataFrame:
    """`annotate` for one spectrum and any spelling. A peptide of unknown mass has no ions."""
    peaks = {"mz": mz, "intensity": intensity}
    entry = pl.DataFrame({name: np.asarray(each, np.float32) for name, each in peaks.items()})
    entry = entry.select(pl.all().implode())
    peptides = Peptides(normalise(pl.Series([peptidoform], dtype=pl.String)))
    return annotate(entry.with_columns(charge=charge), peptides, tolerance_ppm).drop("entry")


def annotate(entries: pl.DataFrame, peptides: Peptides, tolerance_ppm: float) -> pl.DataFrame:
    """A row per ion found among the `mz` and `intensity` lists of entries with a `charge`.

    The columns are `entry`, `type`, `number`, `charge`, the calculated `mz`, and of the peak:
    its place in its spectrum (`peak`), `intensity` and `error_ppm` (observed minus calculated).

    An ion takes the highest peak within the tolerance. A peak is given to one ion only, the
    likeliest: the lower charge, then y before b. The strongest ions of an entry come first.
    """
    peaks = Peaks.from_arrow(entries["mz"].to_arrow(), entries["intensity"].to_arrow())
    axis = np.repeat(np.arange(len(entries)) * AXIS_STEP, peaks.lengths) + peaks.mz
    order = np.flatnonzero((peaks.mz >= 0) & (peaks.mz <= AXIS_STEP / 2) & (peaks.intensity > 0))
    order = order[np.argsort(axis[order], kind="stable")]
    axis, intensity = np.append(axis[order], np.inf), peaks.intensity[order]

    kinds = []
    taken = np.zeros(len(order), bool)
    for kind, charge, entry, number, mz in _series(peptides, entries["charge"].to_numpy()):
        centre, width = entry * AXIS_STEP + mz, mz * (tolerance_ppm / 1e6)
        first, top = np.searchsorted(axis, centre - width), centre + width
        found = np.flatnonzero(axis[first] < top)
        peak = _highest(intensity, first[found], np.searchsorted(axis, top[found]))
        is_new = ~taken[peak] & pl.Series(peak).is_first_distinct().to_numpy()
        taken[peak] = True
        found, peak = found[is_new], order[peak[is_new]]
        ions = {
            "entry": entry[found].astype(np.uint32),
            "number": number[found],
            "mz": mz[found],
            "peak": peak - peaks.offsets[entry[found]],
            "intensity": peaks.intensity[peak],
            "error_ppm": (peaks.mz[peak] / mz[found] - 1) * 1e6,
        }
        kinds.append(pl.DataFrame(ions).with_columns(type=pl.lit(kind), charge=charge))
    return pl.concat(kinds).sort(
        "entry", "intensity", descending=[False, True], maintain_order=True
    )


def reordered_mz(
    ions: pl.DataFrame, peptides: Peptides, order: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Where the ions from `annotate` would be with the peptides' residues in this order."""
    masses, offsets = peptides.residues
    running = _running_sums(masses[order])
    entry, number = ions["entry"].to_numpy(), ions["number"].to_numpy()
    is_y = (ions["type"] == "y").to_numpy()
    start = np.where(is_y, offsets[entry + 1] - number, offsets[entry])
    mass = (running[start + number] - running[start]) / 1e9 + is_y * WATER
    return mass / ions["charge"].to_numpy() + PROTON


def _series(
    peptides: Peptides, precursor_charge: NDArray[np.int8]
) -> Iterator[tuple[str, int, NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]]:
    """Type, charge, and each ion's entry, number and m/z: the likeliest series first."""
    masses, offsets = peptides.residues
    lengths = np.diff(offsets)
    entry = np.repeat(np.arange(len(lengths)), lengths)
    running = _running_sums(masses)
    b_number = np.arange(len(entry)) - offsets[entry] + 1
    series = {
        "y": (lengths[entry] - b_number, (running[offsets[entry + 1]] - running[1:]) / 1e9 + WATER),
        "b": (b_number, (running[1:] - running[offsets[entry]]) / 1e9),
    }
    is_bond = (b_number < lengths[entry]) & (peptides.masses[entry] < AXIS_STEP / 2)
    for charge in _FRAGMENT_CHARGES:
        for kind, (number, mass) in series.items():
            exists = is_bond & (precursor_charge[entry] >= charge) & (mass > 0)
            yield kind, charge, entry[exists], number[exists], mass[exists] / charge + PROTON


def _running_sums(masses: NDArray[np.float64]) -> NDArray[np.int64]:
    """In whole nanodaltons, so that the sums do not depend on an entry's place in its batch."""
    return np.append(0, np.cumsum(np.rint(np.nan_to_num(masses) * 1e9).astype(np.int64)))


def _highest(
    intensity: NDArray[np.float32], first: NDArray[np.intp], end: NDArray[np.intp]
) -> NDArray[np.intp]:
    best = first
    for step in range(1, (end - first).max(initial=0)):
        other = np.minimum(first + step, end - 1)
        best = np.where(intensity[other] > intensity[best], other, best)
    return best
