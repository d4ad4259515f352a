"""Peak files by their names: their formats, and which one a search result means."""

import importlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Literal
from urllib.parse import unquote

from spectrafuse_assets.readers.sdrf import run_stem

PeakFormat = Literal["mzml", "mzxml", "mgf", "raw"]

# Best first: a run that is there in several formats is read once.
PEAK_FORMATS: tuple[PeakFormat, ...] = ("mzml", "mzxml", "mgf", "raw")
_PEAK_FILE = re.compile(r"(?s)(.+)\.(?:(mzml|mzxml|mgf)(?:\.gz)?|(raw))", re.IGNORECASE)
# What MSFragger, MetaMorpheus, Proteome Discoverer and PRIDE add to their copies of a run.
_COPY = re.compile(r"(?<=.)(_(un)?calibrated|-calib|_(hcd|cid|etd|ethcd)(ft|it)|\.pride)$")
_UNREAD = re.compile(
    r".+\.(raw|d|wiff2?|mzmlb|mz5|mzdata|ms2|baf|yep|lcd|pkl|apl)(\.(gz|zip|tar|7z|rar)){0,2}"
    r"|.+\.(mzml|mzxml|mgf)\.(zip|7z|rar|bz2|xz)",
    re.IGNORECASE,
)


def peak_format(name: str) -> PeakFormat | None:
    match = _PEAK_FILE.fullmatch(name)
    suffix = (match[2] or match[3]).lower() if match else None
    return next((known for known in PEAK_FORMATS if known == suffix), None)


def peak_reader(path: Path) -> ModuleType:
    """The module that reads the file. These are slow to import."""
    known = peak_format(path.name)
    module = "thermo.raw" if known == "raw" else f"scans.{known}"
    return importlib.import_module(f"spectrafuse_assets.readers.{module}")


def peak_stem(name: str) -> str:
    """The run's name in the USI of a PSM."""
    return match[1] if (match := _PEAK_FILE.fullmatch(name)) else name


def named_run(named: str) -> str:
    """The name of a run whose peak file is not there to give it one."""
    return run_stem(unquote(named))


def holds_unread_spectra(name: str) -> bool:
    """Whether a file or folder is named like a run in a vendor's or another such format."""
    return _UNREAD.fullmatch(name) is not None


def run_key(name: str) -> str:
    """Equal for the files of one run, whatever their folder, letter case and format."""
    return _COPY.sub("", _base(name))


def preference(name: str) -> tuple[int, int, str]:
    """Sorts the files of one run, the best first."""
    return PEAK_FORMATS.index(peak_format(name)), len(name), name


def match_peak_files(named: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """For each file that results name, the best of the peak files among `names`, if any.

    An open format goes before RAW. Then comes the very file that was searched, because a
    position or a title means nothing in another.
    """
    by_run: dict[str, list[str]] = {}
    for name in sorted(filter(peak_format, names), key=preference):
        by_run.setdefault(run_key(name), []).append(name)
    matched: dict[str, str] = {}
    for text in named:
        # mzIdentML and mzTab give URIs, but not every writer escapes them.
        for spelling in (text, unquote(text)):
            ranked = [
                (
                    peak_format(name) == "raw",
                    _base(name) != _base(spelling),
                    peak_format(name) != peak_format(spelling),
                    peak_stem(name) != run_stem(spelling),
                    position,
                    name,
                )
                for position, name in enumerate(by_run.get(run_key(spelling), []))
            ]
            if ranked:
                matched.setdefault(text, min(ranked)[-1])
    return matched


def locate_peak_files(named: Iterable[str], paths: Sequence[Path]) -> dict[str, Path]:
    """`match_peak_files` among files on disk. Of equal names, the first counts."""
    by_name = {path.name: path for path in reversed(paths)}
    return {text: by_name[name] for text, name in match_peak_files(named, by_name).items()}


def _base(name: str) -> str:
    # Twice, for `a.raw.mzML`.
    return run_stem(run_stem(name)).casefold()
