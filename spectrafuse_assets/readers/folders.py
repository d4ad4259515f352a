"""What a folder holds: PSM tables, search results, peak files, or further projects."""

import os
import re
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.peak_files import (
    holds_unread_spectra,
    peak_format,
    peak_reader,
    run_key,
)
from spectrafuse_assets.readers.qpx.columns import PEAK_COLUMNS
from spectrafuse_assets.readers.qpx.files import (
    is_parquet,
    is_run_folder,
    is_tree,
    view_entries,
    view_of,
    visible_children,
)
from spectrafuse_assets.readers.qpx.parquet import read_schema
from spectrafuse_assets.readers.results.names import result_format

_OUTPUT_MARKER = "spectrafuse.json"
# MaxQuant writes to `combined/txt`, and FragPipe to `<output>/<experiment>`.
_RESULT_DEPTH = 2
_PEAK_FOLDER = re.compile(r"(raw|mzml|mzxml|mgf|spectra|peak)[ _-]?(s|files?|data|lists?)?", re.I)


def is_project(folder: Path) -> bool:
    if tables(folder) or own_peak_files(folder):
        return True
    if any(map(tables, _subfolders(folder))):
        return False
    if _own_results(folder):
        return True
    # `raw/` beside `search/`; `combined/` above `txt/`; FragPipe's output, without peak files.
    below = result_files(folder)
    return bool(below) and bool(_usual_peak_files(folder) or _is_engine_output(folder, below))


def projects(folder: Path) -> list[Path]:
    found = [path for path in _subfolders(folder) if is_project(path)]
    files = {path: own_peak_files(path) for path in found}
    converted = {run_key(f.name) for each in files.values() for f in each if not _is_raw(f)}
    # A folder of RAW files beside the folder of their conversions is no second project.
    return [
        path
        for path in found
        if tables(path)
        or result_files(path)
        or not all(_is_raw(file) and run_key(file.name) in converted for file in files[path])
    ]


def tables(folder: Path) -> list[Path]:
    """The PSM files and trees of the best kind there."""
    if is_tree(folder):
        return [folder] if view_of(folder) == "psm" else []
    psms = view_entries(folder, "psm")
    # An MSNet file beside QPX files is what they were converted from.
    converted = [path for path in psms if not path.name.lower().endswith("-msnet.parquet")]
    by_run = list(filter(is_run_folder, visible_children(folder)))
    return converted or psms or by_run or tables_with_peaks(folder)


def other_tables(folder: Path) -> list[Path]:
    files = (path for path in _files(folder) if not result_format(path.name))
    return [path for path in files if is_parquet(path) and view_of(path) in (None, "psm")]


def tables_with_peaks(folder: Path) -> list[Path]:
    """PSM files under any name. A damaged file counts, so that it is reported, not passed over."""
    found = []
    for path in other_tables(folder):
        try:
            if PEAK_COLUMNS[0] in read_schema(path).names:
                found.append(path)
        except InputError:
            found.append(path)
    return found


def result_files(folder: Path, depth: int = _RESULT_DEPTH) -> list[Path]:
    """In the folder, and in those below it that are no projects with spectra of their own."""
    found = _own_results(folder)
    for path in _subfolders(folder) if depth else []:
        if not (tables(path) or own_peak_files(path) or _usual_peak_files(path)):
            found += result_files(path, depth - 1)
    return found


def own_peak_files(folder: Path) -> list[Path]:
    named = (path for path in _files(folder) if peak_format(path.name))
    return [path for path in named if not _is_raw(path) or peak_reader(path).is_thermo(path)]


def peak_files_near(folder: Path) -> list[Path]:
    """For results in `folder`, the nearest first: there and just below, or else above."""
    found = own_peak_files(folder)
    found += [file for path in _subfolders(folder) for file in own_peak_files(path)]
    for above in folder.parents[:_RESULT_DEPTH]:
        if not found and os.access(above, os.R_OK | os.X_OK):
            found = own_peak_files(above) + _usual_peak_files(above)
    return found


def unread_runs(folder: Path) -> list[Path]:
    """Files and folders of spectra in formats that are not read, and RAW files."""
    return [path for path in visible_children(folder) if holds_unread_spectra(path.name)]


def _is_engine_output(folder: Path, results: list[Path]) -> bool:
    names = {part.lower() for path in results for part in path.relative_to(folder).parts}
    is_maxquant = (folder / "txt") in {path.parent for path in results}
    is_fragpipe = "psm.tsv" in names and any(folder.glob("*.workflow"))
    return is_maxquant or is_fragpipe


def _own_results(folder: Path) -> list[Path]:
    return [path for path in _files(folder) if result_format(path.name)]


def _usual_peak_files(folder: Path) -> list[Path]:
    usual = (path for path in _subfolders(folder) if _PEAK_FOLDER.fullmatch(path.name))
    return [file for path in usual for file in own_peak_files(path)]


def _is_raw(path: Path) -> bool:
    return peak_format(path.name) == "raw"


def _files(folder: Path) -> list[Path]:
    return [path for path in visible_children(folder) if not path.is_dir()]


def _subfolders(folder: Path) -> list[Path]:
    """Without output folders, trees of shards, and the vendors' runs that are folders."""
    return [
        path
        for path in visible_children(folder)
        if path.is_dir()
        and os.access(path, os.R_OK | os.X_OK)
        and not (path / _OUTPUT_MARKER).exists()
        and not is_tree(path)
        and not is_run_folder(path)
        and not (holds_unread_spectra(path.name) and not own_peak_files(path))
    ]
