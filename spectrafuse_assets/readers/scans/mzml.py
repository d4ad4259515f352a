"""mzML 1.1: plain or gzip, indexed or not."""

import gzip
from collections.abc import Iterator
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import tidy_name
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.binary_arrays import peak_limit
from spectrafuse_assets.readers.scans.files import Optionals, Scan, charge_of, is_data_dependent
from spectrafuse_assets.readers.scans.mzml_arrays import MOBILITY_ARRAYS, decode
from spectrafuse_assets.readers.scans.rows import spectra_batches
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
_ISOLATION_OFFSETS = ("MS:1000828", "MS:1000829")
_NO_ISOLATION = "MS:1003159"
_NEGATIVE = "MS:1000129"
_FILTER = "MS:1000512"
_MOBILITY = {"MS:1002476", "MS:1002815"}  # drift time, inverse reduced mobility
_CHARGE = "MS:1000041"
_POSSIBLE_CHARGE = "MS:1000633"
_MZ_ARRAY = "MS:1000514"
_INTENSITY_ARRAY = "MS:1000515"
_INSTRUMENT_MODEL = "MS:1000031"
_MINUTE = {"UO:0000031", "MS:1000038"}

Parameters = dict[str, Element]  # `cvParam` elements by accession


def read_spectra(
    path: Path, notes: Notes | None = None, labelled: bool = False
) -> Iterator[pa.RecordBatch]:
    """A `SPECTRA` row for every MS2 scan."""
    return spectra_batches(path, read_scans(path, 2, notes), notes, labelled)


def read_scans(path: Path, level: int | None = None, notes: Notes | None = None) -> Iterator[Scan]:
    """The mass spectra of one level, or of all. The peaks of the others are not decoded."""
    document = _Document(path)
    for position, spectrum in enumerate(stream_elements(path, "mzML", "spectrum")):
        try:
            scan = document.scan(spectrum, position, level, notes)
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

    def scan(
        self, spectrum: Element, position: int, wanted: int | None, notes: Notes | None
    ) -> Scan | None:
        parameters = self._parameters(spectrum)
        precursor = self._first(spectrum, "precursor")
        if stated := _value(parameters, _MS_LEVEL):
            level = int(stated)
        else:
            # 0 is for what is no mass spectrum, such as a UV detector's.
            level = 1 if _MS1_SPECTRUM in parameters else 0 if precursor is None else 2
        if level < 1 or wanted not in (None, level):
            if notes and level > 2:
                notes.skipped_scans += 1
            return None
        optional = Optionals()
        ion = self._first(precursor, "selectedIon")
        selected = self._parameters(ion)
        window = self._parameters(self._first(precursor, "isolationWindow"))
        acquisition = self._parameters(self._first(spectrum, "scan"))
        target = optional.read("isolation target", _value(window, _ISOLATION_TARGET), float)
        precursor_mz = float(_value(selected, _SELECTED_MZ) or _value(selected, _PLAIN_MZ) or 0)
        charge = optional.read("charge", _value(selected, _CHARGE), charge_of)
        possible = _possible_charges(ion, optional) if _POSSIBLE_CHARGE in selected else ()
        mz, intensity, mobility = self._peaks(spectrum, peak_limit(level))
        return Scan(
            position,
            spectrum.get("id", ""),
            level,
            _seconds(acquisition, optional),
            _PROFILE in parameters,
            None if precursor is None else precursor.get("spectrumRef"),
            precursor_mz or target or None,
            charge or (possible[0] if len(possible) == 1 else None),
            mz,
            intensity,
            is_negative=_NEGATIVE in parameters or _NEGATIVE in acquisition,
            isolation_target=target,
            isolation_width=_width(window, target or precursor_mz, optional),
            is_data_dependent=is_data_dependent(_value(acquisition, _FILTER) or ""),
            mobility=mobility or (None if _MOBILITY.isdisjoint(acquisition) else "of scan"),
            possible_charges=possible if len(possible) > 1 and not charge else (),
            unreadable=optional.unreadable,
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

    def _peaks(
        self, spectrum: Element, max_peaks: int
    ) -> tuple[NDArray[np.number], NDArray[np.number], Literal["of peaks"] | None]:
        found: dict[str, NDArray[np.number]] = {}
        has_mobility = False
        for array in spectrum.iter(self._prefix + "binaryDataArray"):
            parameters = self._parameters(array)
            has_mobility |= not MOBILITY_ARRAYS.isdisjoint(parameters)
            for kind in (_MZ_ARRAY, _INTENSITY_ARRAY):
                if kind in parameters and kind not in found:
                    binary = self._first(array, "binary")
                    text = None if binary is None else binary.text
                    found[kind] = decode(text, parameters, max_peaks)
        mz, intensity = (found.get(kind, np.empty(0)) for kind in (_MZ_ARRAY, _INTENSITY_ARRAY))
        return mz, intensity, "of peaks" if has_mobility else None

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


def _seconds(scan: Parameters, optional: Optionals) -> float | None:
    if (value := optional.read("scan start time", _value(scan, _START_TIME), float)) is None:
        return None
    time = scan[_START_TIME]
    in_minutes = time.get("unitAccession") in _MINUTE or time.get("unitName") == "minute"
    return value * (60 if in_minutes else 1)


def _width(window: Parameters, target: float, optional: Optionals) -> float | None:
    if _NO_ISOLATION in window:
        return np.inf
    lower, upper = (
        optional.read("isolation offset", _value(window, offset), float) or 0
        for offset in _ISOLATION_OFFSETS
    )
    # Some writers give the window's ends in place of their offsets.
    return (upper - lower if 0 < lower < target < upper else abs(lower) + abs(upper)) or None


def _possible_charges(ion: Element, optional: Optionals) -> tuple[int, ...]:
    texts = (each.get("value") for each in ion if _POSSIBLE_CHARGE in each.values())
    return tuple(filter(None, {optional.read("charge", text, charge_of) for text in texts}))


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
