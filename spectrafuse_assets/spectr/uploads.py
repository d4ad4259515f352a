"""Uploads on their way in. All state is on disk, so a restarted server carries on.

`open/<temporary key>/` takes a file. Submitting renames it to `submitted/<status key>/`, where
the import is pending until there is a `status.json`.
"""

import hashlib
import os
import re
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from spectrafuse_assets.formats.files import remove, sync, temporary_beside, write_text
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.store.home import Home

BUILDING_FOLDER = "scans"  # what the import makes, until it is whole

_KEY = re.compile(r"[0-9a-f]{32}")
_STATUS_FILE = "status.json"
_UPLOAD_SUFFIX = ".upload"  # after the SHA-384 of the content


class Status(Frozen):
    status: Literal["pending", "success", "fail", "deleted"]
    key: str | None = None
    message: str | None = None


class Uploads:
    def __init__(self, home: Home, expiry_seconds: float) -> None:
        self.expiry_seconds = expiry_seconds
        self._open = home.scans / "uploads" / "open"
        self._submitted = home.scans / "uploads" / "submitted"
        for folder in (self._open, self._submitted):
            folder.mkdir(parents=True, exist_ok=True)

    def start(self) -> str:
        key = secrets.token_hex(16)
        (self._open / key).mkdir()
        return key

    def open_folder(self, temporary_key: str) -> Path | None:
        return self._find(self._open, temporary_key)

    def submitted_folder(self, status_key: str) -> Path | None:
        return self._find(self._submitted, status_key)

    def submit(self, folder: Path) -> Path:
        """The new folder, whose name is the status key."""
        submitted = folder.rename(self._submitted / secrets.token_hex(16))
        sync(self._submitted)
        return submitted

    def pending(self) -> list[Path]:
        """Oldest first."""
        folders = [each for each in self._submitted.iterdir() if self._is_pending(each)]
        return sorted(folders, key=lambda folder: folder.stat().st_mtime)

    def remove_expired(self) -> None:
        for folder in (*self._open.iterdir(), *self._submitted.iterdir()):
            if self._has_expired(folder):
                remove(folder)

    def _find(self, parent: Path, key: str) -> Path | None:
        if _KEY.fullmatch(key):
            with suppress(FileNotFoundError):
                return None if self._has_expired(parent / key) else parent / key
        return None

    def _is_pending(self, folder: Path) -> bool:
        is_submitted = folder.parent == self._submitted and bool(_KEY.fullmatch(folder.name))
        return is_submitted and folder.is_dir() and not (folder / _STATUS_FILE).exists()

    def _has_expired(self, folder: Path) -> bool:
        # A file that is still arriving keeps its upload alive.
        touched = folder.stat().st_mtime
        for path in folder.glob("*"):
            with suppress(FileNotFoundError):
                touched = max(touched, path.stat().st_mtime)
        return time.time() - touched > self.expiry_seconds and not self._is_pending(folder)


def receive(folder: Path, chunks: Iterable[bytes]) -> None:
    """Keep a file only once it is whole. It takes the place of an earlier one."""
    partial = temporary_beside(folder / _STATUS_FILE)
    digest = hashlib.sha384()
    try:
        with partial.open("wb") as file:
            for chunk in chunks:
                digest.update(chunk)
                file.write(chunk)
            file.flush()
            os.fsync(file.fileno())
        if earlier := uploaded_file(folder):
            earlier.unlink(missing_ok=True)
        partial.rename(folder / f"{digest.hexdigest()}{_UPLOAD_SUFFIX}")
    finally:
        partial.unlink(missing_ok=True)


def uploaded_file(folder: Path) -> Path | None:
    """Its stem is its key."""
    return next(folder.glob(f"*{_UPLOAD_SUFFIX}"), None)


def read_status(folder: Path) -> Status:
    try:
        return Status.model_validate_json((folder / _STATUS_FILE).read_bytes())
    except FileNotFoundError:
        return Status(status="pending")


def finish(folder: Path, status: Status) -> None:
    """Record how it ended, and free the space that the upload took."""
    write_text(folder / _STATUS_FILE, status.model_dump_json())
    for path in (folder / BUILDING_FOLDER, *folder.glob(f"*{_UPLOAD_SUFFIX}")):
        remove(path)
