"""Thermo RAW as a scan format: which reader serves, and the same functions as mzML has."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.files import Scan
from spectrafuse_assets.readers.scans.rows import spectra_batches
from spectrafuse_assets.readers.thermo import converter, direct

HOW_TO_INSTALL = (
    "install the thermo extra (pip install '.[thermo]' in the SpectraFuse checkout), "
    "or put ThermoRawFileParser on PATH"
)
_SIGNATURE = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


def has_reader() -> bool:
    return bool(converter.program() or importlib.util.find_spec("opentfraw"))


def is_thermo(path: Path) -> bool:
    """Waters' `.raw` is a folder, and cameras and other instruments use the suffix too."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def read_spectra(
    path: Path, notes: Notes | None = None, labelled: bool = False
) -> Iterator[pa.RecordBatch]:
    """A `SPECTRA` row for every MS2 scan."""
    return spectra_batches(path, read_scans(path, 2, notes), notes, labelled)


def read_scans(path: Path, level: int | None = None, notes: Notes | None = None) -> Iterator[Scan]:
    """The mass spectra of one level, or of all."""
    if program := _converter_for(path):
        return converter.read_scans(program, path, level, notes or Notes())
    return direct.read_scans(path, level, notes or Notes())


def instrument_name(path: Path) -> str | None:
    """The model that the file names. Raises `InputError` unless the file can be opened."""
    if program := _converter_for(path):
        return converter.instrument_name(program, path)
    return direct.instrument_name(path)


def _converter_for(path: Path) -> str | None:
    """The converter goes first, since it uses the vendor's own library."""
    if not is_thermo(path):
        raise InputError(
            f"{path} is not a Thermo RAW file. "
            "Convert other vendors' files to mzML, for example with ProteoWizard's msconvert."
        )
    if not has_reader():
        raise InputError(f"{path} is a Thermo RAW file. To read it, {HOW_TO_INSTALL}.")
    return converter.program()
