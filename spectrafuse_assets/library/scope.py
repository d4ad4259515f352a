"""Which partitions of a DB a command uses."""

from collections.abc import Callable

from spectrafuse_assets.errors import InputError, StoreError
from spectrafuse_assets.formats.names import name_key, species_key
from spectrafuse_assets.library.options import Scope
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView


def partitions_in(scope: Scope, snapshot: Snapshot, kind: Kind) -> list[PartitionView]:
    stored = sorted(snapshot.views(kind), key=lambda view: view.partition.key)
    if not stored:
        raise StoreError(f"{snapshot.home.root} has no {kind.label} clusters")
    of_species = _named(stored, "species", scope.species, species_key)
    of_instrument = _named(stored, "instrument", scope.instrument, name_key)
    if chosen := [view for view in of_species if view in of_instrument]:
        return chosen
    raise InputError(f"{snapshot.home.root} has no clusters of that species on that instrument")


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
