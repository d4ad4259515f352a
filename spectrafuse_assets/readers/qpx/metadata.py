"""The species and instrument of each run, from QPX's run and sample files."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import name_key, tidy_species
from spectrafuse_assets.readers.qpx.files import prefix_of
from spectrafuse_assets.readers.qpx.parquet import read_batches, read_schema
from spectrafuse_assets.readers.sdrf import run_stem, term_name

_RUN_NAMES = ("run_file_name", "reference_file_name", "file_name")


class RunFacts(NamedTuple):
    species: str | None = None
    instrument: str | None = None


class RunTables:
    """Where several files describe a run, the first to give a value counts."""

    def __init__(self, run_files: Sequence[Path], sample_files: Sequence[Path]) -> None:
        samples = {path: _rows(path, ["organism"], "sample_accession") for path in sample_files}
        self._by_name: dict[str, RunFacts] = {}
        for path in run_files:
            # Sample names such as `Sample 1` mean nothing outside their own project.
            own = [file for file in samples if prefix_of(file) == prefix_of(path)] or list(samples)
            rows = [row for file in own for row in samples[file]]
            organisms = _organisms_by(rows, "sample_accession")
            only = _only_species(rows)
            for row in _rows(path, _RUN_NAMES, "instrument", "samples"):
                named = [o for name in _names(row.get("samples")) for o in organisms.get(name, [])]
                facts = RunFacts(_species(named), instrument_of(_names(row.get("instrument"))))
                for column in _RUN_NAMES:
                    self._add(row.get(column), facts._replace(species=facts.species or only))
        rows = [row for table in samples.values() for row in table]
        for name, found in _organisms_by(rows, "run_file_name").items():
            self._add(name, RunFacts(_species(found)))
        self._unlisted = RunFacts(None if self._by_name else _only_species(rows))
        self._by_stem = {run_stem(name).casefold(): f for name, f in self._by_name.items()}

    def find(self, run: str) -> RunFacts:
        """A run is found with or without its file type."""
        return self._by_name.get(run) or self._by_stem.get(run_stem(run).casefold(), self._unlisted)

    def _add(self, name: object, facts: RunFacts) -> None:
        if name:
            known = self._by_name.get(str(name), RunFacts())
            self._by_name[str(name)] = RunFacts(
                known.species or facts.species, known.instrument or facts.instrument
            )


def instrument_of(cells: Iterable[str]) -> str | None:
    """One name for a run: several are sorted and joined, as organisms are."""
    names = sorted(filter(None, map(term_name, cells)), reverse=True)
    by_key = {name_key(name): name for name in names}
    return "; ".join(by_key[key] for key in sorted(by_key)) or None


def _rows(path: Path, one_of: Sequence[str], *others: str) -> list[dict[str, Any]]:
    present = read_schema(path).names
    if not set(one_of) & set(present):
        raise InputError(f"{path} has no column {one_of[0]}")
    columns = [name for name in present if name in (*one_of, *others, "run_file_name")]
    return [row for batch in read_batches(path, columns) for row in batch.to_pylist()]


def _names(value: object) -> list[str]:
    """The names in a text, a struct, or a list of either."""
    if isinstance(value, list):
        return [name for item in value for name in _names(item)]
    if isinstance(value, dict):
        return _names(value.get("sample_accession") or value.get("name"))
    return [] if value is None else [str(value)]


def _organisms_by(samples: list[dict[str, Any]], column: str) -> dict[str, list[str]]:
    organisms: dict[str, list[str]] = {}
    for row in samples:
        for name in _names(row.get(column)):
            organisms.setdefault(name, []).extend(_names(row["organism"]))
    return organisms


def _species(cells: Iterable[str]) -> str | None:
    parts = (part for cell in cells for part in ([cell] if "=" in cell else cell.split(";")))
    return tidy_species(";".join(filter(None, map(term_name, parts)))) or None


def _only_species(samples: list[dict[str, Any]]) -> str | None:
    """Where all samples agree, a run needs no link to one of them."""
    species = {_species(_names(row["organism"])) or "" for row in samples}
    return min(species) or None if len(set(map(name_key, species))) == 1 else None
