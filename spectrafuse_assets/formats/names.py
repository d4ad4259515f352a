"""Names of species and instruments: which spellings mean the same."""

import re
from functools import cache

from spectrafuse_assets.formats.vocabularies import psims_file

UNKNOWN = "Unknown"
SIMULATED_SPECIES = "Simulated species"
# In the metadata of the files that the simulator writes.
SIMULATOR = "SpectraFuse simulator"

_INSTRUMENT_MODEL = "MS:1000031"
# `(human)` is a common name. `(strain K12)` or `(H1N1)` tells organisms apart, so it stays.
_COMMON_NAME = re.compile(
    r"(?<=\S)\s*\((?!(?:strain|isolate|subsp|serotype|serovar|var)\b)[^()\d]*\)", re.IGNORECASE
)


def tidy_name(name: str) -> str:
    return " ".join(name.split())


def name_key(name: str) -> str:
    return "".join(name.split()).casefold()


def instrument_key(instrument: str) -> str:
    """Equal for all names that PSI-MS lists for one instrument model."""
    keys = (name_key(name) for name in instrument.split(";"))
    return ";".join(sorted({_instrument_synonyms().get(key, key) for key in keys}))


@cache
def _instrument_synonyms() -> dict[str, str]:
    """From the key of each exact synonym to that of the model's name."""
    terms = psims_file("psi-ms.obo").decode().split("[Term]\nid: ")
    by_accession = {term.partition("\n")[0]: term for term in terms}

    def is_model(accession: str) -> bool:
        parents = re.findall(r"\nis_a: (\S+)", by_accession.get(accession, ""))
        return accession == _INSTRUMENT_MODEL or any(map(is_model, parents))

    return {
        name_key(synonym): name_key(re.findall(r"\nname: (.*)", term)[0])
        for accession, term in by_accession.items()
        if '" EXACT' in term and is_model(accession)
        for synonym in re.findall(r'\nsynonym: "(.*)" EXACT', term)
    }


def tidy_species(species: str) -> str:
    """Without common names; several organisms sorted and joined by `; `."""
    names = {tidy_name(_COMMON_NAME.sub("", name)) for name in species.split(";")} - {""}
    by_key = {name_key(name): name for name in sorted(names, reverse=True)}
    return "; ".join(by_key[key] for key in sorted(by_key))


def species_key(species: str) -> str:
    return name_key(tidy_species(species))
