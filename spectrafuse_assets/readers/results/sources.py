"""A project's result files as sources: one for each run, with its peak file."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.peak_files import locate_peak_files, run_key
from spectrafuse_assets.readers.results.matches import NotResults, Survey
from spectrafuse_assets.readers.results.names import (
    holds_decoys_only,
    in_order_of_promise,
    result_format,
)
from spectrafuse_assets.readers.results.reading import settings_files, survey
from spectrafuse_assets.readers.source import SourceFile
from spectrafuse_assets.readers.wording import listed


def result_sources(
    paths: Sequence[Path], scan_files: Sequence[Path], decoy_prefix: str | None
) -> tuple[list[SourceFile], list[str]]:
    """The sources, and warnings. There are none if no file holds a PSM."""
    surveys, warnings = _surveys(paths)
    top = os.path.commonpath([path.parent for path in paths])
    promise = {name: i for i, name in enumerate(in_order_of_promise({p.name for p in surveys}))}

    def merit(path: Path) -> tuple[bool, int, int, Path]:
        return holds_decoys_only(path.name), -surveys[path].stage, promise[path.name], path

    sources: list[SourceFile] = []
    readers: dict[str, Path] = {}  # by run
    outdone: dict[Path, set[Path]] = {}
    for path in sorted(surveys, key=merit):
        located = locate_peak_files(surveys[path].files, scan_files)
        own: list[str] = []
        others: list[str] = []
        for named in surveys[path].files:
            reader = readers.setdefault(run_key(str(located.get(named, named))), path)
            (own if reader == path else others).append(named)
            if reader != path:
                outdone.setdefault(path, set()).add(reader)
        if own:
            facts = {
                "path": path,
                "format": result_format(path.name),
                "scan_files": {named: located[named] for named in own if named in located},
                "missing_runs": [named for named in own if named not in located],
                "runs_of_others": others,
                "settings_files": settings_files(path),
                "decoy_prefix": decoy_prefix,
            }
            sources.append(SourceFile.model_validate(facts))
    if sources and not any(source.scan_files for source in sources):
        raise _no_peak_files(sources[0], bool(scan_files))
    if outdone:
        left, read = (
            listed(os.path.relpath(path, top) for path in paths)
            for paths in (outdone, set().union(*outdone.values()))
        )
        warnings.append(
            f"each run is read from one result file, the furthest processed: from {read}, and not "
            f"from {left}"
        )
    warnings += [
        f"{source.path.name} names peak files that are not there as mzML, mzXML, MGF or "
        "Thermo RAW, so the PSMs of "
        f"{len(source.missing_runs):,} of its {len(surveys[source.path].files):,} runs are "
        f"rejected: {listed(map(_file_name, source.missing_runs))}"
        for source in sources
        if source.missing_runs
    ]
    return sorted(sources, key=lambda source: source.path), warnings


def _surveys(paths: Sequence[Path]) -> tuple[dict[Path, Survey], list[str]]:
    surveys, warnings = {}, []
    for path in paths:
        try:
            found = survey(path)
        except NotResults as error:
            warnings.append(str(error))
            continue
        if found.files:
            surveys[path] = found
        else:
            warnings.append(f"{path} holds no PSMs that name a peak file")
    return surveys, warnings


def _no_peak_files(source: SourceFile, has_others: bool) -> InputError:
    other_way = ", or read the spectra alone with --no-identified" if has_others else ""
    return InputError(
        f"{source.path} holds no peaks, and none of the peak files that it names is there: "
        f"{listed(map(_file_name, source.missing_runs))}. Put them beside it as mzML, mzXML, MGF "
        f"or Thermo RAW{other_way}."
    )


def _file_name(named: str) -> str:
    return re.split(r"[/\\]", unquote(named).rstrip("/\\"))[-1]
