"""The runs of a dataset, each with the species and instrument that decide its partition."""

from functools import cache
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import UNKNOWN, instrument_key, tidy_name, tidy_species
from spectrafuse_assets.readers.dataset import Dataset
from spectrafuse_assets.readers.peak_files import (
    PEAK_FORMATS,
    named_run,
    peak_format,
    peak_reader,
    peak_stem,
    run_key,
)
from spectrafuse_assets.readers.qpx.columns import PsmColumns
from spectrafuse_assets.readers.qpx.metadata import RunFacts, RunTables, instrument_of
from spectrafuse_assets.readers.qpx.psms import run_instruments, run_names
from spectrafuse_assets.readers.scans.files import run_name
from spectrafuse_assets.readers.sdrf import Sdrf, SdrfRun, read_sdrf
from spectrafuse_assets.readers.source import SourceFile
from spectrafuse_assets.readers.wording import listed
from spectrafuse_assets.settings import Frozen, Settings


class Run(Frozen):
    source: int  # position in `Dataset.sources`
    name: str  # as in the reader's `run` column
    species: str
    instrument: str


def describe_runs(dataset: Dataset, settings: Settings) -> tuple[list[Run], list[str]]:
    """The runs, and warnings about what their metadata leaves open.

    Each value comes from the first to give one: what is forced, the run and sample files, the
    SDRF, the spectrum file itself, the default, `Unknown`.
    """
    sdrf_files = sdrf_paths(dataset, settings)
    sdrfs = [read_sdrf(path) for path in sdrf_files]
    tables = cache(RunTables)
    forced = _tidy(settings.force_species, settings.force_instrument)
    default = _tidy(settings.default_species, settings.default_instrument)
    runs: list[Run] = []
    notes: dict[str, list[str]] = {}
    uncovered, no_species, no_instrument = [], [], []
    for position, source in enumerate(dataset.sources):
        table = tables(tuple(source.run_files), tuple(source.sample_files))
        in_table = cache(lambda path=source.path: run_instruments(PsmColumns(path)))
        for name, file in _runs(source).items():
            rows = _sdrf_rows(sdrfs, name, file)
            known = _first([forced, table.find(name)])
            described = _first([known, *(RunFacts(r.species, r.instrument) for r in rows)])
            if sdrfs and not rows and (settings.sdrf or not all(described)):
                uncovered.append(name)
            # A peak file's header is read in any case, so that a wrong file fails early.
            own = instrument_of([peak_reader(file).instrument_name(file) or ""] if file else [])
            candidates = rows[0].instruments if rows and not known.instrument else []
            if source.format == "psm" and (candidates[1:] or not described.instrument):
                own = instrument_of(in_table().get(name, [])) or own
            instrument, note = _instrument(described.instrument, candidates, own)
            if note and not settings.skip_instrument:
                notes.setdefault(note, []).append(name)
            facts = _first([RunFacts(described.species, instrument), default])
            if file or source.format == "psm":
                no_species += [name] * (not facts.species)
                no_instrument += [name] * (not facts.instrument and not settings.skip_instrument)
            species, instrument = (value or UNKNOWN for value in facts)
            runs.append(Run(source=position, name=name, species=species, instrument=instrument))
    unknown = "these runs go under {0} {1}; name one with --sdrf or --default-{0}"
    notes = {
        f"{', '.join(path.name for path in sdrf_files)} does not cover these runs": uncovered,
        unknown.format("species", UNKNOWN): no_species,
        unknown.format("instrument", UNKNOWN): no_instrument,
        **notes,
        "these are in its folder but are not read; give them by name to add them": [
            path.name for path in dataset.ignored
        ],
    }
    warnings = [*(f"{note}: {listed(of)}" for note, of in notes.items() if of), *dataset.warnings]
    return runs, [f"{dataset.name}: {warning}" for warning in warnings]


def sdrf_paths(dataset: Dataset, settings: Settings) -> list[Path]:
    if not settings.sdrf:
        return dataset.sdrf_files
    path = Path(settings.sdrf).expanduser()
    if not path.is_file():
        raise InputError(f"{path}: no such SDRF file")
    return [path]


def _runs(source: SourceFile) -> dict[str, Path | None]:
    """Each with its peak file, if it has one."""
    if source.format in PEAK_FORMATS:
        return dict.fromkeys(_runs_in(source.path), source.path)
    runs: dict[str, Path | None] = dict.fromkeys(map(named_run, source.missing_runs))
    if source.format == "psm":
        runs |= {run: source.scan_files.get(run) for run in run_names(PsmColumns(source.path))}
    for path in source.scan_files.values():
        runs |= dict.fromkeys(map(peak_stem, _runs_in(path)), path)
    return runs


def _runs_in(path: Path) -> list[str]:
    is_mgf = peak_format(path.name) == "mgf"
    names: list[str] = peak_reader(path).run_names(path) if is_mgf else [run_name(path)]
    return names


def _sdrf_rows(sdrfs: list[Sdrf], run: str, file: Path | None) -> list[SdrfRun]:
    """A run that an MGF gathers may be listed under that file, and a copy under its original."""
    for name in (run, file.name if file else run, run_key(run)):
        if rows := [row for sdrf in sdrfs if (row := sdrf.find(name))]:
            return rows
    return []


def _instrument(
    described: str | None, in_sdrf: list[str], own: str | None
) -> tuple[str | None, str | None]:
    """The instrument, and what to say about it. The file decides between those of its SDRF."""
    same = [name for name in in_sdrf if own and instrument_key(name) == instrument_key(own)]
    if in_sdrf[1:]:
        chosen = same[0] if same else described
        why = "which their files name" if same else "since their files do not tell"
        return (
            chosen,
            f"the SDRF names {listed(in_sdrf)} for these runs; they go under {chosen!r}, {why}",
        )
    if in_sdrf and own and not same:
        return described, (
            f"these runs go under {described!r}, as the SDRF says, but their files name {own!r}; "
            "--force-instrument overrides both"
        )
    return described or own, None


def _tidy(species: str | None, instrument: str | None) -> RunFacts:
    return RunFacts(tidy_species(species or "") or None, tidy_name(instrument or "") or None)


def _first(facts: list[RunFacts]) -> RunFacts:
    return RunFacts(*(next(filter(None, values), None) for values in zip(*facts, strict=True)))
