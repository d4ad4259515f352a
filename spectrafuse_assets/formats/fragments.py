"""Finding the b and y ions of peptides among the peaks of their spectra."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from spectrafuse_assets.formats.masses import PROTON
from spectrafuse_assets.formats.peptides import WATER, Peptides
from spectrafuse_assets.formats.peptidoform import normalise

TOLERANCE_PPM = 20
# AlphaDIA reads no others.
_FRAGMENT_CHARGES = (1, 2)
# Entry number times this, plus m/z, puts the peaks of a whole batch on one sorted axis.
_AXIS_STEP = float(1 << 17)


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
    ions = _ions(peptides, entries["charge"].to_numpy())
    peaks = entries.select("mz", "intensity", peak=pl.int_ranges(pl.col("mz").list.len()))
    peaks = peaks.with_row_index("entry").explode("mz", "intensity", "peak")
    peaks = peaks.filter(pl.col("mz").is_between(0, _AXIS_STEP / 2), pl.col("intensity") > 0)
    axis = peaks["entry"].to_numpy() * _AXIS_STEP + peaks["mz"].to_numpy()
    order = np.argsort(axis, kind="stable")
    axis, intensity = axis[order], peaks["intensity"].to_numpy()[order]

    mz = ions["mz"].to_numpy()
    centre, width = ions["entry"].to_numpy() * _AXIS_STEP + mz, mz * tolerance_ppm / 1e6
    first, end = np.searchsorted(axis, centre - width), np.searchsorted(axis, centre + width)
    found = first < end
    peak = _highest(intensity, first[found], end[found])
    taken = peaks[order[peak]]
    return (
        ions.filter(found)
        .with_columns(taken["peak"], taken["intensity"])
        .with_columns(error_ppm=(taken["mz"].cast(pl.Float64) / pl.col("mz") - 1) * 1e6)
        .filter(pl.Series(peak).is_first_distinct())
        .sort("entry", "intensity", descending=[False, True], maintain_order=True)
    )


def _ions(peptides: Peptides, precursor_charge: NDArray[np.int8]) -> pl.DataFrame:
    """The ions of every peptide whose mass is known, the likeliest kinds first."""
    masses, offsets = peptides.residues
    lengths = np.diff(offsets)
    entry = np.repeat(np.arange(len(lengths), dtype=np.uint32), lengths)
    # In whole nanodaltons, so that the sums do not depend on an entry's place in its batch.
    running = np.append(0, np.cumsum(np.rint(np.nan_to_num(masses) * 1e9).astype(np.int64)))
    b_number = np.arange(len(entry)) - offsets[entry] + 1
    series = {
        "y": (lengths[entry] - b_number, (running[offsets[entry + 1]] - running[1:]) / 1e9 + WATER),
        "b": (b_number, (running[1:] - running[offsets[entry]]) / 1e9),
    }
    is_bond = (b_number < lengths[entry]) & (peptides.masses[entry] < _AXIS_STEP / 2)
    return pl.concat(
        pl.DataFrame({"entry": entry, "number": number, "mz": mass / charge + PROTON})
        .with_columns(type=pl.lit(name), charge=charge)
        .filter(is_bond & (precursor_charge[entry] >= charge) & (mass > 0))
        for charge in _FRAGMENT_CHARGES
        for name, (number, mass) in series.items()
    )


def _highest(
    intensity: NDArray[np.float32], first: NDArray[np.intp], end: NDArray[np.intp]
) -> NDArray[np.intp]:
    best = first
    for step in range(1, (end - first).max(initial=0)):
        other = np.minimum(first + step, end - 1)
        best = np.where(intensity[other] > intensity[best], other, best)
    return best
