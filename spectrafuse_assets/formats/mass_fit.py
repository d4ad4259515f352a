"""Whether a precursor has the mass of the peptide that it was identified as."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.masses import PROTON
from spectrafuse_assets.formats.peptides import Peptides

# Leaves room for isotope errors and ion traps.
FIT_TOLERANCE_DA = 5.5


def fits(peptidoforms: pl.Series, precursor_mz: pl.Series, charge: pl.Series) -> pl.Series:
    """For peptidoforms in normal form. Null where a mass is not known, so a misfit is False."""
    excess = pl.Series("fits", mass_excess(peptidoforms, precursor_mz, charge), nan_to_null=True)
    return excess.abs() <= FIT_TOLERANCE_DA


def mass_excess(
    peptidoforms: pl.Series, precursor_mz: pl.Series, charge: pl.Series
) -> NDArray[np.float64]:
    """By how many daltons each precursor is heavier than its peptide; NaN if unknown."""
    observed = (precursor_mz.cast(pl.Float64) - PROTON) * charge.cast(pl.Float64)
    return observed.to_numpy() - Peptides(peptidoforms.cast(pl.String)).masses
