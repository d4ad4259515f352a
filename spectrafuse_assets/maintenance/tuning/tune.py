"""Tunes the cut on a DB, or on datasets that are read into a throwaway one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from spectrafuse_assets.clustering.scoring import fallback_warning
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.maintenance.tuning.curve import Point, measure
from spectrafuse_assets.maintenance.tuning.sampling import choose_ranges, precursors
from spectrafuse_assets.settings import Options, Settings, environment_options, parse
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.round import describe_inputs, run_round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.registry import register
from spectrafuse_assets.store.snapshot import Snapshot

# The options that act after reading, and so also on a DB.
SCORING_OPTIONS = (
    "scorer",
    "maracluster_precursor_tolerance",
    "maracluster_pvalue_threshold",
    "threads",
)
# The throwaway DB only holds the spectra: at this cut next to no pair is scored.
_ONLY_STORE = {
    "scorer": "p-value",
    "cluster_threshold": 200,
    "engine": "native",
    "existing_cluster_db": None,
    "scheduler": None,
    "publish": False,
}
_WHY_NOT = (
    "A cluster is judged by whether its members were identified as the same peptide. Tune on an "
    "identified dataset from the same kind of instrument, and use that cut."
)


class Tuning(NamedTuple):
    scorer: str
    total_spectra: int
    spectra: int  # those that were clustered: all, or a sample
    ions: int
    points: list[Point]
    warnings: list[str]


def tune_datasets(located: Mapping[str, str], options: Options, most: int) -> Tuning:
    """As `run --one-round` would cluster them into a new DB."""
    chosen = environment_options(Settings) | options
    scoring = {name: chosen[name] for name in SCORING_OPTIONS if name in chosen}
    with throwaway_database(located, options) as (snapshot, warnings):
        return _tune(snapshot, parse(Settings, scoring), most, warnings)


def tune_database(snapshot: Snapshot, options: Options, most: int) -> Tuning:
    """As `recluster` would. What is not given is the DB's own setting."""
    root = snapshot.home.root
    if not snapshot.partitions():
        raise InputError(f"{root} holds no spectra yet: give a PATH to tune on")
    if not snapshot.partitions(Kind.IDENTIFIED):
        raise InputError(f"cannot judge the DB in {root}: it has no identifications. {_WHY_NOT}")
    if reading := [name for name in options if name not in SCORING_OPTIONS]:
        raise InputError(
            f"--{reading[0].replace('_', '-')} acts while datasets are read, so it needs a PATH"
        )
    stored = snapshot.manifest.settings[Kind.IDENTIFIED]
    from_environment = environment_options(Settings)
    chosen = {name: from_environment[name] for name in SCORING_OPTIONS if name in from_environment}
    return _tune(snapshot, parse(Settings, stored.overridden(chosen | options)), most, [])


@contextmanager
def throwaway_database(
    located: Mapping[str, str], options: Options
) -> Iterator[tuple[Snapshot, list[str]]]:
    """The identified ones of these datasets, read just as `run` reads them, and the warnings."""
    with TemporaryDirectory(prefix="spectrafuse-tune-") as folder:
        home = Home.create(Path(folder))
        for name, location in located.items():
            register(home, name, location, options | _ONLY_STORE)
        kinds = {each.dataset.name: each.kind for each in describe_inputs(Batch(home, [*located]))}
        names = [name for name, kind in kinds.items() if kind is Kind.IDENTIFIED]
        others = ", ".join(name for name in kinds if name not in names)
        if not names:
            raise InputError(f"cannot judge {others}: there are no identifications. {_WHY_NOT}")
        warnings = [f"left out, for lack of identifications: {others}"] if others else []
        outcome = run_round(Batch(home, names))
        warnings += [warning for each in outcome.datasets for warning in each.warnings]
        yield Snapshot.head(home), warnings


def _tune(snapshot: Snapshot, settings: Settings, most: int, warnings: list[str]) -> Tuning:
    mz = precursors(snapshot.views(Kind.IDENTIFIED))
    members = sum(each.figures.members for each in snapshot.partitions(Kind.IDENTIFIED))
    if not len(mz):
        raise InputError(
            f"cannot judge the DB in {snapshot.home.root}: its members were adopted from a DB "
            "that holds no spectra of theirs. Give the datasets as PATH."
        )
    if members > len(mz):
        warnings.append(f"{members - len(mz):,} adopted members have no spectra, and are left out")
    tally = measure(snapshot, settings, choose_ranges(mz, most))
    if not tally.spectra:  # all ranges lie inside groups that start before them
        tally = measure(snapshot, settings, choose_ranges(mz, len(mz)))
    if warning := fallback_warning(tally.fallbacks):
        warnings.append(warning)
    return Tuning(settings.scorer, len(mz), tally.spectra, tally.ions, tally.points(), warnings)
