"""The runs of a dataset, each with the species and instrument that decide its partition."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import UNKNOWN, tidy_name, tidy_species
from spectrafuse_assets.readers.dataset import Dataset, SourceFile
from spectrafuse_assets.readers.qpx.columns import PsmColumns
from spectrafuse_assets.readers.qpx.metadata import RunFacts, RunTables, instrument_of
from spectrafuse_assets.readers.qpx.psms import run_instruments, run_names
from spectrafuse_assets.readers.scans.files import run_name
from spectrafuse_assets.readers.sdrf import read_sdrf
from spectrafuse_assets.readers.spectra import scan_reader
from spectrafuse_assets.settings import Frozen, Settings

_NAMES_SHOWN = 5


class Run(Frozen):
    source: int  # position in `Dataset.sources`
    name: str  # as in the reader's `run` column
    species: str
    instrument: str


def describe_runs(dataset: Dataset, settings: Settings) -> tuple[list[Run], list[str]]:
    """The runs, and warnings about what their metadata leaves open.

    Each value comes from the first to give one: the run and sample files, the SDRF, the
    spectrum file itself, the default, `Unknown`.
    """
    sdrf_files = sdrf_paths(dataset, settings)
    sdrfs = [read_sdrf(path) for path in sdrf_files]
    tables = cache(RunTables)
    default_species = tidy_species(settings.default_species or "") or UNKNOWN
    default_instrument = tidy_name(settings.default_instrument or "") or UNKNOWN
    runs, uncovered = [], []
    for position, source in enumerate(dataset.sources):
        table = tables(tuple(source.run_files), tuple(source.sample_files))
        facts = {}
        for name in _run_names(source):
            rows = [row for sdrf in sdrfs if (row := sdrf.find(name))]
            facts[name] = _first(
                [table.find(name), *(RunFacts(r.species, r.instrument) for r in rows)]
            )
            if sdrfs and not rows and (settings.sdrf or not all(facts[name])):
                uncovered.append(name)
        # A spectrum file's header is read in any case, so that a wrong file fails early.
        needed = source.format != "psm" or not all(known.instrument for known in facts.values())
        own = _own_instruments(source) if needed else {}
        runs += [
            Run(
                source=position,
                name=name,
                species=known.species or default_species,
                instrument=known.instrument or own.get(name) or default_instrument,
            )
            for name, known in facts.items()
        ]
    notes = {
        f"{', '.join(path.name for path in sdrf_files)} does not cover these runs": uncovered,
        f"these runs go under species {UNKNOWN}; name one with --sdrf or --default-species": [
            run.name for run in runs if run.species == UNKNOWN and not settings.default_species
        ],
        f"these runs go under instrument {UNKNOWN}; name one with --sdrf or --default-instrument": [
            run.name
            for run in runs
            if run.instrument == UNKNOWN
            and not (settings.default_instrument or settings.skip_instrument)
        ],
        "these are in its folder but are not read; give them by name to add them": [
            path.name for path in dataset.ignored
        ],
    }
    return runs, [f"{dataset.name}: {note}: {_listed(of)}" for note, of in notes.items() if of]


def sdrf_paths(dataset: Dataset, settings: Settings) -> list[Path]:
    if not settings.sdrf:
        return dataset.sdrf_files
    path = Path(settings.sdrf).expanduser()
    if not path.is_file():
        raise InputError(f"{path}: no such SDRF file")
    return [path]


def _run_names(source: SourceFile) -> list[str]:
    if source.format == "psm":
        return run_names(PsmColumns(source.path))
    return [run_name(source.path)]


def _own_instruments(source: SourceFile) -> dict[str, str | None]:
    if source.format == "psm":
        named = run_instruments(PsmColumns(source.path))
    else:
        named = {run_name(source.path): [scan_reader(source).instrument_name(source.path) or ""]}
    return {run: instrument_of(names) for run, names in named.items()}


def _first(facts: list[RunFacts]) -> RunFacts:
    return RunFacts(*(next(filter(None, values), None) for values in zip(*facts, strict=True)))


def _listed(names: Iterable[str]) -> str:
    distinct = sorted(set(names))
    more = f" and {len(distinct) - _NAMES_SHOWN:,} more" if distinct[_NAMES_SHOWN:] else ""
    return ", ".join(map(repr, distinct[:_NAMES_SHOWN])) + more
