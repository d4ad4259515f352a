"""Names of species and instruments: which spellings mean the same."""

import re

UNKNOWN = "Unknown"
SIMULATED_SPECIES = "Simulated species"

# `(human)` is a common name. `(strain K12)` or `(H1N1)` tells organisms apart, so it stays.
_COMMON_NAME = re.compile(
    r"(?<=\S)\s*\((?!(?:strain|isolate|subsp|serotype|serovar|var)\b)[^()\d]*\)", re.IGNORECASE
)


def tidy_name(name: str) -> str:
    return " ".join(name.split())


def name_key(name: str) -> str:
    return "".join(name.split()).casefold()


def instrument_key(instrument: str) -> str:
    """Equal for all names of one instrument model."""
    return name_key(instrument)


def tidy_species(species: str) -> str:
    """Without common names; several organisms sorted and joined by `; `."""
    names = {tidy_name(_COMMON_NAME.sub("", name)) for name in species.split(";")} - {""}
    by_key = {name_key(name): name for name in sorted(names, reverse=True)}
    return "; ".join(by_key[key] for key in sorted(by_key))


def species_key(species: str) -> str:
    return name_key(tidy_species(species))
