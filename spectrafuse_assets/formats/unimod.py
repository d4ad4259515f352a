"""Finding a Unimod entry by any of the ways in which search engines write a modification."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from lxml import etree

from spectrafuse_assets.formats.masses import HYDROGEN, RESIDUES, WATER
from spectrafuse_assets.formats.vocabularies import psims_file

N_TERM = "n"
C_TERM = "c"

_MASS = re.compile(
    r"(?:CHEMMOD:|Obs:|U:)?(?P<mass>(?P<sign>[+-]?)(?=\.?[0-9])"
    r"[0-9]{0,6}(?:\.(?P<decimals>[0-9]{1,20}))?)",
    re.IGNORECASE,
)
# MaxQuant and Spectronaut add the site, and some tools add a score or a note after `|`.
_SUFFIX = re.compile(r" \([^()]*\)$|\|.*")

_ABBREVIATIONS = {
    "ac": "Acetyl",
    "cam": "Carbamidomethyl",
    "de": "Deamidated",
    "arg6": "Label:13C(6)",
    "arg10": "Label:13C(6)15N(4)",
    "lys4": "Label:2H(4)",
    "lys6": "Label:13C(6)",
    "lys8": "Label:13C(6)15N(2)",
    "ox": "Oxidation",
    "ph": "Phospho",
    "tmt10plex": "TMT6plex",
    "tmt11plex": "TMT6plex",
    "tmt16plex": "TMTpro",
    "tmt18plex": "TMTpro",
    "mod:00394": "Acetyl",
    "mod:00397": "Carbamidomethyl",
    "mod:00400": "Deamidated",
    "mod:00425": "Oxidation",
    "mod:00696": "Phospho",
    "mod:00719": "Oxidation",
}

# Many entries share a mass, so a shift is given a name only where a search means just one.
_USUAL_SITES = {
    "Acetyl": "nK",
    "Amidated": "c",
    "Ammonia-loss": "n",
    "Carbamidomethyl": "CU",
    "Carbamyl": "nK",
    "Carboxymethyl": "C",
    "Deamidated": "NQ",
    "Dehydrated": "nE",
    "Dimethyl": "nKR",
    "Dimethyl:2H(4)": "nK",
    "Dimethyl:2H(4)13C(2)": "nK",
    "Dimethyl:2H(6)13C(2)": "nK",
    "Formyl": "nK",
    "GG": "K",
    "Gln->pyro-Glu": "Q",
    "Label:13C(5)": "P",
    "Label:13C(5)15N(1)": "PV",
    "Label:13C(6)": "IKLR",
    "Label:13C(6)15N(1)": "IL",
    "Label:13C(6)15N(2)": "K",
    "Label:13C(6)15N(4)": "R",
    "Label:13C(9)": "FY",
    "Label:13C(9)15N(1)": "FY",
    "Label:15N(2)": "K",
    "Label:15N(4)": "R",
    "Label:2H(3)": "L",
    "Label:2H(4)": "K",
    "Methyl": "KR",
    "Methylthio": "C",
    "Nethylmaleimide": "C",
    "Oxidation": "MPW",
    "Phospho": "STY",
    "Propionamide": "C",
    "Pyro-carbamidomethyl": "C",
    "TMT": "nK",
    "TMT2plex": "nK",
    "TMT6plex": "nK",
    "TMTpro": "nK",
    "Trimethyl": "K",
    "iTRAQ4plex": "nK",
    "iTRAQ8plex": "nK",
}
# Engines round or cut the last digit, and their element masses differ a little.
_LEAST_TOLERANCE_DA = 0.0005
# With fewer, a mass is named only if no other usual one is near.
_DECIMALS_THAT_TELL = 2
# What the TPP's `M[147]` and `n[43]` hold besides the modification.
_SITE_MASSES = {**RESIDUES, N_TERM: HYDROGEN, C_TERM: WATER - HYDROGEN}
_LARGEST_LOSS_DA = 50


class Entry(NamedTuple):
    name: str
    accession: int
    mass: float


@lru_cache(maxsize=4096)
def find_entry(text: str, site: str = "") -> Entry | None:
    """By name or accession, or by mass on `site` (a residue, `N_TERM` or `C_TERM`).

    A mass without a sign is a shift, or the mass of the whole residue.
    """
    entries = _entries()
    if number := _MASS.fullmatch(text):
        mass, decimals = float(number["mass"]), len(number["decimals"] or "")
        shifts = [mass]
        if not number["sign"] and site in _SITE_MASSES:
            # `n[43]` is the TPP's acetyl, and not a shift by carbamyl.
            shifts.insert(0, mass - _SITE_MASSES[site])
        return next(filter(None, (_usual(shift, decimals, site) for shift in shifts)), None)
    for spelling in (text, _SUFFIX.sub("", text)):
        if entry := entries.get(spelling.lower().removeprefix("u:")):
            return entry
    return None


def entry_named(name: str) -> Entry:
    return _entries()[name.lower()]


def mass_shift(text: str) -> float | None:
    """The mass of a modification that is written as one, such as `+15.99` or `CHEMMOD:+15.99`."""
    number = _MASS.fullmatch(text)
    return float(number["mass"]) if number and number["sign"] else None


def is_mass(text: str) -> bool:
    return bool(_MASS.fullmatch(text))


def with_sign(text: str, site: str) -> str:
    """`+12.3` for a `12.3` that is too small to be the mass of the whole residue."""
    number = _MASS.fullmatch(text)
    if not number or number["sign"] or not number["decimals"]:
        return text
    is_shift = float(number["mass"]) < RESIDUES.get(site, 0) - _LARGEST_LOSS_DA
    return f"+{number['mass']}" if is_shift else text


def _usual(shift: float, decimals: int, site: str) -> Entry | None:
    is_exact = decimals >= _DECIMALS_THAT_TELL
    tolerance = max(10.0**-decimals * (1 if is_exact else 0.5), _LEAST_TOLERANCE_DA)
    usual = (entry_named(name) for name, at in _USUAL_SITES.items() if site in set(at))
    near = [entry for entry in usual if abs(entry.mass - shift) < tolerance]
    if not near or (near[1:] and not is_exact):
        return None
    return min(near, key=lambda entry: abs(entry.mass - shift))


@cache
def _entries() -> dict[str, Entry]:
    """By lower-case spelling."""
    names: dict[str, Entry] = {}
    synonyms: dict[str, set[Entry]] = {}
    for row in etree.fromstring(psims_file("unimod_tables.xml")).iter("{*}modifications_row"):
        name = row.get("ex_code_name") or row.get("code_name")
        entry = Entry(name.strip(), int(row.get("record_id")), float(row.get("mono_mass")))
        names[entry.name.lower()] = names[f"unimod:{entry.accession}"] = entry
        for synonym in (row.get("code_name"), row.get("full_name")):
            synonyms.setdefault(synonym.strip().lower(), set()).add(entry)
    return {
        **{text: found.pop() for text, found in synonyms.items() if text and len(found) == 1},
        **{text: names[name.lower()] for text, name in _ABBREVIATIONS.items()},
        **names,
    }
