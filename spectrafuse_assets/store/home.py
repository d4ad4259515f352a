"""The output folder: where everything lives, and its format version."""

import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from filelock import FileLock, Timeout

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import safe_name, write_text
from spectrafuse_assets.progress import track
from spectrafuse_assets.store.partition import Kind

FORMAT_VERSION = 2
PUBLISHED_FOLDERS = [folder for kind in Kind for folder in (kind.db_folder, kind.msp_folder)]


class Home:
    """Paths only. `open` and `create` also check the format version."""

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.marker = self.root / "spectrafuse.json"
        self.report = self.root / "report.html"
        self.rejected = self.root / "rejected"
        self.datasets = self.root / "datasets"
        self.downloads = self.root / "downloads"
        self.work = self.root / "work"
        self.dagster = self.root / "dagster"
        self.published = self.root / "published"
        self.store = self.root / "store"
        self.head = self.store / "HEAD"
        self.rounds = self.store / "rounds"
        self.ledger = self.store / "ledger"
        self.segments = self.store / "segments"
        self.spectra = self.store / "spectra"
        self.claims = self.store / "claims"
        self.scans = self.store / "scans"  # files uploaded to the scan service

    @classmethod
    def open(cls, root: Path) -> "Home":
        home = cls(root)
        home.format_version()
        return home

    @classmethod
    def create(cls, root: Path) -> "Home":
        """Open the folder, making it first if it is new."""
        home = cls(root)
        for name in PUBLISHED_FOLDERS:
            # Beside rounds it is a copy of our own, which the next publication replaces.
            is_plain = (path := home.root / name).exists() and not path.is_symlink()
            if is_plain and not any(home.rounds.glob("[0-9]*")):
                raise StoreError(
                    f"{path} is not SpectraFuse's own, and a round would replace it. Use another "
                    "--outdir, with --existing-cluster-db to start from a Nextflow DB."
                )
        if not home.marker.exists():
            if any(home.rounds.glob("[0-9]*")):
                raise StoreError(f"{home.marker} is missing, though {home.rounds} holds rounds")
            home.write_marker()
        return cls.open(root)

    def format_version(self) -> int:
        """Read each time, since another process may have migrated the folder."""
        try:
            version = json.loads(self.marker.read_bytes())["format_version"]
            newer = version > FORMAT_VERSION
        except (FileNotFoundError, NotADirectoryError):
            raise StoreError(
                f"{self.root} is not a SpectraFuse output folder: it has no {self.marker.name}. "
                "Name one with --outdir or SPECTRAFUSE_HOME, or make one with `spectrafuse run`."
            ) from None
        except (ValueError, KeyError, TypeError) as error:
            raise StoreError(f"{self.marker} is damaged: it names no format version") from error
        if newer:
            raise StoreError(
                f"{self.root} has format version {version}, but this SpectraFuse reads up to "
                f"version {FORMAT_VERSION}. Upgrade SpectraFuse; the folder was not changed."
            )
        return int(version)

    def write_marker(self) -> None:
        write_text(self.marker, json.dumps({"format_version": FORMAT_VERSION}) + "\n")

    def manifest(self, number: int) -> Path:
        return self.rounds / f"{number:06d}.json"

    def ledger_entry(self, number: int) -> Path:
        return self.ledger / f"{number:06d}.json"

    def retired(self, number: int) -> Path:
        return self.ledger / f"{number:06d}.retired.parquet"

    def rejects(self, dataset: str) -> Path:
        return self.rejected / f"{safe_name(dataset)}.parquet"

    def file_lock(self, name: str) -> FileLock:
        """An OS lock, so a killed holder leaves none behind. Its holder may take it again."""
        folder = self.store / "locks"
        folder.mkdir(parents=True, exist_ok=True)
        return FileLock(folder / f"{safe_name(name)}.lock", is_singleton=True)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Held by whoever changes the store."""
        with holding(self.file_lock("store")):
            yield

    def reading(self) -> AbstractContextManager[None]:
        """Keeps writers out. A read-only copy, such as a backup, has none to keep out."""
        return self.writing() if os.access(self.root, os.W_OK) else nullcontext()


def holding(lock: FileLock) -> AbstractContextManager[object]:
    try:
        return lock.acquire(blocking=False)
    except Timeout:
        with track("Waiting for another run"):
            return lock.acquire()
