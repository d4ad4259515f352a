"""Arrow schemas: what readers yield, and the tables that the format spec fixes."""

import pyarrow as pa

PEAK_LIST = pa.list_(pa.float32())
MAX_POSSIBLE_CHARGE = 62  # the highest bit of `possible_charges`

# One row per PSM, or per MS2 scan without identifications. A reader yields every row, however
# poor, with null for what is missing; rejects are dropped and counted in one place, later.
SPECTRA = pa.schema(
    [
        ("run", pa.string()),  # QPX run name, or the mzML or MGF file's name without `.gz`
        ("scan", pa.int32()),  # the scan's first component
        ("scan_id", pa.string()),  # as in a USI: `scan:7`, `nativeId:1,1,7,2` or `index:6`
        ("charge", pa.int16()),
        ("precursor_mz", pa.float64()),
        ("calculated_mz", pa.float64()),
        ("retention_time", pa.float64()),  # seconds
        ("peptidoform", pa.string()),  # normal form, without the charge
        ("posterior_error_probability", pa.float64()),
        ("global_qvalue", pa.float64()),
        ("is_decoy", pa.bool_()),
        ("proteins", pa.string()),  # accessions joined by `;`
        ("reject", pa.string()),  # why the reader rules the row out: see `rejects.Reason`
        ("possible_charges", pa.int64()),  # where the file lists several: bit z for charge z
        ("mz_array", PEAK_LIST),  # as found: perhaps unsorted, or unequal in length to the next
        ("intensity_array", PEAK_LIST),
    ]
)

_PARTITION = [("species", pa.string()), ("instrument", pa.string())]
_CLUSTER = [("cluster_id", pa.string()), *_PARTITION, ("charge", pa.int8())]
_CONSENSUS = [
    ("consensus_mz_array", PEAK_LIST),
    ("consensus_intensity_array", PEAK_LIST),
    ("consensus_method", pa.string()),
    ("precursor_mz", pa.float64()),
    ("member_count", pa.int32()),
    ("project_count", pa.int16()),
]
_PROVENANCE = [("is_reused_cluster", pa.bool_()), ("source_datasets", pa.list_(pa.string()))]
_ORIGIN = [
    ("usi", pa.string()),
    ("project_accession", pa.string()),
    ("reference_file_name", pa.string()),
    ("scan", pa.int32()),
]
_PRECURSOR = [("charge", pa.int8()), ("precursor_mz", pa.float64())]

CLUSTER_METADATA = pa.schema(
    [
        *_CLUSTER,
        ("peptidoform", pa.string()),
        ("peptide_sequence", pa.string()),
        *_CONSENSUS,
        ("best_pep", pa.float64()),
        ("best_qvalue", pa.float64()),
        ("purity", pa.float32()),
        *_PROVENANCE,
    ]
)

PSM_MEMBERSHIP = pa.schema(
    [
        ("cluster_id", pa.string()),
        *_ORIGIN,
        ("peptidoform", pa.string()),
        *_PRECURSOR,
        ("posterior_error_probability", pa.float64()),
        ("global_qvalue", pa.float64()),
        *_PARTITION,
    ]
)

NOID_CLUSTER_METADATA = pa.schema(
    [
        *_CLUSTER,
        *_CONSENSUS,
        ("cluster_quality_ratio", pa.float64()),
        ("mean_similarity", pa.float64()),
        *_PROVENANCE,
    ]
)

NOID_MEMBERSHIP = pa.schema([("cluster_id", pa.string()), *_ORIGIN, *_PRECURSOR, *_PARTITION])

NOID_SIDECAR = pa.schema(
    [
        ("scannr", pa.int32()),
        *_ORIGIN,
        *_PRECURSOR,
        ("retention_time", pa.float64()),
        ("mz_array", PEAK_LIST),
        ("intensity_array", PEAK_LIST),
        *_PARTITION,
    ]
)

REJECTS = pa.schema([("run", pa.string()), ("scan", pa.int32()), ("reason", pa.string())])
