"""From a path to datasets: their names, their accessions and the files that they consist of."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from pydantic import Field

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers import folders
from spectrafuse_assets.readers.peak_files import peak_format, peak_reader, peak_stem, run_key
from spectrafuse_assets.readers.qpx.files import (
    companions,
    is_parquet,
    is_tree,
    prefix_of,
    shards,
    tree_root,
    view_entries,
    view_of,
    visible_children,
)
from spectrafuse_assets.readers.qpx.sources import require_peaks, runs_without_peaks, table_sources
from spectrafuse_assets.readers.results.names import result_format, result_stem
from spectrafuse_assets.readers.results.sources import result_sources
from spectrafuse_assets.readers.same_run import one_for_each_run
from spectrafuse_assets.readers.sdrf import is_sdrf
from spectrafuse_assets.readers.source import SourceFile as SourceFile
from spectrafuse_assets.readers.wording import listed
from spectrafuse_assets.settings import Frozen

_ACCESSION = re.compile(
    r"(?i:R?PXD|R?MSV|PXL|PAD|PRD|IPX|JPST|PDC|PASS|MTBLS)[0-9]{3,}|[A-Z]{3,5}[0-9]{6}(?![0-9])"
)
# The format spec takes any PSM file named by letters and digits as named by its accession.
_PLAIN_ACCESSION = re.compile(r"[A-Z]+[0-9]{3,}")
_WANTED = (
    "PSM Parquet (*.psm.parquet, *-MSNet.parquet), search result (mzIdentML, mzTab, pepXML, Sage, "
    "msms.txt, psm.tsv), mzML, mzXML, MGF or Thermo RAW"
)


class Dataset(Frozen):
    name: str
    project_accession: str
    identified: bool
    sources: list[SourceFile]
    sdrf_files: list[Path] = Field(default_factory=list)
    # Inputs in the same folder that are not part of the dataset.
    ignored: list[Path] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)


class _Inputs(NamedTuple):
    folder: Path
    tables: list[Path]
    results: list[Path]
    peak_files: list[Path]


def find_datasets(path: Path, dataset_name: str | None = None) -> list[tuple[str, Path]]:
    """The name and absolute path of each dataset in a file, a folder or a folder of folders."""
    path = _existing(path)
    if dataset_name is not None and not dataset_name.strip():
        raise InputError("--dataset-name is empty")
    found = [path] if not path.is_dir() or folders.is_project(path) else folders.projects(path)
    if not found and folders.other_tables(path):
        found = [path]  # opening it will say what they lack
    if not found:
        raise _nothing_in(path)
    if dataset_name and len(found) > 1:
        raise InputError(
            f"{path} holds {len(found)} projects, and --dataset-name can name only one"
        )
    return [(dataset_name or _name_of(project), project) for project in found]


def open_dataset(
    name: str,
    path: Path,
    *,
    needs_peaks: bool = True,
    identified: bool | None = None,
    held_as_identified: bool | None = None,
    decoy_prefix: str | None = None,
) -> Dataset:
    """List a dataset's files and check that its PSM files can be read.

    `identified` is what the user asks for. Without it, the dataset stays what the DB holds it as.
    """
    path = _existing(path)
    inputs = _inputs(path)
    folder, warnings = inputs.folder, []
    has_psms = bool(inputs.tables or inputs.results)
    if identified is False and not inputs.peak_files:
        raise InputError(f"--no-identified reads only peak files, and {path} has none")
    wanted = held_as_identified if identified is None else identified
    sources: list[SourceFile] = []
    if wanted is False and inputs.peak_files:
        if has_psms and identified is None:
            warnings.append(
                "the DB holds it without identifications, so these are not read; --identified "
                f"takes them: {listed(each.name for each in inputs.tables or inputs.results)}"
            )
    elif inputs.tables:
        sources = _table_sources(inputs, needs_peaks, warnings)
    elif inputs.results:
        near = folders.peak_files_near(folder)
        sources, warnings = result_sources(list(map(_existing, inputs.results)), near, decoy_prefix)
        if not sources and not inputs.peak_files:
            raise InputError(warnings[0])
    is_identified = bool(sources)
    copies: dict[Path, Path] = {}
    if not sources:
        files, is_identified = _peak_files(inputs, identified, wanted, warnings)
        files, copies = one_for_each_run(files)
        sources = list(map(_scan_source, files))
        warnings += [
            f"{copy.name} holds the same run as {read.name}, and is not read"
            for copy, read in sorted(copies.items())
        ]
    sdrfs = _sdrf_files(path, folder, sources)
    ignored, unread = _left_out(inputs, sources, is_identified) if folder == path else ([], [])
    if unread:
        warnings.append(
            "these runs are not read; convert them to mzML, or give a Thermo RAW file by name: "
            + listed(each.name for each in unread)
        )
    return Dataset(
        name=name,
        project_accession=_accession(name, inputs.tables if is_identified else []),
        identified=is_identified,
        sources=sources,
        sdrf_files=sdrfs,
        ignored=[each for each in ignored if each not in copies],
        warnings=warnings,
    )


def _inputs(path: Path) -> _Inputs:
    if path.is_dir() and not is_tree(path):
        found = folders.tables(path), folders.result_files(path), folders.own_peak_files(path)
        if not any(found) and not (found := (folders.other_tables(path), [], []))[0]:
            raise _nothing_in(path)
        return _Inputs(path, *found)
    folder = tree_root(path).parent
    if result_format(path.name):
        return _Inputs(folder, [], [path], [])
    if peak_format(path.name):
        return _Inputs(folder, [], [], [path])
    if not path.is_dir() and not is_parquet(path):
        raise InputError(f"{path} is not a {_WANTED} file")
    return _Inputs(folder, [path], [], [])


def _table_sources(inputs: _Inputs, needs_peaks: bool, warnings: list[str]) -> list[SourceFile]:
    for entry in inputs.tables:
        for shard in shards(entry):
            _existing(shard)
    sources = table_sources(inputs.tables, inputs.folder, folders.own_peak_files(inputs.folder))
    if needs_peaks:
        require_peaks(sources, inputs.folder)
        if missing := [run for source in sources for run in runs_without_peaks(source)]:
            warnings.append(
                f"these runs have no peak file, so their PSMs are rejected: {listed(missing)}"
            )
    return sources


def _peak_files(
    inputs: _Inputs, identified: bool | None, wanted: bool | None, warnings: list[str]
) -> tuple[list[Path], bool]:
    """Those to read, and whether they are annotated MGFs that are taken as PSMs."""
    # RAW is slow to read and needs a reader, so a folder's other formats go first.
    files = [path for path in inputs.peak_files if peak_format(path.name) != "raw"]
    files = files or inputs.peak_files
    mgfs = [path for path in files if peak_format(path.name) == "mgf" and wanted is not False]
    annotated = [path for path in mgfs if peak_reader(path).is_annotated(_existing(path))]
    if identified and not annotated:
        raise InputError(
            f"--identified needs PSM tables, search results or an annotated MGF, and "
            f"{files[0] if len(files) == 1 else inputs.folder} has no identifications"
        )
    is_identified = bool(wanted and annotated)
    if annotated and not is_identified:
        warnings.append(
            "these name a peptide for their spectra, which is not used; --identified takes them "
            f"as PSMs: {listed(path.name for path in annotated)}"
        )
    return annotated if is_identified else files, is_identified


def _scan_source(path: Path) -> SourceFile:
    if _existing(path).stat().st_size == 0:
        raise InputError(f"{path} is empty")
    return SourceFile.model_validate({"path": path, "format": peak_format(path.name)})


def _sdrf_files(path: Path, folder: Path, sources: list[SourceFile]) -> list[Path]:
    """Results in a subfolder have their SDRF beside the peak files."""
    beside = {file.parent for source in sources for file in source.scan_files.values()}
    for place in (folder, *sorted(beside - {folder})):
        sdrfs = [file for file in visible_children(place) if is_sdrf(file) and file.is_file()]
        if sdrfs and sources[0].format == "psm" and path != folder:
            return companions(path, sdrfs, view_entries(folder, "psm"))
        if sdrfs:
            return sdrfs
    return []


def _left_out(
    inputs: _Inputs, sources: list[SourceFile], is_identified: bool
) -> tuple[list[Path], list[Path]]:
    """The inputs that could be read by name; and runs that are there in no open format."""
    folder = inputs.folder
    used = {path for source in sources for path in (source.path, *source.scan_files.values())}
    is_table = sources[0].format == "psm"
    open_files = [path for path in inputs.peak_files if peak_format(path.name) != "raw"]
    others = [*open_files, *folders.tables_with_peaks(folder) * is_identified]
    others += inputs.results * is_table
    covered = {run_key(path.name) for path in (*used, *open_files)}
    holders = {parent for path in (*used, *inputs.results) for parent in path.parents}
    others += [path for path in folders.projects(folder) if path not in holders]
    ignored = [path for path in others if path not in used and path not in inputs.tables]
    unread = [path for path in folders.unread_runs(folder) if run_key(path.name) not in covered]
    return ignored, [] if is_identified else unread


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
    unread = listed(path.name for path in folders.unread_runs(folder))
    hint = f". Convert these to mzML: {unread}" if unread else ""
    return InputError(
        f"{folder} has no {_WANTED} file, and nor has any folder directly in it{hint}"
    )


def _name_of(path: Path) -> str:
    if not path.is_dir() and result_format(path.name):
        return result_stem(path.name) or _name_of(path.parent)
    if is_tree(path) or (not path.is_dir() and view_of(path)):
        keeps_suffix = path.name.lower().endswith("-msnet.parquet")
        return path.stem if keeps_suffix else prefix_of(path) or path.parent.name
    if path.is_dir():
        # Every MaxQuant search has these folders, so they name none.
        is_usual = path.name in ("txt", "combined") and folders.result_files(path)
        return _name_of(path.parent) if is_usual else path.name
    return peak_stem(path.name) if peak_format(path.name) else path.stem


def _accession(name: str, psm_entries: list[Path]) -> str:
    if match := _ACCESSION.match(name):
        return match[0].upper()
    prefixes = map(prefix_of, psm_entries)
    matches = (_ACCESSION.match(text) or _PLAIN_ACCESSION.fullmatch(text) for text in prefixes)
    accessions = {match[0].upper() for match in matches if match}
    return accessions.pop() if len(accessions) == 1 else name
