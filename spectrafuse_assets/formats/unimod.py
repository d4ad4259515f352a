"""Finding a Unimod entry by any of the ways in which search engines write a modification."""

import gzip
import importlib.util
import re
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from lxml import etree

from spectrafuse_assets.errors import SpectraFuseError

N_TERM = "n"
C_TERM = "c"

_MASS = re.compile(r"(?:CHEMMOD:|Obs:|U:)?([+-][0-9]{1,6}(?:\.([0-9]{1,20}))?)", re.IGNORECASE)
# MaxQuant and Spectronaut add the site, and some tools add a score or a note after `|`.
_SUFFIX = re.compile(r" \([^()]*\)$|\|.*")

_ABBREVIATIONS = {
    "ac": "Acetyl",
    "cam": "Carbamidomethyl",
    "de": "Deamidated",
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
    "Carbamidomethyl": "C",
    "Carbamyl": "nK",
    "Deamidated": "NQ",
    "GG": "K",
    "Gln->pyro-Glu": "Q",
    "Oxidation": "MPW",
    "Phospho": "STY",
    "TMT6plex": "nK",
    "TMTpro": "nK",
    "iTRAQ4plex": "nK",
}
# Engines round or cut the last digit, and their element masses differ a little.
_LEAST_TOLERANCE_DA = 0.0005
_LEAST_DECIMALS = 2


class Entry(NamedTuple):
    name: str
    accession: int
    mass: float


@lru_cache(maxsize=4096)
def find_entry(text: str, site: str = "") -> Entry | None:
    """By name or accession, or by mass shift on `site` (a residue, `N_TERM` or `C_TERM`)."""
    entries = _entries()
    if shift := _MASS.fullmatch(text):
        decimals = len(shift[2] or "")
        tolerance = max(10.0**-decimals, _LEAST_TOLERANCE_DA)
        usual = (entries[name.lower()] for name, at in _USUAL_SITES.items() if site in set(at))
        near = [entry for entry in usual if abs(entry.mass - float(shift[1])) < tolerance]
        return near[0] if len(near) == 1 and decimals >= _LEAST_DECIMALS else None
    for spelling in (text, _SUFFIX.sub("", text)):
        if entry := entries.get(spelling.lower().removeprefix("u:")):
            return entry
    return None


def mass_shift(text: str) -> float | None:
    """The mass of a modification that is written as one, such as `+15.99` or `CHEMMOD:+15.99`."""
    shift = _MASS.fullmatch(text)
    return float(shift[1]) if shift else None


@cache
def _entries() -> dict[str, Entry]:
    """By lower-case spelling. Importing psims takes seconds, so only its data file is read."""
    package = importlib.util.find_spec("psims")
    if package is None or package.origin is None:
        raise SpectraFuseError("psims, which ships Unimod, is not installed")
    path = Path(package.origin).parent / "controlled_vocabulary/vendor/unimod_tables.xml.gz"
    names: dict[str, Entry] = {}
    synonyms: dict[str, set[Entry]] = {}
    for row in etree.fromstring(gzip.decompress(path.read_bytes())).iter("{*}modifications_row"):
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
