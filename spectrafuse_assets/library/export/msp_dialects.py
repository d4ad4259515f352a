"""The `Mods=` field of an MSP entry, on which the programs that read it disagree."""

from functools import cache

import polars as pl

from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.formats.unimod import find_entry
from spectrafuse_assets.library.export.writer import Reasons, text
from spectrafuse_assets.library.options import Dialect

# Both programs look a name up in a fixed table. These are the Unimod names in both.
_KNOWN = (
    *("Acetyl", "Amidated", "Bromo", "Carbamidomethyl", "Carbamyl", "Carboxymethyl"),
    *("Deamidated", "Dimethyl", "GG", "Gln->pyro-Glu", "Glu->pyro-Glu", "Methyl", "Methylthio"),
    *("Nitro", "Oxidation", "Phospho", "Propionamide", "Pyro-carbamidomethyl", "Trimethyl"),
    *("ICAT-C", "ICAT-C:13C(9)", "ICAT-D", "ICAT-D:2H(8)", "iTRAQ4plex", "Propionamide:2H(3)"),
    *("Label:13C(6)", "Label:13C(6)15N(1)", "Label:13C(6)15N(2)", "Label:13C(6)15N(4)"),
)
_RENAMED = {"GG": "GlyGly"}
_SAME_MASS_DA = 0.0002
# SpectraST moves these from the first residue to the N terminus, over whatever is there.
_ALWAYS_TERMINAL = ["Acetyl", "Carbamyl"]


def mods_field(peptides: Peptides, dialect: Dialect) -> pl.Series:
    """`2/0,M,Acetyl/0,M,Oxidation`, or `0`."""
    each = text("/", pl.col("site"), ",", pl.col("residue"), ",", pl.col("name"))
    listed = (
        _sites(peptides, dialect)
        .with_columns(mods=each)
        .group_by("entry")
        .agg(pl.len(), pl.col("mods").str.join())
        .sort("entry")
        .select("entry", mods=text(pl.col("len"), pl.col("mods")))
    )
    unmodified = pl.repeat("0", len(peptides.sequences), eager=True)
    return unmodified.scatter(listed["entry"], listed["mods"])


def dialect_refusals(peptides: Peptides, dialect: Dialect) -> Reasons:
    """The entries to which the program would give a wrong mass, or none."""
    if dialect == "nist":
        return {}
    unnamed = _sites(peptides, dialect).filter(pl.col("name").is_null())["entry"]
    return {f"modification that {dialect} cannot read": pl.row_index().is_in(unnamed.implode())}


def _sites(peptides: Peptides, dialect: Dialect) -> pl.DataFrame:
    """Each modification's `entry`, `site`, `residue` and `name`, which is null if there is none.

    For NIST and Skyline a terminus counts as its residue. SpectraST has -1 for N and -2 for C.
    """
    position, name = pl.col("position"), pl.col("name")
    site = position.clip(1, "length") - 1
    found = peptides.modifications.with_columns(
        site=site, residue=pl.col("sequence").str.slice(site, 1)
    )
    if dialect == "nist":
        return found
    if dialect == "spectrast":
        at_n = (position == 0) | ((position == 1) & name.is_in(_ALWAYS_TERMINAL))
        found = found.with_columns(
            site=pl.when(at_n).then(-1).when(position > pl.col("length")).then(-2).otherwise("site")
        )
    # Both keep one modification a site, so several need one known name of their summed mass.
    sites = found.group_by("entry", "site", maintain_order=True).agg(
        pl.first("residue", "name"), pl.sum("mass"), is_alone=pl.len() == 1
    )
    by_mass = pl.coalesce(
        pl.when((pl.col("mass") - mass).abs() < _SAME_MASS_DA).then(pl.lit(known))
        for known, mass in _known_masses().items()
    )
    # SpectraST knows more names, can be taught others, and reports those that it lacks.
    stays = pl.col("is_alone") & (name.is_in(_KNOWN) | (dialect == "spectrast"))
    return sites.with_columns(name=pl.when(stays).then(name).otherwise(by_mass).replace(_RENAMED))


@cache
def _known_masses() -> dict[str, float]:
    return {name: entry.mass for name in _KNOWN if (entry := find_entry(name))}
