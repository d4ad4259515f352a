"""Which partitions of a DB a command uses."""

import shlex
from collections.abc import Callable

import polars as pl

from spectrafuse_assets.errors import InputError, StoreError
from spectrafuse_assets.formats.names import instrument_key, species_key
from spectrafuse_assets.library.options import Scope
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView


def partitions_in(scope: Scope, snapshot: Snapshot, kind: Kind) -> list[PartitionView]:
    stored = sorted(snapshot.views(kind), key=lambda view: view.partition.key)
    if not stored:
        raise StoreError(f"{snapshot.home.root} has no {kind.label} clusters")
    of_species = _named(stored, "species", scope.species, species_key)
    of_instrument = _named(stored, "instrument", scope.instrument, instrument_key)
    if chosen := [view for view in of_species if view in of_instrument]:
        return chosen
    raise InputError(f"{snapshot.home.root} has no clusters of that species on that instrument")


def simulated_warnings(snapshot: Snapshot, used: list[PartitionView]) -> list[str]:
    """One, where these partitions hold simulated spectra and the DB also holds real ones."""
    datasets, history = snapshot.manifest.datasets, snapshot.manifest.history
    simulated = {each.name for each in datasets if each.simulated}
    has_real = any(not each.simulated for each in datasets) or any(r.adopted_from for r in history)
    if not simulated or not has_real:
        return []
    held = pl.concat(view.members().select("dataset") for view in used).unique()
    names = sorted(simulated & set(held.collect(engine="streaming")["dataset"]))
    if not names:
        return []
    return [
        f"the DB mixes real and simulated data, and this library holds the simulated "
        f"{', '.join(names)}. Remove them with `spectrafuse withdraw {shlex.join(names)}`, build "
        "the real data in another --outdir, or choose the real data with --species."
    ]


def _named(
    stored: list[PartitionView], field: str, wanted: list[str], key: Callable[[str], str]
) -> list[PartitionView]:
    """A name that the DB does not hold is refused, since it is most likely mistyped."""
    names = [getattr(view.partition, field) for view in stored]
    for name in wanted:
        if key(name) not in map(key, names):
            known = ", ".join(map(repr, sorted(set(names) - {""}))) or "none"
            raise InputError(f"the DB has no {field} {name!r}; it has {known}")
    keys = set(map(key, wanted or names))
    return [view for view, name in zip(stored, names, strict=True) if key(name) in keys]
