"""A column of peptidoforms taken apart: sequences, modifications and masses."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.masses import PROTON, RESIDUES, WATER
from spectrafuse_assets.formats.peaks import offsets_of
from spectrafuse_assets.formats.peptidoform import CYCLISATION, NESTED_TAG
from spectrafuse_assets.formats.text_columns import text_bytes
from spectrafuse_assets.formats.unimod import find_entry, mass_shift

_RESIDUE_MASSES = np.full(256, np.nan)
_RESIDUE_MASSES[list(map(ord, RESIDUES))] = list(RESIDUES.values())

_PLAIN = rf"^(?:(?:{NESTED_TAG})+-)?(?:[A-Z](?:{NESTED_TAG})*)+(?:-{NESTED_TAG})?$"
_RESIDUE = rf"(?:(?:{NESTED_TAG})+-)?[A-Z](?:{NESTED_TAG})*(?:-{NESTED_TAG})?"
_NAMES = {"name": pl.String(), "accession": pl.Int64(), "mass": pl.Float64()}


class Peptides:
    """From peptidoforms in normal form. Null stands for a cluster without an identification.

    `modifications` has a row for each: its `entry`, its `position` (0 for the N terminus, from
    1 for residues, beyond the `length` for the C terminus), `name`, `accession` and `mass`.
    """

    def __init__(self, peptidoforms: pl.Series) -> None:
        # Ranges, cross-links and the like have no single site, and are taken for no peptide.
        self.unplaced = ~peptidoforms.str.contains(_PLAIN).fill_null(True)
        self.peptidoforms = peptidoforms.set(self.unplaced, None).alias("peptidoform")
        self.sequences = self.peptidoforms.str.replace_all(f"{NESTED_TAG}|-", "")
        pieces = (
            self.peptidoforms.str.extract_all(f"[A-Z]*-?{NESTED_TAG}")
            .to_frame("piece")
            .with_columns(sequence=self.sequences)
            .with_row_index("entry")
            .explode("piece")
            .drop_nulls()
        )
        before = pl.col("piece").str.find("[", literal=True)
        found = pieces.select(
            "entry",
            "sequence",
            length=pl.col("sequence").str.len_bytes().cast(pl.Int64),
            position=before.cast(pl.Int64).cum_sum().over("entry"),
            name=pl.col("piece").str.slice(before + 1).str.strip_suffix("]"),
        )
        self._names = pl.DataFrame(
            [_describe(name) for name in found["name"].unique()], _NAMES, orient="row"
        )
        self.modifications = found.join(self._names, on="name", maintain_order="left")

    def have(self, modification: pl.Expr) -> pl.Series:
        """Which entries have a modification of which this is true."""
        entries = self.modifications.filter(modification)["entry"]
        return pl.repeat(False, len(self.sequences), eager=True).scatter(entries, True)

    def respelled(self, spell: Callable[..., str]) -> pl.Series:
        """The peptidoforms with each tag replaced by `spell(name, accession, mass)`."""
        tags = {f"[{row[0]}]": spell(*row) for row in self._names.iter_rows()}
        return self.peptidoforms.str.replace_many(tags) if tags else self.peptidoforms

    def reordered(self, order: NDArray[np.int64]) -> pl.Series:
        """The peptidoforms with `residues` in this order, which must leave both ends in place."""
        residues = self.peptidoforms.str.extract_all(_RESIDUE).explode().drop_nulls().gather(order)
        lists = pa.LargeListArray.from_arrays(self.residues[1], residues.rechunk().to_arrow())
        return pl.Series("peptidoform", lists).list.join("").replace("", None)

    @cached_property
    def residues(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The masses of all residues with their modifications, NaN if unknown, and offsets."""
        letters, bounds = text_bytes(self.sequences)
        masses = _RESIDUE_MASSES[letters[bounds[0] : bounds[-1]]]
        offsets = offsets_of(np.diff(bounds))
        found = self.modifications
        site = found.select(pl.col("position").clip(1, "length")).to_series().to_numpy() - 1
        np.add.at(masses, offsets[found["entry"].to_numpy()] + site, found["mass"].to_numpy())
        return masses, offsets

    @cached_property
    def masses(self) -> NDArray[np.float64]:
        """Neutral and monoisotopic; NaN if unknown."""
        masses, offsets = self.residues
        lengths = np.diff(offsets)
        sums = np.bincount(np.repeat(np.arange(len(lengths)), lengths), masses, len(lengths))
        return np.where(lengths > 0, sums + WATER, np.nan)

    def precursor_mz(self, charge: pl.Series) -> pl.Series:
        return pl.Series(self.masses / charge.to_numpy() + PROTON).fill_nan(None)


def on_terminus(peptidoforms: pl.Series) -> pl.Series:
    """With a cyclised first residue's tag on the N terminus, the only place AlphaDIA knows."""
    return peptidoforms.str.replace(f"^([QEC])({CYCLISATION})", "${2}-${1}")


def _describe(name: str) -> tuple[Any, ...]:
    entry = find_entry(name)
    return (name, entry.accession, entry.mass) if entry else (name, None, mass_shift(name))
