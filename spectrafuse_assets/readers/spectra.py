"""One way in to the readers of all formats."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.peak_files import PEAK_FORMATS, peak_reader
from spectrafuse_assets.readers.qpx.peaks import read_joined
from spectrafuse_assets.readers.qpx.psms import read_psms
from spectrafuse_assets.readers.results import spectra as results
from spectrafuse_assets.readers.source import SourceFile


def read_spectra(
    source: SourceFile, notes: Notes | None = None, row_groups: Sequence[int] | None = None
) -> Iterator[pa.RecordBatch]:
    """Every row of the file, in batches of `schemas.SPECTRA`; or some, if it `is_splittable`."""
    notes = notes or Notes()
    if is_splittable(source):
        yield from read_psms(source.path, row_groups)
    elif source.format == "psm":
        yield from read_joined(source, notes)
    elif source.format in PEAK_FORMATS:
        yield from peak_reader(source.path).read_spectra(source.path, notes)
    else:
        yield from results.read_spectra(source, notes)


def is_splittable(source: SourceFile) -> bool:
    """Whether the file's row groups can be read apart."""
    return source.format == "psm" and not source.peak_files and not source.scan_files
