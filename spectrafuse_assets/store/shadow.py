"""A throw-away output folder of links to a real one's store, in which a round can be tried."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from shutil import copyfile

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.formats.files import TEMPORARY_PREFIX, remove, temporary_beside
from spectrafuse_assets.store.home import Home

_ABANDONED_AFTER_SECONDS = 7 * 24 * 3600
_LEFT_OUT = {"scans", "locks", "libraries", "library", "migrating.json"}


@contextmanager
def shadow(home: Home) -> Iterator[Home]:
    """Files of the store are replaced and never written to, so the real ones stay as they are."""
    # Inside the output folder, which Dask's workers share.
    trial = Home(temporary_beside(home.marker))
    try:
        with home.writing():
            trial.store.mkdir(parents=True)
            copyfile(home.marker, trial.marker)
            for path in home.store.iterdir():
                if path.name not in _LEFT_OUT:
                    _link_tree(path, trial.store / path.name)
            # Format 1 takes the name of any library for a sign that there is a round.
            for path in home.store.glob("libraries/[0-9]*"):
                (trial.store / "libraries" / path.name).mkdir(parents=True)
        trial.downloads = home.downloads
        yield trial
    except SpectraFuseError as error:
        error.args = (str(error).replace(str(trial.root), str(home.root)),)
        raise
    finally:
        with suppress(OSError):
            remove(trial.root)


def remove_old_shadows(home: Home, *, at_once: bool = False) -> None:
    """Those of dry runs that were killed. `at_once` does not spare one that may still run."""
    for trial in map(Home, home.root.glob(f"{TEMPORARY_PREFIX}*/")):
        # A kill during its removal leaves only some of these.
        part = next(filter(Path.exists, (trial.marker, trial.store, trial.work)), None)
        if part and (at_once or part.stat().st_mtime + _ABANDONED_AFTER_SECONDS < time.time()):
            remove(trial.root)


def _link_tree(source: Path, target: Path) -> None:
    if source.is_symlink():
        target.symlink_to(source.readlink())
    elif source.is_dir():
        target.mkdir()
        for child in source.iterdir():
            _link_tree(child, target / child.name)
    else:
        target.symlink_to(source)
