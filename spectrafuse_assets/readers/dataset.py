"""From a path to datasets: their names, their accessions and the files that they consist of."""

import os
import re
from pathlib import Path
from typing import Literal

from pydantic import Field

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.qpx.columns import PEAK_COLUMNS, PsmColumns
from spectrafuse_assets.readers.qpx.files import (
    companions,
    is_parquet,
    is_run_folder,
    is_tree,
    prefix_of,
    shards,
    tree_root,
    view_entries,
    view_of,
    visible_children,
)
from spectrafuse_assets.readers.qpx.parquet import has_empty_lists, read_schema
from spectrafuse_assets.readers.qpx.peaks import files_for
from spectrafuse_assets.readers.qpx.psms import has_peaks, run_names
from spectrafuse_assets.readers.sdrf import is_sdrf
from spectrafuse_assets.settings import Frozen

Format = Literal["psm", "mzml", "mzxml", "mgf"]

# Best first: a run that is there in several formats is read once.
_SCAN_FORMATS: tuple[Format, ...] = ("mzml", "mzxml", "mgf")
_SCAN_FILE = re.compile(rf"(?s)(.+)\.({'|'.join(_SCAN_FORMATS)})(\.gz)?", re.IGNORECASE)
_ACCESSION = re.compile(
    r"(?i:R?PXD|R?MSV|PXL|PAD|PRD|IPX|JPST|PDC|PASS|MTBLS)[0-9]{3,}|[A-Z]{3,5}[0-9]{6}(?![0-9])"
)
# The format spec takes any PSM file named by letters and digits as named by its accession.
_PLAIN_ACCESSION = re.compile(r"[A-Z]+[0-9]{3,}")
_OUTPUT_MARKER = "spectrafuse.json"
_WANTED = "PSM Parquet (*.psm.parquet, *-MSNet.parquet), mzML, mzXML or MGF"


class SourceFile(Frozen):
    """One file of spectra. The other files go with a PSM file; the nearest is listed first."""

    path: Path
    format: Format
    # `.mz.parquet`, for the rows that have no peaks of their own
    peak_files: list[Path] = Field(default_factory=list)
    run_files: list[Path] = Field(default_factory=list)
    sample_files: list[Path] = Field(default_factory=list)


class Dataset(Frozen):
    name: str
    project_accession: str
    identified: bool
    sources: list[SourceFile]
    sdrf_files: list[Path] = Field(default_factory=list)
    # Inputs in the same folder that are not part of the dataset.
    ignored: list[Path] = Field(default_factory=list)


def find_datasets(path: Path, dataset_name: str | None = None) -> list[tuple[str, Path]]:
    """The name and absolute path of each dataset in a file, a folder or a folder of folders."""
    path = _existing(path)
    if dataset_name is not None and not dataset_name.strip():
        raise InputError("--dataset-name is empty")
    found = [path] if not path.is_dir() or _entries(path) else _projects(path)
    if not found and _other_tables(path):
        found = [path]  # opening it will say what they lack
    if not found:
        raise _nothing_in(path)
    if dataset_name and len(found) > 1:
        raise InputError(
            f"{path} holds {len(found)} projects, and --dataset-name can name only one"
        )
    return [(dataset_name or _name_of(project), project) for project in found]


def open_dataset(name: str, path: Path, *, needs_peaks: bool = True) -> Dataset:
    """List a dataset's files and check that its PSM files can be read."""
    path = _existing(path)
    whole_folder = path.is_dir() and not is_tree(path)
    entries = (_entries(path) or _other_tables(path)) if whole_folder else [path]
    if not entries:
        raise _nothing_in(path)
    identified = _scan_format(entries[0]) is None
    folder = path if whole_folder else tree_root(path).parent
    ignored = []
    if whole_folder:
        inputs = [*_scan_files(path), *_tables_with_peaks(path), *_projects(path)]
        ignored = [other for other in inputs if other not in entries]
    sdrfs = [file for file in visible_children(folder) if is_sdrf(file) and file.is_file()]
    if identified and not whole_folder:
        sdrfs = companions(path, sdrfs, view_entries(folder, "psm"))
    sources = _psm_sources(entries, folder) if identified else list(map(_scan_source, entries))
    if identified and needs_peaks and not any(map(_has_peaks, sources)):
        raise _no_peaks(sources[0].path, view_entries(folder, "mz"))
    return Dataset(
        name=name,
        project_accession=_accession(name, entries if identified else []),
        identified=identified,
        sources=sources,
        sdrf_files=sdrfs,
        ignored=ignored,
    )


def _existing(path: Path) -> Path:
    # Links are not resolved: the name that the user gave is the dataset's name.
    path = path.expanduser()
    path = path.resolve() if ".." in path.parts else path.absolute()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if re.search("[\ud800-\udfff]", str(path)):
        raise InputError(f"{os.fsencode(path)!r}: the path is not valid UTF-8; rename it")
    return path


def _nothing_in(folder: Path) -> InputError:
    return InputError(f"{folder} has no {_WANTED} file, and nor has any folder directly in it")


def _name_of(path: Path) -> str:
    if is_tree(path) or (not path.is_dir() and view_of(path)):
        keeps_suffix = path.name.lower().endswith("-msnet.parquet")
        return path.stem if keeps_suffix else prefix_of(path) or path.parent.name
    if path.is_dir():
        return path.name
    return match[1] if (match := _SCAN_FILE.fullmatch(path.name)) else path.stem


def _accession(name: str, psm_entries: list[Path]) -> str:
    if match := _ACCESSION.match(name):
        return match[0].upper()
    prefixes = map(prefix_of, psm_entries)
    matches = (_ACCESSION.match(text) or _PLAIN_ACCESSION.fullmatch(text) for text in prefixes)
    accessions = {match[0].upper() for match in matches if match}
    return accessions.pop() if len(accessions) == 1 else name


def _entries(folder: Path) -> list[Path]:
    """The files (and trees) of spectra that make `folder` a project, of the best kind there."""
    if is_tree(folder):
        return [folder] if view_of(folder) == "psm" else []
    psms = view_entries(folder, "psm")
    # An MSNet file beside QPX files is what they were converted from.
    converted = [path for path in psms if not path.name.lower().endswith("-msnet.parquet")]
    by_run = list(filter(is_run_folder, visible_children(folder)))
    if tables := converted or psms or by_run or _tables_with_peaks(folder):
        return tables
    best: dict[str, Path] = {}
    for path in sorted(_scan_files(folder), key=_preference):
        best.setdefault(_name_of(path), path)
    return sorted(best.values())


def _projects(folder: Path) -> list[Path]:
    return [
        path
        for path in visible_children(folder)
        if path.is_dir()
        and os.access(path, os.R_OK | os.X_OK)
        and not (path / _OUTPUT_MARKER).exists()
        and not is_tree(path)
        and _entries(path)
    ]


def _other_tables(folder: Path) -> list[Path]:
    files = (path for path in visible_children(folder) if not path.is_dir())
    return [path for path in files if is_parquet(path) and view_of(path) in (None, "psm")]


def _tables_with_peaks(folder: Path) -> list[Path]:
    """PSM files under any name. A damaged file counts, so that it is reported, not passed over."""
    tables = []
    for path in _other_tables(folder):
        try:
            if PEAK_COLUMNS[0] in read_schema(path).names:
                tables.append(path)
        except InputError:
            tables.append(path)
    return tables


def _scan_files(folder: Path) -> list[Path]:
    return [path for path in visible_children(folder) if _scan_format(path) and not path.is_dir()]


def _scan_format(path: Path) -> Format | None:
    match = _SCAN_FILE.fullmatch(path.name)
    return next((known for known in _SCAN_FORMATS if match and match[2].lower() == known), None)


def _preference(path: Path) -> tuple[int, int]:
    return _SCAN_FORMATS.index(_scan_format(path)), len(path.name)


def _scan_source(path: Path) -> SourceFile:
    if _existing(path).stat().st_size == 0:
        raise InputError(f"{path} is empty")
    return SourceFile.model_validate({"path": path, "format": _scan_format(path)})


def _psm_sources(entries: list[Path], folder: Path) -> list[SourceFile]:
    views = {view: view_entries(folder, view) for view in ("psm", "mz", "run", "sample")}
    sources = []
    for entry in entries:
        if not entry.is_dir() and not is_parquet(entry):
            raise InputError(f"{entry} is not a {_WANTED} file")
        if view_of(entry) not in (None, "psm"):
            raise InputError(
                f"{entry} is QPX's {view_of(entry)} view, not its PSMs. "
                "Give the PSM file or the project's folder."
            )
        beside = {
            view: [
                shard
                for path in companions(tree_root(entry), found, views["psm"])
                for shard in shards(path)
            ]
            for view, found in views.items()
            if view != "psm"
        }
        for path in shards(entry):
            columns = PsmColumns(_existing(path))
            complete = len(columns.peaks) == 2 and not has_empty_lists(path, PEAK_COLUMNS[0])
            source = SourceFile(
                path=path,
                format="psm",
                peak_files=[] if complete else files_for(columns, beside["mz"]),
                run_files=beside["run"],
                sample_files=beside["sample"],
            )
            sources.append(source)
    return sources


def _has_peaks(source: SourceFile) -> bool:
    return bool(source.peak_files) or has_peaks(PsmColumns(source.path))


def _no_peaks(path: Path, peak_files: list[Path]) -> InputError:
    runs = run_names(PsmColumns(path))
    if not runs:
        return InputError(f"{path}: the PSM file has no rows")
    if peak_files:
        return InputError(
            f"{path}: the PSM file has no peaks, and {peak_files[0].name} has no spectra of its "
            f"runs, such as {runs[0]!r}"
        )
    return InputError(
        f"{path}: the PSM file has no peaks (mz_array, intensity_array), and there is no "
        ".mz.parquet beside it to take them from"
    )
