"""Of the peak files that hold one run, the one to read."""

from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.peak_files import (
    peak_format,
    peak_reader,
    peak_stem,
    preference,
    run_key,
)

_SCANS_COMPARED = 20
_MIN_SHARED_SCANS = 3

# A precursor, and the m/z and height of the base peak, as every converter keeps them.
_Print = tuple[str, str, str]


def one_for_each_run(paths: list[Path]) -> tuple[list[Path], dict[Path, Path]]:
    """The files to read; and for each copy that has another name, the file read in its place."""
    by_name: dict[str, list[Path]] = {}
    kept, copies = [], {}
    for path in sorted(paths, key=lambda path: preference(path.name)):
        earlier = by_name.setdefault(run_key(path.name), [])
        # `a.mzML` beside `A.mzML` was not made by a converter.
        same = [other for other in earlier if not _differ_in_case_only(other.name, path.name)]
        if not same:
            earlier.append(path)
            kept.append(path)
        elif peak_stem(same[0].name) != peak_stem(path.name):
            copies[path] = same[0]
    copies |= _copies_by_content(kept)
    return sorted(path for path in kept if path not in copies), copies


def _differ_in_case_only(first: str, second: str) -> bool:
    stems = peak_stem(first), peak_stem(second)
    is_alike = stems[0].casefold() == stems[1].casefold() and stems[0] != stems[1]
    return is_alike and peak_format(first) == peak_format(second)


def _copies_by_content(paths: list[Path]) -> dict[Path, Path]:
    """Among different formats, the best first. RAW is not opened for this."""
    paths = [path for path in paths if peak_format(path.name) != "raw"]
    if len({peak_format(path.name) for path in paths}) < 2:
        return {}
    prints = {path: _first_scans(path) for path in paths}
    copies: dict[Path, Path] = {}
    for position, path in enumerate(paths):
        for other in paths[:position]:
            shared = len(prints[path] & prints[other])
            is_same = shared >= max(_MIN_SHARED_SCANS, len(prints[path]) / 2)
            # An MGF that gathers runs starts as the first of them does, but is no copy of it.
            if is_same and peak_format(other.name) != peak_format(path.name) and _is_one_run(path):
                copies.setdefault(path, copies.get(other, other))
    return copies


def _is_one_run(path: Path) -> bool:
    return peak_format(path.name) != "mgf" or len(peak_reader(path).run_names(path)) == 1


def _first_scans(path: Path) -> set[_Print]:
    prints = set()
    # A file that cannot be read is for its reader to refuse.
    with suppress(InputError), closing(peak_reader(path).read_scans(path, 2)) as scans:
        for scan in islice(scans, _SCANS_COMPARED):
            if scan.precursor_mz and len(scan.mz) and len(scan.mz) == len(scan.intensity):
                top = scan.intensity.argmax()
                mz, height = float(scan.mz[top]), float(scan.intensity[top])
                prints.add((f"{scan.precursor_mz:.2f}", f"{mz:.2f}", f"{height:.3g}"))
    return prints
