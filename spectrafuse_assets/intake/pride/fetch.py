"""Downloading a dataset: its folder appears only when every file in it is whole."""

import csv
import logging
import re
import shutil
from functools import partial
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path, remove, safe_name, sync, write_text
from spectrafuse_assets.formats.names import name_key, tidy_name, tidy_species
from spectrafuse_assets.intake.downloads import Download
from spectrafuse_assets.intake.pride.archive import Archive, Project
from spectrafuse_assets.intake.pride.checks import parquet_fault
from spectrafuse_assets.intake.pride.client import Client, NotFound, RemoteError, RemoteFile
from spectrafuse_assets.intake.pride.collection import Collection
from spectrafuse_assets.intake.pride.project_files import (
    ProjectFiles,
    Unusable,
    total_size,
    with_true_sizes,
)
from spectrafuse_assets.intake.pride.transfer import transfer
from spectrafuse_assets.intake.remote import ARCHIVE, COLLECTION, remote_location
from spectrafuse_assets.intake.watch import Filters, WatchSettings, watch_settings
from spectrafuse_assets.readers import sdrf
from spectrafuse_assets.readers.peak_files import peak_format

_SUFFIXES = re.compile(r"(?<=.)(-msnet)?(\.[a-z]{1,8}){1,2}$", re.IGNORECASE | re.ASCII)

_log = logging.getLogger(__name__)


def download(
    location: str, folder: Path, *, spectra_only: bool = False, max_size_gb: float | None = None
) -> Path:
    """Fetch a dataset under `folder`, and return its project folder once every file is whole.

    It resumes where an earlier call stopped, and needs no network once it has succeeded.
    """
    if (parsed := remote_location(location)) is None:
        raise InputError(f"{location} names no PRIDE project and no MSNet dataset")
    name, location = parsed
    is_project = location.startswith(f"{ARCHIVE}:")
    place = Download.of(folder, location)
    if spectra_only and not _holds_only_spectra(place.whole):
        place = Download.of(folder, location, spectra_only=True)
    if is_project and place.whole.is_dir():
        return place.whole
    with place.lock():
        if not is_project and place.whole.is_dir():
            _reopen_if_damaged(place)
        if place.whole.is_dir():
            return place.whole
        settings = watch_settings()
        with Client(settings.http_backoff_seconds) as client:
            if is_project:
                limits = Filters(max_size_gb=max_size_gb)
                _fetch_project(client, settings, name, place, limits, spectra_only)
            else:
                _fetch_collection_folder(client, settings, name, place.partial)
                write_text(place.checked, _state(place.partial))
        place.partial.rename(place.whole)
        sync(place.whole.parent)
    return place.whole


def fetch_files(client: Client, files: list[RemoteFile], folder: Path) -> list[Path]:
    """Add these files to `folder`, and return those that are there."""
    folder.mkdir(exist_ok=True)
    by_path = {folder / _local_name(file.name): file for file in files}
    missing = {path: file for path, file in by_path.items() if not path.exists()}
    _check_space(client, list(missing.values()), folder)
    for path, file in missing.items():
        try:
            transfer(client, file, path)
        except NotFound:
            if not file.url_is_guessed:
                raise
            _log.warning("PRIDE has a checksum of %s, but not the file", file.name)
    return [path for path in by_path if path.exists()]


def _holds_only_spectra(folder: Path) -> bool:
    paths = list(folder.glob("*"))
    return bool(paths) and all(peak_format(path.name) or sdrf.is_sdrf(path) for path in paths)


def _fetch_project(
    client: Client,
    settings: WatchSettings,
    accession: str,
    place: Download,
    limits: Filters,
    spectra_only: bool,
) -> None:
    place.set_refusal(None)
    archive = Archive(client, settings)
    try:
        project = archive.project(accession)
    except NotFound:
        raise InputError(f"{accession} is no local path and no public PRIDE project") from None
    choice = ProjectFiles(client, accession, archive.files(accession), limits)
    try:
        fetch = partial(fetch_files, client, folder=place.partial)
        files = choice.spectra_only() if spectra_only else choice.choose(fetch)
    except Unusable as reason:
        remove(place.partial)
        # A project's files can be listed some time after the project.
        place.set_refusal(str(reason) if choice.listed else None)
        raise InputError(
            f"{accession} cannot be used: {reason}. "
            f"If it is in the MSNet collection, name it as {COLLECTION}:{accession}."
        ) from None
    names = _fetch_exactly(client, files, place.partial)
    if not any(sdrf.is_sdrf(Path(name)) for name in names):
        _write_sdrf(project, list(filter(peak_format, names)), place.partial)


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
    _fetch_exactly(client, files, folder)


def _fetch_exactly(client: Client, files: list[RemoteFile], folder: Path) -> list[str]:
    """Leave only these files in `folder`, and return their names there."""
    wanted = fetch_files(client, files, folder)
    for path in set(folder.iterdir()) - set(wanted):
        path.unlink()
    return [path.name for path in wanted]


def _check_space(client: Client, files: list[RemoteFile], folder: Path) -> None:
    held = sum(path.stat().st_size for path in folder.glob(".*.part"))
    free = shutil.disk_usage(folder).free
    if total_size(files) - held > free:
        needed = total_size(with_true_sizes(client, files)) - held
        if needed > free:
            raise RemoteError(
                f"{folder.parent} has {free / 1e9:.1f} GB free, "
                f"and the download needs {needed / 1e9:.1f} GB"
            )


def _reopen_if_damaged(place: Download) -> None:
    """Files without a checksum are looked over again if they have changed, or never were."""
    if place.checked.exists() and place.checked.read_text() == _state(place.whole):
        return
    faults = {path: parquet_fault(path) for path in place.whole.glob("*.parquet")}
    if not any(faults.values()):
        write_text(place.checked, _state(place.whole))
        return
    remove(place.partial)
    place.whole.rename(place.partial)
    for path, fault in faults.items():
        if fault:
            _log.warning("%s is downloaded again, since %s", path, fault)
            (place.partial / path.name).unlink()


def _state(folder: Path) -> str:
    found = {path.name: path.stat() for path in sorted(folder.iterdir())}
    return ascii([(name, each.st_size, each.st_mtime_ns) for name, each in found.items()])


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
