"""From the paths and accessions that a user gives to datasets on this machine."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.intake.downloads import Download
from spectrafuse_assets.intake.remote import COLLECTION, is_remote, remote_location
from spectrafuse_assets.readers.dataset import find_datasets
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import check_name, registration


def locate_datasets(paths: Sequence[str], dataset_name: str | None) -> dict[str, str]:
    """Each dataset's location, by its name."""
    located: dict[str, str] = {}
    for text in paths:
        remote = None if Path(text).exists() else remote_location(text)
        if remote:
            found = [(dataset_name or remote[0], remote[1])]
        else:
            found = [(name, str(path)) for name, path in find_datasets(Path(text), dataset_name)]
        for name, location in found:
            check_name(name)
            if located.setdefault(name, location) != location:
                raise InputError(
                    f"{located[name]} and {location} would both be dataset {name!r}. Put the "
                    "files of one dataset in one folder, or run them apart with --dataset-name."
                )
    return located


def local_path(home: Home, name: str, identified: bool | None = None) -> Path:
    """Where a registered dataset's files lie. A remote one is downloaded first."""
    known = registration(home, name)
    if not is_remote(known.location):
        return Path(known.location)
    # The HTTP client is slow to import, and most datasets are local.
    from spectrafuse_assets.intake.pride.fetch import download

    spectra_only = identified is False
    return download(
        known.location, home.downloads, spectra_only=spectra_only, max_size_gb=known.max_size_gb
    )


def forget_download(home: Home, name: str) -> int:
    """Delete whatever was downloaded for a dataset, whole or not. Returns the bytes freed."""
    # By name as well, since the dataset may have been run from a local copy since.
    texts = [name, f"{COLLECTION}:{name}"]
    with suppress(InputError):
        texts.append(registration(home, name).location)
    places = {
        Download.of(home.downloads, remote[1], spectra_only=spectra_only)
        for remote in filter(None, map(remote_location, texts))
        for spectra_only in (False, True)
    }
    return sum(place.delete() for place in places)
