"""The QPX views that the simulator writes."""

import pyarrow as pa

from spectrafuse_assets.formats.schemas import PEAK_LIST

_TEXT = pa.string()


def _structs(**fields: pa.DataType) -> pa.DataType:
    return pa.list_(pa.struct(fields))


_SCORES = _structs(score_name=_TEXT, score_value=pa.float64(), higher_better=pa.bool_())
_POSITIONS = _structs(position=pa.int32(), amino_acid=_TEXT, scores=_SCORES)

PSM = pa.schema(
    {
        "sequence": _TEXT,
        "peptidoform": _TEXT,
        "modifications": _structs(name=_TEXT, accession=_TEXT, positions=_POSITIONS),
        "charge": pa.int16(),
        "posterior_error_probability": pa.float64(),
        "is_decoy": pa.bool_(),
        "calculated_mz": pa.float32(),
        "observed_mz": pa.float32(),
        "additional_scores": _SCORES,
        "run_file_name": _TEXT,
        "scan": pa.list_(pa.int32()),
        "rt": pa.float32(),
        "protein_accessions": pa.list_(_TEXT),
        "mz_array": PEAK_LIST,
        "intensity_array": PEAK_LIST,
    }
)
RUN = pa.schema(
    {
        "run_accession": _TEXT,
        "run_file_name": _TEXT,
        "samples": _structs(sample_accession=_TEXT, label=_TEXT),
        "instrument": _TEXT,
        "enzymes": pa.list_(_TEXT),
    }
)
SAMPLE = pa.schema({"sample_accession": _TEXT, "organism": _TEXT, "organism_part": _TEXT})
