"""Downloading a dataset: its folder appears only when every file in it is whole."""

import csv
import logging
import re
import shutil
from pathlib import Path

from filelock import FileLock

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path, safe_name, sync
from spectrafuse_assets.formats.names import name_key, tidy_name, tidy_species
from spectrafuse_assets.intake.pride.archive import Archive, Project
from spectrafuse_assets.intake.pride.client import Client, NotFound, RemoteError, RemoteFile
from spectrafuse_assets.intake.pride.collection import Collection
from spectrafuse_assets.intake.pride.selection import is_mzml
from spectrafuse_assets.intake.pride.transfer import transfer
from spectrafuse_assets.intake.remote import ARCHIVE, COLLECTION, remote_location
from spectrafuse_assets.intake.watch import WatchSettings, watch_settings
from spectrafuse_assets.readers import sdrf

_SUFFIXES = re.compile(r"(?<=.)(-msnet)?(\.[a-z]{1,8}){1,2}$", re.IGNORECASE | re.ASCII)

_log = logging.getLogger(__name__)


def download(location: str, folder: Path) -> Path:
    """Fetch a dataset under `folder`, and return its project folder once every file is whole.

    It resumes where an earlier call stopped, and needs no network once it has succeeded.
    """
    if (parsed := remote_location(location)) is None:
        raise InputError(f"{location} names no PRIDE project and no MSNet dataset")
    name, location = parsed
    source = location.partition(":")[0]
    whole = folder / source / safe_name(name)
    if whole.is_dir():
        return whole
    settings = watch_settings()
    whole.parent.mkdir(parents=True, exist_ok=True)
    partial = whole.with_name(f".{whole.name}.partial")
    with FileLock(whole.with_name(f".{whole.name}.lock")):
        if not whole.is_dir():
            with Client(settings.http_backoff_seconds) as client:
                fetch = _fetch_project if source == ARCHIVE else _fetch_collection_folder
                fetch(client, settings, name, partial)
            partial.rename(whole)
            sync(whole.parent)
    return whole


def _fetch_project(client: Client, settings: WatchSettings, accession: str, folder: Path) -> None:
    archive = Archive(client, settings)
    try:
        project = archive.project(accession)
    except NotFound:
        raise InputError(f"{accession} is no local path and no public PRIDE project") from None
    files, file_count = archive.files(accession)
    if not files:
        raise InputError(
            f"{accession} has no QPX or mzML file among the {file_count} that PRIDE lists. "
            f"If it is in the MSNet collection, name it as {COLLECTION}:{accession}."
        )
    names = _fetch_files(client, files, folder)
    if not any(sdrf.is_sdrf(Path(name)) for name in names):
        _write_sdrf(project, [name for name in names if is_mzml(name)], folder)


def _fetch_collection_folder(
    client: Client, settings: WatchSettings, name: str, folder: Path
) -> None:
    collection = Collection(client, settings)
    try:
        files, _ = collection.files(name)
    except NotFound:
        alike = [other for other in collection.folders() if name.casefold() in other.casefold()]
        if name in alike:
            raise
        hint = f" It has {', '.join(alike)}." if alike else ""
        raise InputError(f"The MSNet collection has no folder {name}.{hint}") from None
    if not files:
        raise InputError(f"The MSNet folder {name} has no PSM file")
    _fetch_files(client, files, folder)


def _fetch_files(client: Client, files: list[RemoteFile], folder: Path) -> list[str]:
    """Leave exactly these files in `folder`, and return their names there."""
    folder.mkdir(exist_ok=True)
    by_name = {_local_name(file.name): file for file in files}
    held = sum(path.stat().st_size for path in folder.iterdir())
    needed = sum(file.size_bytes or 0 for file in files) - held
    if needed > (free := shutil.disk_usage(folder).free):
        raise RemoteError(
            f"{folder.parent} has {free / 1e9:.1f} GB free, "
            f"and the download needs {needed / 1e9:.1f} GB"
        )
    for name, file in by_name.items():
        if not (folder / name).exists():
            try:
                transfer(client, file, folder / name)
            except NotFound:
                if not file.url_is_guessed:
                    raise
                _log.warning("PRIDE has a checksum of %s, but not the file", file.name)
    for path in list(folder.iterdir()):
        if path.name not in by_name:
            path.unlink()
    return [name for name in by_name if (folder / name).exists()]


def _local_name(remote_name: str) -> str:
    """One path component, which keeps the suffixes that tell the file's type."""
    match = _SUFFIXES.search(remote_name)
    end = match.start() if match else len(remote_name)
    return safe_name(remote_name[:end]) + remote_name[end:]


def _write_sdrf(project: Project, file_names: list[str], folder: Path) -> None:
    """A project's only organism, or only instrument, is that of each of its runs."""
    species = _only([tidy_species(name) for name in project.organisms])
    instrument = _only([tidy_name(name) for name in project.instruments])
    if not file_names or not (species or instrument):
        return
    with (
        atomic_path(folder / f"{project.accession}.sdrf.tsv", durable=True) as path,
        path.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow([sdrf.ORGANISM, sdrf.INSTRUMENT, sdrf.DATA_FILE])
        writer.writerows([species, instrument, name] for name in file_names)


def _only(names: list[str]) -> str:
    return names[0] if len({name_key(name) for name in names}) == 1 else ""
