"""Writing files so that they are whole or absent, naming them safely, and hashing them."""

import hashlib
import os
import re
import shutil
import threading
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xxhash

TEMPORARY_PREFIX = ".tmp-"

_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|%]|^[. ]|[. ]$')
# Leaves room under the usual limit of 255 bytes for the suffixes that we add.
_MAX_NAME_BYTES = 150
_SYNC_INTERVAL_S = 0.5
_SHA_BYTES = 1 << 25

_hashed_ahead: dict[tuple[Path, int, int], Future[str | None]] = {}


def safe_name(name: str) -> str:
    """One path component. Unsafe characters are percent-encoded, so names stay distinct."""
    encoded = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name) or "%"
    raw = encoded.encode(errors="backslashreplace")
    if len(raw) <= _MAX_NAME_BYTES:
        return raw.decode()
    return f"{raw[: _MAX_NAME_BYTES - 17].decode(errors='ignore')}-{xxhash.xxh64_hexdigest(raw)}"


def temporary_beside(path: Path) -> Path:
    return path.with_name(f"{TEMPORARY_PREFIX}{uuid.uuid4().hex}")


@contextmanager
def atomic_path(path: Path, *, durable: bool = False) -> Iterator[Path]:
    """A free path at which to make a file or folder, moved to `path` if all goes well.

    `durable` syncs it to disk, so that it also survives a power cut.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = temporary_beside(path)
    try:
        yield temporary
        if durable:
            sync_tree(temporary)
        if temporary.is_dir() and not temporary.is_symlink():
            remove(path)
        temporary.replace(path)
        if durable:
            sync(path.parent)
    finally:
        remove(temporary)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path, durable=True) as temporary:
        temporary.write_text(text, encoding="utf-8")


def remove(path: Path) -> None:
    """Remove a file or folder. A folder is renamed first, so that it is never half there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path.rename(temporary_beside(path)), ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def size_of(path: Path) -> int:
    """The bytes that removing a file or folder frees: none for a file that has another name."""
    if path.is_dir() and not path.is_symlink():
        return sum(map(size_of, path.iterdir()))
    status = path.lstat()
    return status.st_size if status.st_nlink == 1 else 0


def remove_leftovers(folder: Path) -> None:
    """What a killed writer left in `folder`. The caller makes sure that none is at work there."""
    for path in folder.glob(f"{TEMPORARY_PREFIX}*"):
        remove(path)


def link_or_copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        with atomic_path(target) as temporary:
            shutil.copyfile(source, temporary)


def symlink(path: Path, target: Path) -> None:
    """Switch the link at `path`, or put one in place of a copy. Relative, so that both can move."""
    text = os.path.relpath(target, path.parent)
    if not (path.is_symlink() and str(path.readlink()) == text):
        with atomic_path(path, durable=True) as temporary:
            temporary.symlink_to(text)
            if not path.is_symlink():
                remove(path)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_tree(path: Path) -> None:
    if path.is_symlink():
        return
    if path.is_dir():
        for child in path.iterdir():
            sync_tree(child)
    sync(path)


@contextmanager
def syncing_behind(folder: Path) -> Iterator[None]:
    """Sends the files of `folder` to the disk while they are written, and not only afterwards."""
    finished = threading.Event()

    def keep_syncing() -> None:
        while not finished.wait(_SYNC_INTERVAL_S):
            for path in folder.glob("*"):
                with suppress(FileNotFoundError):
                    sync(path)

    with ThreadPoolExecutor(1) as pool:
        syncing = pool.submit(keep_syncing)
        try:
            yield
        finally:
            finished.set()
    # The OS reports a failed write to one sync only.
    syncing.result()


def finished_checksums(root: Path, names: Iterable[str]) -> dict[str, str]:
    """Syncs a task's files where it wrote them, which on Dask is not the committing host."""
    paths = {name: root / name for name in names}
    for path in paths.values():
        remove_leftovers(path.parent)  # of a worker that died on the same task
        sync(path)
    return {name: checksum(path) for name, path in paths.items()}


def sha384(path: Path) -> str:
    """The key of a source file, as in spectr."""
    ahead = _hashed_ahead.pop(_version(path), None)
    return (ahead and ahead.result()) or _digest(path, "sha384")


def hash_ahead(paths: Iterable[Path]) -> None:
    """Start on `sha384` of these, while the caller's imports keep one core busy."""
    futures: dict[Path, Future[str | None]] = {path: Future() for path in paths}
    _hashed_ahead.update({_version(path): future for path, future in futures.items()})

    def work() -> None:
        for path, future in futures.items():
            digest = None
            with suppress(OSError):  # whoever asks for it will meet the error again
                digest = _digest(path, "sha384")
            future.set_result(digest)

    # A daemon, so that a mistake elsewhere need not wait for it.
    threading.Thread(target=work, daemon=True).start()


def _version(path: Path) -> tuple[Path, int, int]:
    status = path.stat()
    return path, status.st_size, status.st_ctime_ns


def checksum(path: Path) -> str:
    """Detects damage to our own files, at a tenth of the cost of SHA-384."""
    return _digest(path, xxhash.xxh3_128)


def _digest(path: Path, algorithm: Any) -> str:
    with path.open("rb") as file:
        digest = hashlib.new(algorithm) if isinstance(algorithm, str) else algorithm()
        # In large pieces, since each one has to wait for its turn with the interpreter's lock.
        size = min(
            os.fstat(file.fileno()).st_size + 1, _SHA_BYTES if algorithm == "sha384" else 1 << 18
        )
        buffer = memoryview(bytearray(size))
        while count := file.readinto(buffer):
            digest.update(buffer[:count])
        return str(digest.hexdigest())
