"""One way in to the readers of all result formats."""

import importlib
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.results import maxquant
from spectrafuse_assets.readers.results.matches import NotResults, Results, Survey
from spectrafuse_assets.readers.results.names import result_format


def survey(path: Path) -> Survey:
    """Raises `InputError` for a file that is cut short, but not for every other damage."""
    found: Survey = _reader(path).survey(path)
    return found


def named_peak_files(path: Path) -> list[str]:
    """The peak files or runs that a result file's PSMs are of, as it writes them."""
    try:
        return survey(path).files
    except NotResults:
        return []


def settings_files(path: Path) -> list[Path]:
    """The files beside a result that say what it leaves out."""
    return maxquant.settings_files(path) if _reader(path) is maxquant else []


def read_results(path: Path, settings: Sequence[Path] = ()) -> Results:
    reader = _reader(path)
    results: Results = maxquant.read(path, settings) if reader is maxquant else reader.read(path)
    return results


def _reader(path: Path) -> ModuleType:
    known = result_format(path.name)
    if known is None:
        raise InputError(f"{path} is not named like a search result")
    return importlib.import_module(f"spectrafuse_assets.readers.results.{known}")
