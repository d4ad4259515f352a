"""QPX's run, sample and ontology views, from an SDRF and what else is known of each run."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from spectrafuse_assets.formats.names import UNKNOWN, tidy_species
from spectrafuse_assets.formats.unimod import find_entry
from spectrafuse_assets.readers.qpx.schemas import ONTOLOGY, RUN
from spectrafuse_assets.readers.runs import Run
from spectrafuse_assets.readers.sdrf import INSTRUMENT, ORGANISM, Row, Sdrf, term_fields, term_name
from spectrafuse_assets.settings import Settings

_NOT_AVAILABLE = "not available"
_ENZYME = "comment[cleavage agent details]"
_DISSOCIATION = "comment[dissociation method]"
_ACQUISITION = "comment[proteomics data acquisition method]"
_LABEL = "comment[label]"
_MODIFICATIONS = "comment[modification parameters]"

_SAMPLE_COLUMNS = {
    "organism_part": "characteristics[organism part]",
    "disease": "characteristics[disease]",
    "cell_line": "characteristics[cell line]",
    "cell_type": "characteristics[cell type]",
    "sex": "characteristics[sex]",
    "age": "characteristics[age]",
    "developmental_stage": "characteristics[developmental stage]",
    "ancestry": "characteristics[ancestry category]",
    "individual": "characteristics[individual]",
}
_TERM_COLUMNS = {
    "run": (INSTRUMENT, _ENZYME, _DISSOCIATION, _ACQUISITION, _LABEL, _MODIFICATIONS),
    "sample": (ORGANISM, *_SAMPLE_COLUMNS.values()),
}
_PSM_TERMS = {
    "charge": ("charge state", "MS:1000041"),
    "observed_mz": ("selected ion m/z", "MS:1000744"),
    "rt": ("retention time", "MS:1000894"),
    "global_qvalue": ("PSM-level q-value", "MS:1002354"),
    "mz_array": ("m/z array", "MS:1000514"),
    "intensity_array": ("intensity array", "MS:1000515"),
}


def metadata_views(
    runs: Iterable[Run], sdrfs: list[Sdrf], settings: Settings
) -> dict[str, pa.Table]:
    """By view. A run that no SDRF covers gets a sample of its own name."""
    samples: dict[tuple[str, str], dict[str, str | None]] = {}
    run_rows, used = [], []
    for run in {run.name: run for run in runs}.values():
        listed = next(filter(None, (sdrf.find(run.name) for sdrf in sdrfs)), None)
        rows = listed.rows if listed else [{}]
        if settings.force_species:
            rows = [{**row, ORGANISM: [run.species]} for row in rows]
        used += rows
        species = (listed and not settings.force_species and listed.species) or run.species
        instrument = run.instrument
        # Between several instruments of an SDRF, the run's file has decided already.
        if listed and len(listed.instruments) == 1 and not settings.force_instrument:
            instrument = listed.instruments[0]
        run_rows.append(
            {
                "run_accession": _value(rows, "assay name") or run.name,
                "run_file_name": run.name,
                "file_name": listed and listed.file_name,
                "samples": _distinct(_channel(row, run.name, species, samples) for row in rows),
                "fraction": _value(rows, "comment[fraction identifier]"),
                "instrument": None if instrument == UNKNOWN else instrument,
                "enzymes": _values(rows, _ENZYME),
                "dissociation_method": _value(rows, _DISSOCIATION),
                "acquisition_method": _value(rows, _ACQUISITION),
                "modification_parameters": _distinct(
                    _modification(terms) for terms in _terms(rows, _MODIFICATIONS)
                ),
            }
        )
    given = [name for name in _SAMPLE_COLUMNS if any(row[name] for row in samples.values())]
    names = dict.fromkeys(["sample_accession", "organism", "organism_part", *given], pa.string())
    return {
        "run": pa.Table.from_pylist(run_rows, RUN),
        "sample": pa.Table.from_pylist(list(samples.values()), pa.schema(names)),
        "ontology": pa.Table.from_pylist(_ontology(used), ONTOLOGY),
    }


def _channel(
    row: Row, run: str, species: str, samples: dict[tuple[str, str], dict[str, str | None]]
) -> dict[str, Any]:
    """One entry of a run's `samples`. Its sample is added to `samples` if it is new."""
    name = _value([row], "source name") or run
    organism = tidy_species(";".join(_values([row], ORGANISM))) or species
    if (name, organism) not in samples:
        # Sheets reuse a name for another organism, which must not change a run's species.
        reused = any((name, known) in samples for known in {key[1] for key in samples})
        facts = {field: _value([row], column) for field, column in _SAMPLE_COLUMNS.items()}
        samples[name, organism] = {
            **facts,
            "sample_accession": f"{name} ({organism})" if reused else name,
            "organism": _NOT_AVAILABLE if organism == UNKNOWN else organism,
            "organism_part": facts["organism_part"] or _NOT_AVAILABLE,
        }
    return {
        "sample_accession": samples[name, organism]["sample_accession"],
        "label": _value([row], _LABEL) or _NOT_AVAILABLE,
        "biological_replicate": _number(_value([row], "characteristics[biological replicate]")),
        "technical_replicate": _number(_value([row], "comment[technical replicate]")),
    }


def _modification(terms: dict[str, str]) -> dict[str, Any]:
    entry = find_entry(terms.get("AC") or terms.get("NT", ""))
    return {
        "accession": f"UNIMOD:{entry.accession}" if entry else terms.get("AC", _NOT_AVAILABLE),
        "name": terms.get("NT"),
        "fixed": terms["MT"].lower() == "fixed" if "MT" in terms else None,
        "position": terms.get("PP"),
        "target_amino_acid": terms.get("TA"),
    }


def _ontology(rows: list[Row]) -> list[dict[str, str | None]]:
    terms = {(field, "psm"): (*term, None) for field, term in _PSM_TERMS.items()}
    from_sdrf = {
        (fields["NT"], view): (fields["NT"], fields["AC"], column)
        for view, columns in _TERM_COLUMNS.items()
        for column in columns
        for fields in _terms(rows, column)
        if "NT" in fields and "AC" in fields
    }
    return [
        {
            "field_name": field,
            "view": view,
            "ontology_name": name,
            "ontology_accession": accession,
            "ontology_source": accession.partition(":")[0].upper() if ":" in accession else None,
            "source_column_name": column,
        }
        for (field, view), (name, accession, column) in {**terms, **from_sdrf}.items()
    ]


def _cells(rows: list[Row], column: str) -> list[str]:
    return list(dict.fromkeys(cell for row in rows for cell in row.get(column, [])))


def _terms(rows: list[Row], column: str) -> list[dict[str, str]]:
    return list(filter(None, map(term_fields, _cells(rows, column))))


def _values(rows: list[Row], column: str) -> list[str]:
    return list(dict.fromkeys(filter(None, map(term_name, _cells(rows, column)))))


def _value(rows: list[Row], column: str) -> str | None:
    return "; ".join(_values(rows, column)) or None


def _number(text: str | None) -> int | None:
    return int(text) if text and text.isdecimal() and len(text) < 10 else None


def _distinct(items: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return list({tuple(item.items()): item for item in items}.values())
