"""mzML 1.1: plain or gzip, indexed or not."""

import gzip
from collections.abc import Iterator
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import tidy_name
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.binary_arrays import Numpress, decode_array, peak_limit
from spectrafuse_assets.readers.scans.files import Scan, charge_of, spectra_batches
from spectrafuse_assets.readers.scans.xml_stream import (
    Element,
    quiet_import,
    read_header,
    stream_elements,
)

ROOTS = ("mzML", "indexedmzML")

# Parameters go by accession, because their names have changed over the years.
_MS_LEVEL = "MS:1000511"
_MS1_SPECTRUM = "MS:1000579"
_PROFILE = "MS:1000128"
_START_TIME = "MS:1000016"
_SELECTED_MZ = "MS:1000744"
_PLAIN_MZ = "MS:1000040"  # what early writers gave in place of the selected ion's
_ISOLATION_TARGET = "MS:1000827"
_CHARGE = "MS:1000041"
_POSSIBLE_CHARGE = "MS:1000633"
_MZ_ARRAY = "MS:1000514"
_INTENSITY_ARRAY = "MS:1000515"
_INSTRUMENT_MODEL = "MS:1000031"
_MINUTE = {"UO:0000031", "MS:1000038"}
_DTYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
# Numpress and then zlib is one term, or in older files two.
_NUMPRESS: dict[str, Numpress] = {
    "MS:1002312": "linear",
    "MS:1002313": "positive integer",
    "MS:1002314": "short logged",
    "MS:1002746": "linear",
    "MS:1002747": "positive integer",
    "MS:1002748": "short logged",
}
_ZLIB = {"MS:1000574", "MS:1003088", "MS:1002746", "MS:1002747", "MS:1002748"}
_COMPRESSIONS = {"MS:1000576", *_ZLIB, *_NUMPRESS}

Parameters = dict[str, Element]  # `cvParam` elements by accession


def read_spectra(path: Path, notes: Notes | None = None) -> Iterator[pa.RecordBatch]:
    """A `SPECTRA` row for every MS2 scan."""
    return spectra_batches(path, read_scans(path, level=2))


def read_scans(path: Path, level: int | None = None) -> Iterator[Scan]:
    """The mass spectra of one level, or of all. The peaks of the others are not decoded."""
    document = _Document(path)
    for position, spectrum in enumerate(stream_elements(path, "mzML", "spectrum")):
        try:
            scan = document.scan(spectrum, position, level)
        except ValueError as error:
            raise InputError(f"{path}: spectrum {spectrum.get('id')!r}: {error}") from error
        if scan:
            yield scan


def instrument_name(path: Path) -> str | None:
    """The model that the header names. Raises `InputError` unless the file is mzML 1.1."""
    return _Document(path).instrument()


class _Document:
    """The header, and how to read a spectrum in the light of it."""

    def __init__(self, path: Path) -> None:
        root = read_header(path, "mzML", ROOTS)
        self._mzml: Element = next(root.iter("{*}mzML"), None)
        if self._mzml is None:
            raise InputError(f"{path} is not mzML: it has no <mzML> element")
        version = self._mzml.get("version", "")
        if version.startswith(("0.", "1.0")):
            raise InputError(
                f"{path} is mzML {version}, which is obsolete. "
                "Convert it to mzML 1.1, for example with ProteoWizard's msconvert."
            )
        self._prefix = self._mzml.tag.removesuffix("mzML")
        self._groups = {
            group.get("id"): group for group in self._mzml.iter("{*}referenceableParamGroup")
        }

    def scan(self, spectrum: Element, position: int, wanted: int | None) -> Scan | None:
        parameters = self._parameters(spectrum)
        precursor = self._first(spectrum, "precursor")
        if stated := _value(parameters, _MS_LEVEL):
            level = int(stated)
        else:
            # 0 is for what is no mass spectrum, such as a UV detector's.
            level = 1 if _MS1_SPECTRUM in parameters else 0 if precursor is None else 2
        if level < 1 or wanted not in (None, level):
            return None
        ion = self._first(precursor, "selectedIon")
        selected = self._parameters(ion)
        precursor_mz = float(_value(selected, _SELECTED_MZ) or _value(selected, _PLAIN_MZ) or 0)
        if not precursor_mz:
            window = self._parameters(self._first(precursor, "isolationWindow"))
            precursor_mz = float(_value(window, _ISOLATION_TARGET) or 0)
        charge = charge_of(_value(selected, _CHARGE))
        if charge is None and _POSSIBLE_CHARGE in selected:
            charge = _only_possible_charge(ion)
        return Scan(
            position,
            spectrum.get("id", ""),
            level,
            _seconds(self._parameters(self._first(spectrum, "scan"))),
            _PROFILE in parameters,
            None if precursor is None else precursor.get("spectrumRef"),
            precursor_mz or None,
            charge,
            *self._peaks(spectrum, peak_limit(level)),
        )

    def instrument(self) -> str | None:
        run = self._first(self._mzml, "run")
        default = None if run is None else run.get("defaultInstrumentConfigurationRef")
        configurations = self._mzml.iter(self._prefix + "instrumentConfiguration")
        for configuration in sorted(configurations, key=lambda each: each.get("id") != default):
            for holder in self._with_groups(configuration):
                for parameter in holder.iterchildren("{*}cvParam", "{*}userParam"):
                    if name := _model_name(parameter):
                        return name
        return None

    def _peaks(self, spectrum: Element, max_peaks: int) -> list[NDArray[np.number]]:
        found: dict[str, NDArray[np.number]] = {}
        for array in spectrum.iter(self._prefix + "binaryDataArray"):
            parameters = self._parameters(array)
            for kind in (_MZ_ARRAY, _INTENSITY_ARRAY):
                if kind in parameters and kind not in found:
                    binary = self._first(array, "binary")
                    text = None if binary is None else binary.text
                    found[kind] = _decode(text, parameters, max_peaks)
        return [found.get(kind, np.empty(0)) for kind in (_MZ_ARRAY, _INTENSITY_ARRAY)]

    def _parameters(self, element: Element | None) -> Parameters:
        if element is None:
            return {}
        return {
            parameter.get("accession"): parameter
            for holder in self._with_groups(element)
            for parameter in holder.iterchildren(self._prefix + "cvParam")
        }

    def _with_groups(self, element: Element) -> list[Element]:
        references = element.iterchildren(self._prefix + "referenceableParamGroupRef")
        names = (reference.get("ref") for reference in references)
        return [*(self._groups[name] for name in names if name in self._groups), element]

    def _first(self, element: Element | None, name: str) -> Element | None:
        return None if element is None else next(element.iter(self._prefix + name), None)


def _value(parameters: Parameters, accession: str) -> str | None:
    return parameters[accession].get("value") if accession in parameters else None


def _seconds(scan: Parameters) -> float | None:
    if not (value := _value(scan, _START_TIME)):
        return None
    time = scan[_START_TIME]
    in_minutes = time.get("unitAccession") in _MINUTE or time.get("unitName") == "minute"
    return float(value) * (60 if in_minutes else 1)


def _only_possible_charge(ion: Element) -> int | None:
    charges = {charge_of(each.get("value")) for each in ion if _POSSIBLE_CHARGE in each.values()}
    return charges.pop() if len(charges) == 1 else None


def _decode(text: str | None, parameters: Parameters, max_peaks: int) -> NDArray[np.number]:
    dtype = numpress = None
    for accession, parameter in parameters.items():
        if accession in _DTYPES:
            dtype = _DTYPES[accession]
        elif accession in _COMPRESSIONS:
            numpress = _NUMPRESS.get(accession, numpress)
        elif (name := parameter.get("name", "")).endswith(("compression", "encoding")):
            raise ValueError(f"its peaks use {name}; convert the file with zlib or MS-Numpress")
    if text and not (dtype or numpress):
        raise ValueError("its peaks are not 32-bit or 64-bit numbers")
    zlib = not _ZLIB.isdisjoint(parameters)
    return decode_array(text, dtype or "<f8", zlib=zlib, numpress=numpress, max_peaks=max_peaks)


def _model_name(parameter: Element) -> str | None:
    name, value = (tidy_name(parameter.get(key, "")) for key in ("name", "value"))
    # `instrument model` and `Thermo Electron instrument model` name none, unless in their value.
    if name.lower().endswith("instrument model"):
        return None if "N/A" in value or value.lower() == "unknown" else value
    accession = parameter.get("accession")
    if value or not accession:
        return None
    try:
        term = vocabulary()[accession]
    except KeyError:  # newer than our vocabulary; what keeps being added to it here is models
        return name
    is_model = term.is_of_type(_INSTRUMENT_MODEL) and not term.name.endswith("instrument model")
    return term.name if is_model else None


@cache
def vocabulary() -> Any:
    """The copy of PSI-MS that psims ships. Its own loader tries the network first."""
    with quiet_import():
        from psims.controlled_vocabulary import ControlledVocabulary

    bundled = resources.files("psims.controlled_vocabulary.vendor") / "psi-ms.obo.gz"
    with bundled.open("rb") as file, gzip.open(file) as obo:
        # Without a resolver, a term that it lacks is looked for in vocabularies on the web.
        return ControlledVocabulary.from_obo(obo, import_resolver=lambda url: None)
