"""PSI-MOD's terms, as Unimod's entries or else as masses."""

import re
from functools import cache

from spectrafuse_assets.formats.unimod import find_entry
from spectrafuse_assets.formats.vocabularies import psims_file

_SAME_MASS_DA = 0.001


def psi_mod(text: str) -> str | float | None:
    """For an accession such as `MOD:00046`, or a name: Unimod's name, else the mass shift."""
    term = _terms().get(text.strip().lower(), "")
    stated = re.search(r'^xref: DiffMono: "(-?[0-9.]+)"', term, re.MULTILINE)
    mass = float(stated[1]) if stated else None
    # A term cites an entry that is merely related, too; then their masses differ.
    for cited in re.findall(r"Unimod:[0-9]+", term):
        entry = find_entry(cited)
        if entry and (mass is None or abs(entry.mass - mass) < _SAME_MASS_DA):
            return entry.name
    return mass


@cache
def _terms() -> dict[str, str]:
    """By accession and by name."""
    obo = psims_file("psi-mod.obo").decode().replace("\r", "")
    found = re.finditer(r"\[Term\]\nid: (.+)\nname: (.+)\n((?:.+\n)+)", obo)
    return {key.lower(): term[3] for term in found for key in term.group(1, 2)}
