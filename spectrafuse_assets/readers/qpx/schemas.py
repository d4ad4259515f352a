"""The views of QPX 1.1 that `convert-to-qpx` writes."""

import pyarrow as pa

from spectrafuse_assets.formats.schemas import PEAK_LIST

QPX_VERSION = "1.1"

_TEXT = pa.string()


def _structs(**fields: pa.DataType) -> pa.DataType:
    return pa.list_(pa.struct(fields))


_SCORES = _structs(score_name=_TEXT, score_value=pa.float64(), higher_better=pa.bool_())

PSM = pa.schema(
    {
        "psm_id": pa.int64(),
        "sequence": _TEXT,
        "peptidoform": _TEXT,
        "modifications": _structs(
            name=_TEXT,
            accession=_TEXT,
            positions=_structs(position=pa.int32(), amino_acid=_TEXT, scores=_SCORES),
        ),
        "charge": pa.int16(),
        "posterior_error_probability": pa.float64(),
        "is_decoy": pa.bool_(),
        "calculated_mz": pa.float32(),
        "observed_mz": pa.float32(),
        "mass_error_ppm": pa.float32(),
        "additional_scores": _SCORES,
        "predicted_rt": pa.float32(),
        "run_file_name": _TEXT,
        "cv_params": _structs(cv_name=_TEXT, cv_value=_TEXT),
        "scan": pa.list_(pa.int32()),
        "rt": pa.float32(),
        "ion_mobility": pa.float32(),
        "missed_cleavages": pa.int16(),
        "protein_accessions": pa.list_(_TEXT),
        "cross_links": _structs(
            xl_type=_TEXT,
            partner_sequence=_TEXT,
            partner_peptidoform=_TEXT,
            donor_position=pa.int32(),
            acceptor_position=pa.int32(),
            linker_name=_TEXT,
            linker_accession=_TEXT,
            linker_mass=pa.float64(),
        ),
        "mz_array": PEAK_LIST,
        "intensity_array": PEAK_LIST,
        "charge_array": pa.list_(pa.int32()),
        "ion_type_array": pa.list_(_TEXT),
        "ion_mobility_array": PEAK_LIST,
    }
)

RUN = pa.schema(
    {
        "run_accession": _TEXT,
        "run_file_name": _TEXT,
        "file_name": _TEXT,
        "samples": _structs(
            sample_accession=_TEXT,
            label=_TEXT,
            biological_replicate=pa.int32(),
            technical_replicate=pa.int32(),
        ),
        "fraction": _TEXT,
        "instrument": _TEXT,
        "enzymes": pa.list_(_TEXT),
        "dissociation_method": _TEXT,
        "acquisition_method": _TEXT,
        "additional_terms": _structs(
            accession=_TEXT, name=_TEXT, properties=_structs(key=_TEXT, value=_TEXT)
        ),
        "modification_parameters": _structs(
            accession=_TEXT, name=_TEXT, fixed=pa.bool_(), position=_TEXT, target_amino_acid=_TEXT
        ),
    }
)

ONTOLOGY = pa.schema(
    (name, _TEXT)
    for name in (
        "field_name",
        "ontology_name",
        "ontology_accession",
        "ontology_source",
        "ontology_version",
        "view",
        "description",
        "source_column_name",
        "source_tool",
    )
)

DATASET = pa.schema(
    {
        "project_accession": _TEXT,
        "project_title": _TEXT,
        "project_description": _TEXT,
        "pubmed_id": _TEXT,
        "software_name": _TEXT,
        "software_version": _TEXT,
        "creation_date": _TEXT,
        "file_checksums": pa.map_(_TEXT, _TEXT),
        "file_row_counts": pa.map_(_TEXT, pa.int64()),
        "file_sizes_bytes": pa.map_(_TEXT, pa.int64()),
        "total_structures": pa.int32(),
        "packaged_at": _TEXT,
    }
)
