"""One source of a dataset: a file of spectra or PSMs, and the files that go with it."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from spectrafuse_assets.readers.peak_files import PeakFormat
from spectrafuse_assets.readers.results.names import ResultFormat
from spectrafuse_assets.settings import Frozen

Format = Literal["psm"] | PeakFormat | ResultFormat


class SourceFile(Frozen):
    """Of the files that go with a PSM table, the nearest is listed first."""

    path: Path
    format: Format
    # `.mz.parquet`, for the rows of a table that have no peaks of their own
    peak_files: list[Path] = Field(default_factory=list)
    run_files: list[Path] = Field(default_factory=list)
    sample_files: list[Path] = Field(default_factory=list)
    # The peak file of each run, by the name that the table or the results give it
    scan_files: dict[str, Path] = Field(default_factory=dict)
    # Whether a table's own peaks give way to the whole spectra
    has_matched_peaks_only: bool = False

    # Of search results
    missing_runs: list[str] = Field(default_factory=list)  # without a peak file
    runs_of_others: list[str] = Field(default_factory=list)  # read from another result file
    settings_files: list[Path] = Field(default_factory=list)
    decoy_prefix: str | None = None
