"""Registered datasets: what a partition key stands for."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from spectrafuse_assets.errors import InputError, StoreError
from spectrafuse_assets.formats.files import safe_name
from spectrafuse_assets.settings import Frozen, Options
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.home import Home


class Registration(Frozen):
    name: str
    location: str  # an absolute path, or a place to download from
    options: Options
    # A sensor's limit on the download, which may be known only once its run has begun.
    max_size_gb: float | None = None


class _Saved(Registration):
    """From version 2, a location inside the output folder is relative, and starts with `./`."""

    version: int = 1


def check_name(name: str) -> None:
    # Dagster's limits on partition keys.
    if not name.strip() or not name.isprintable() or "..." in name:
        raise InputError(
            f"{name!r} cannot name a dataset: it is empty, or holds a control character or '...'. "
            "Rename the folder, or use --dataset-name."
        )


def register(
    home: Home, name: str, location: str, options: Options, max_size_gb: float | None = None
) -> None:
    """Replaces an earlier registration of the name."""
    check_name(name)
    with suppress(StoreError):  # a damaged registration is just replaced
        if (other := load(_path(home, name), _Saved)) and other.name != name:
            raise InputError(
                f"datasets {other.name!r} and {name!r} would share their files, since the file "
                f"system of {home.root} does not tell the two names apart. Use --dataset-name."
            )
    location = _relative(home, location)
    saved = _Saved(
        name=name, location=location, options=options, max_size_gb=max_size_gb, version=2
    )
    save(_path(home, name), saved)


def registration(home: Home, name: str) -> Registration:
    found = load(_path(home, name), _Saved)
    if found is None or found.name != name:
        raise InputError(
            f"dataset {name!r} is not registered in {home.root}. Run `spectrafuse add PATH`, "
            "and set SPECTRAFUSE_HOME to the output folder."
        )
    fields = found.model_dump(exclude={"version"}) | {"location": _absolute(home, found)}
    return Registration.model_validate(fields)


def registered_names(home: Home) -> list[str]:
    return sorted(each.name for each in _all(home))


def former_root(home: Home) -> Path | None:
    """Where the output folder was, if it has moved since it kept absolute locations."""
    return next(filter(None, (_former_root(home, each) for each in _all(home))), None)


def _all(home: Home) -> Iterator[_Saved]:
    return filter(None, (load(path, _Saved) for path in sorted(home.datasets.glob("*.json"))))


def _relative(home: Home, location: str) -> str:
    for root in (home.root, home.root.resolve()):
        if Path(location).is_relative_to(root):
            return f"./{Path(location).relative_to(root).as_posix()}"
    return location


def _absolute(home: Home, saved: _Saved) -> str:
    if saved.location.startswith("./"):
        return str(home.root / saved.location)
    if root := _former_root(home, saved):
        return str(home.root / Path(saved.location).relative_to(root))
    return saved.location


def _former_root(home: Home, saved: _Saved) -> Path | None:
    """The folder that held the dataset as this one does now, and is an output folder or gone."""
    path = Path(saved.location)
    if saved.version > 1 or not path.is_absolute() or path.is_relative_to(home.root):
        return None
    # Not its own parent: a name alone is too little to go by.
    for root in reversed(path.parents[1:]):
        was_output = os.path.exists(Home(root).marker) or not os.path.exists(root)  # noqa: PTH110
        if was_output and (home.root / path.relative_to(root)).exists():
            return root
    return None


def _path(home: Home, name: str) -> Path:
    return home.datasets / f"{safe_name(name)}.json"
