"""From modifications as search engines list them to peptidoforms."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from spectrafuse_assets.formats.mass_fit import neutral_masses, peptide_masses
from spectrafuse_assets.formats.peptidoform import NESTED_TAG, normalise
from spectrafuse_assets.formats.unimod import C_TERM, N_TERM, find_entry, mass_shift
from spectrafuse_assets.readers.results.psi_mod import psi_mod

# Top-down searches stay well below this. A longer one is a reject.
MAX_RESIDUES = 5000

_MAX_SHIFT_DA = 100_000
_SEQUENCE = re.compile(f"[A-Z]{{1,{MAX_RESIDUES}}}")
_NO_NAMES = {"", "unknown modification", "ms:1001460", "unknown", "null"}

# 0 is the N terminus and length + 1 the C terminus; None is a modification without a site.
Placed = tuple[int | None, str | None]


class Fixed(NamedTuple):
    """A modification that a file declares for all peptides."""

    tag: str
    residues: str = ""  # any, if it is on a terminus
    terminus: str = ""  # `N_TERM` or `C_TERM`


@lru_cache(maxsize=4096)
def tag_of(names: tuple[str, ...], mass: str = "") -> str | None:
    """What stands in brackets: Unimod's name for one of `names`, else the mass, else the name.

    `names` are accessions of Unimod or PSI-MOD, names, and shifts such as `CHEMMOD:+15.99`.
    """
    names = tuple(name.strip() for name in names if name.strip().lower() not in _NO_NAMES)
    shifts = [number(mass), *map(mass_shift, names)]
    for name in (name for name in names if mass_shift(name) is None):
        if entry := find_entry(name):
            return entry.name
        known = psi_mod(name)
        if isinstance(known, str):
            return known
        shifts.append(known)
    if shift := next(filter(None, shifts), None):
        return mass_tag(shift)
    return re.sub(r"[\[\]]", "", names[-1]) or None if names else None


def mass_tag(shift: float, decimals: int = 4) -> str | None:
    """Zeros at the end are dropped: they would claim a precision that the engine did not have."""
    if not abs(shift) < _MAX_SHIFT_DA:
        return None
    return re.sub(r"(?<=\.\d\d)0+$|(?<=\.\d{3})0+$", "", f"{shift:+.{min(decimals, 4)}f}")


def number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def whole_number(text: str) -> int | None:
    value = number(text)
    return int(value) if value is not None and value.is_integer() else None


def peptidoform(sequence: str, modifications: Iterable[Placed]) -> str | None:
    """In ProForma, or None if the sequence or a modification makes no sense."""
    sequence = sequence.strip().upper()
    if not _SEQUENCE.fullmatch(sequence):
        return None
    pieces: list[str] = []
    unplaced = ""
    for position, tag in modifications:
        if not tag or not 0 <= (position or 0) <= len(sequence) + 1:
            return None
        pieces = pieces or ["", *sequence, ""]
        if position is None:
            unplaced += f"[{tag}]"
            continue
        site = (N_TERM + sequence + C_TERM)[position]
        tag, step = _named(tag, site, position == 1, position == len(sequence))
        pieces[position + step] += f"[{tag}]"
    if not pieces:
        return sequence
    placed = "-".join(filter(None, (pieces[0], "".join(pieces[1:-1]), pieces[-1])))
    return f"{unplaced}?{placed}" if unplaced else placed


@lru_cache(maxsize=4096)
def _named(tag: str, site: str, is_first: bool, is_last: bool) -> tuple[str, int]:
    """A mass's name, and the step to its site: X!Tandem puts a terminus's on the residue."""
    if mass_shift(tag) is not None:
        for place, step in [(site, 0), *[(N_TERM, -1)] * is_first, *[(C_TERM, 1)] * is_last]:
            if entry := find_entry(tag, place):
                return entry.name, step
    return tag, 0


def with_fixed(
    matches: pl.DataFrame, fixed: Iterable[Fixed], labels: Iterable[Sequence[Fixed]] = ()
) -> pl.DataFrame:
    """In normal form, with `fixed` on every site that is free, and the best fitting of `labels`.

    Files also declare as fixed what holds for one of several searches only, such as a heavy
    label. So nothing is added that takes a peptide further from its precursor.
    """
    matches = matches.with_columns(normalise(matches["peptidoform"]))
    # The termini come last, when all that is left to explain is theirs.
    for each in sorted(set(fixed), key=lambda each: (each.terminus, each)):
        matches = _where_closer(matches, _added(matches["peptidoform"], [each]))
    unlabelled = matches["peptidoform"]
    for label in labels:
        matches = _where_closer(matches, _added(unlabelled, label), if_unknown=False)
    return matches


def _added(peptidoforms: pl.Series, fixed: Sequence[Fixed]) -> pl.Series:
    for tag, residues, terminus in fixed:
        letters = f"[{re.sub('[^A-Z]', '', residues) or ('A-Z' if terminus else '_')}]"
        free, site, replacement = {
            "": (rf"{letters}(?:[^*]|$)", rf"{NESTED_TAG}|({letters})(?!\[)", "{0}[{1}]"),
            N_TERM: (f"^{letters}", "^(.)", "[{1}]-{0}"),
            C_TERM: (rf"{letters}\**$", "(?s)^(.+)", "{0}-[{1}]"),
        }[terminus]
        lacks = peptidoforms.str.replace_all(NESTED_TAG, "*").str.contains(free)
        if (old := peptidoforms.filter(lacks).unique()).is_empty():
            continue

        def add(match: re.Match[str], replacement: str = replacement, tag: str = tag) -> str:
            return replacement.format(match[1], tag) if match[1] else match[0]

        pattern = re.compile(site)
        new = pl.Series([pattern.sub(add, text) for text in old])
        peptidoforms = peptidoforms.replace(old, normalise(new))
    return peptidoforms


def _where_closer(matches: pl.DataFrame, other: pl.Series, if_unknown: bool = True) -> pl.DataFrame:
    rows = other.ne_missing(matches["peptidoform"]).arg_true()
    if rows.is_empty():
        return matches
    changed = matches.select(
        "peptidoform", "charge", mz=pl.coalesce("precursor_mz", "calculated_mz")
    )
    changed = changed[rows]
    before, after = (
        np.abs(neutral_masses(changed["mz"], changed["charge"]) - peptide_masses(texts))
        for texts in (changed["peptidoform"], other[rows])
    )
    rows = rows.filter(np.where(np.isnan(before + after), if_unknown, after < before))
    return matches.with_columns(matches["peptidoform"].clone().scatter(rows, other[rows]))
