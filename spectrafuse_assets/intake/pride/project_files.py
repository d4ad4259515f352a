"""The files to fetch of an archive project: QPX, or results with their peak files, or mzML."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.intake.pride import selection
from spectrafuse_assets.intake.pride.client import Client, NotFound, RemoteFile
from spectrafuse_assets.intake.watch import Filters
from spectrafuse_assets.readers.peak_files import match_peak_files, peak_format, preference, run_key
from spectrafuse_assets.readers.results.reading import named_peak_files
from spectrafuse_assets.readers.thermo import raw

_ARCHIVES = (".zip", ".7z", ".rar", ".tar", ".tar.gz", ".tgz")

_log = logging.getLogger(__name__)


class Unusable(InputError):
    """The message is the reason, and starts with `it` or `its`."""


@dataclass
class ProjectFiles:
    client: Client
    accession: str
    listed: dict[str, RemoteFile]
    limits: Filters = field(default_factory=Filters)

    def choose(self, fetch: Callable[[list[RemoteFile]], list[Path]]) -> list[RemoteFile]:
        """`fetch` downloads result files, since only they say which peak files are needed."""
        names = list(self.listed)
        results = [] if selection.has_qpx(names) else selection.result_names(names)
        if not results:
            return self._within_limit(selection.wanted_names(names), self._nothing_to_read())
        peaks = selection.peak_names(names)
        named = _named_in(fetch(self._within_limit(results))) if peaks else []
        if needed := sorted(set(match_peak_files(named, _readable(peaks)).values())):
            beside = selection.settings_names(names, results) + selection.sdrf_names(names)
            return self._within_limit(results + needed + beside)
        reason = _why_unmatched(named, peaks)
        files = self._within_limit(selection.wanted_names(names), reason)
        _log.warning("%s is read without identifications: %s", self.accession, reason)
        return files

    def spectra_only(self) -> list[RemoteFile]:
        """Each run in its best format, and RAW only where there is nothing else."""
        names = list(self.listed)
        peaks = sorted(_readable(selection.peak_names(names)), key=preference, reverse=True)
        peaks = [name for name in peaks if peak_format(name) != "raw"] or peaks
        best = sorted({run_key(name): name for name in peaks}.values())
        return self._within_limit(
            best and best + selection.sdrf_names(names),
            f"it has no peak file that can be read among the {len(names)} that PRIDE lists",
        )

    def _within_limit(self, names: list[str], if_none: str = "") -> list[RemoteFile]:
        if not names:
            raise Unusable(if_none)
        files = [self.listed[name] for name in names]
        if self.limits.too_large(total_size(files)):
            # The files that are listed rightly may settle it without a request.
            packed = [file for file in files if _is_packed(file)]
            if not self.limits.too_large(total_size(files) - total_size(packed)):
                files = with_true_sizes(self.client, files)
            if reason := self.limits.too_large(total_size(files)):
                raise Unusable(reason)
        return files

    def _nothing_to_read(self) -> str:
        has_archive = any(name.lower().endswith(_ARCHIVES) for name in self.listed)
        return (
            f"it has no search results and no QPX or mzML file among the {len(self.listed)} that "
            f"PRIDE lists{'; archives such as .zip are not opened' if has_archive else ''}"
        )


def total_size(files: list[RemoteFile]) -> int:
    return sum(file.size_bytes or 0 for file in files)


def with_true_sizes(client: Client, files: list[RemoteFile]) -> list[RemoteFile]:
    """PRIDE may list a `.gz` with its unpacked size, so the file server is asked."""

    def measured(file: RemoteFile) -> RemoteFile:
        with suppress(NotFound):
            return replace(file, size_bytes=client.size_of(file.url) or file.size_bytes)
        return file

    return [measured(file) if _is_packed(file) else file for file in files]


def _is_packed(file: RemoteFile) -> bool:
    return file.name.lower().endswith(".gz")


def _readable(peaks: list[str]) -> list[str]:
    return peaks if raw.has_reader() else [name for name in peaks if peak_format(name) != "raw"]


def _named_in(results: list[Path]) -> list[str]:
    named: list[str] = []
    for path in results:
        try:
            named += named_peak_files(path)
        except InputError as error:
            cause = str(error).replace(f"{path.parent}/", "").rstrip(".")
            raise Unusable(f"its search results cannot be read: {cause}") from error
    return named


def _why_unmatched(named: list[str], peaks: list[str]) -> str:
    if not peaks:
        return "its search results come with no mzML, mzXML, MGF or Thermo RAW file"
    if not named:
        return "its search results hold no PSM that names a peak file"
    if match_peak_files(named, peaks):
        return f"its search results need Thermo RAW files; {raw.HOW_TO_INSTALL}"
    return f"its search results name only peak files that PRIDE does not list, such as {named[0]}"
