"""One way in to the readers of all formats."""

import importlib
from collections.abc import Iterator, Sequence
from types import ModuleType

import pyarrow as pa

from spectrafuse_assets.readers.dataset import SourceFile
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.qpx.peaks import read_joined
from spectrafuse_assets.readers.qpx.psms import read_psms


def read_spectra(
    source: SourceFile, notes: Notes | None = None, row_groups: Sequence[int] | None = None
) -> Iterator[pa.RecordBatch]:
    """Every row of the file, in batches of `schemas.SPECTRA`; or some, if it `is_splittable`."""
    if source.format != "psm":
        yield from scan_reader(source).read_spectra(source.path, notes)
    elif source.peak_files:
        yield from read_joined(source.path, source.peak_files)
    else:
        yield from read_psms(source.path, row_groups)


def is_splittable(source: SourceFile) -> bool:
    """Whether the file's row groups can be read apart."""
    return source.format == "psm" and not source.peak_files


def scan_reader(source: SourceFile) -> ModuleType:
    """The module of a format without identifications; these are slow to import."""
    return importlib.import_module(f"spectrafuse_assets.readers.scans.{source.format}")
