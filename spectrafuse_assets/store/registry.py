"""Registered datasets: what a partition key stands for."""

from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import safe_name
from spectrafuse_assets.settings import Frozen, Options
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.home import Home


class Registration(Frozen):
    name: str
    location: str  # an absolute path, or a place to download from
    options: Options


def check_name(name: str) -> None:
    # Dagster's limits on partition keys.
    if not name.strip() or not name.isprintable() or "..." in name:
        raise InputError(
            f"{name!r} cannot name a dataset: it is empty, or holds a control character or '...'. "
            "Rename the folder, or use --dataset-name."
        )


def register(home: Home, name: str, location: str, options: Options) -> None:
    """Replaces an earlier registration of the name."""
    check_name(name)
    save(_path(home, name), Registration(name=name, location=location, options=options))


def registration(home: Home, name: str) -> Registration:
    found = load(_path(home, name), Registration)
    if found is None:
        raise InputError(
            f"dataset {name!r} is not registered in {home.root}. Run `spectrafuse add PATH`, "
            "and set SPECTRAFUSE_HOME to the output folder."
        )
    return found


def registered_names(home: Home) -> list[str]:
    found = (load(path, Registration) for path in home.datasets.glob("*.json"))
    return sorted(each.name for each in found if each)


def _path(home: Home, name: str) -> Path:
    return home.datasets / f"{safe_name(name)}.json"
