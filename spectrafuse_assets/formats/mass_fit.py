"""Whether a precursor has the mass of the peptide that it was identified as."""

from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.masses import PROTON, RESIDUES, WATER
from spectrafuse_assets.formats.peptidoform import NESTED_TAG
from spectrafuse_assets.formats.text_columns import text_bytes
from spectrafuse_assets.formats.unimod import find_entry, mass_shift

# Leaves room for isotope errors and ion traps.
FIT_TOLERANCE_DA = 5.5

# All characters are summed, and each tag's are taken off again. Any other that is no residue
# leaves the sum above this.
_NO_RESIDUE = 1e7
_CHARACTER_MASSES = np.array([(RESIDUES | {"-": 0}).get(chr(i), _NO_RESIDUE) for i in range(256)])


def fits(peptidoforms: pl.Series, precursor_mz: pl.Series, charge: pl.Series) -> pl.Series:
    """For peptidoforms in normal form. Null where a mass is not known, so a misfit is False."""
    excess = neutral_masses(precursor_mz, charge) - peptide_masses(peptidoforms)
    return pl.Series("fits", excess, nan_to_null=True).abs() <= FIT_TOLERANCE_DA


def neutral_masses(mz: pl.Series, charge: pl.Series) -> NDArray[np.float64]:
    return (mz.cast(pl.Float64).to_numpy() - PROTON) * charge.cast(pl.Float64).to_numpy()


def peptide_masses(peptidoforms: pl.Series) -> NDArray[np.float64]:
    """Neutral and monoisotopic; NaN if unknown. Several times faster than `Peptides`."""
    texts = peptidoforms.cast(pl.String).fill_null("").replace("", "?")
    if texts.is_empty():
        return np.empty(0)
    characters, offsets = text_bytes(texts)
    masses = np.add.reduceat(_CHARACTER_MASSES[characters[: offsets[-1]]], offsets[:-1]) + WATER
    rows = np.flatnonzero(masses > _NO_RESIDUE)
    tags = pl.DataFrame({"row": rows, "tag": texts.gather(rows).str.extract_all(NESTED_TAG)})
    tags = tags.explode("tag").drop_nulls()
    if len(tags):
        corrections = {tag: _correction(tag) for tag in tags["tag"].unique()}
        np.add.at(
            masses, tags["row"].to_numpy(), tags["tag"].replace_strict(corrections).to_numpy()
        )
    return np.where(masses < _NO_RESIDUE / 2, masses, np.nan)


@lru_cache(maxsize=4096)
def _correction(tag: str) -> float:
    entry = find_entry(tag[1:-1])
    mass = entry.mass if entry else mass_shift(tag[1:-1])
    return np.nan if mass is None else float(mass - _CHARACTER_MASSES[list(tag.encode())].sum())
