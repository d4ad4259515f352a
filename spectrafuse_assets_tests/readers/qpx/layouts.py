"""One small set of simulated PSMs, and a writer for each layout in which PSMs are found."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spectrafuse_assets.readers.dataset import open_dataset
from spectrafuse_assets.readers.spectra import read_spectra

RUNS = ("run.1 a", "run=2%")
SPECIES, INSTRUMENT = "Homo sapiens", "Q Exactive"
# The normal form, then as OpenMS, MaxQuant and accessions spell it.
PEPTIDES = [
    ("PEPTIDEK", "PEPTIDEK", "_PEPTIDEK_", "PEPTIDEK/2"),
    ("AM[Oxidation]K", "AM(Oxidation)K", "_AM(Oxidation (M))K_", "AM[UNIMOD:35]K"),
    ("[Acetyl]-SEK", ".[Acetyl]SEK", "_(Acetyl (Protein N-term))SEK_", "[UNIMOD:1]-SEK"),
]


def _psms():
    """Rows of `schemas.SPECTRA`. Values are exact in float32, so every layout holds the same."""
    random = np.random.default_rng(4)
    patterns = [np.sort(random.choice(np.arange(150, 900), 45, replace=False)) for _ in PEPTIDES]
    rows = []
    for number in range(24):
        peptide, scan = number % 3, 10 + number // 2
        rows.append(
            {
                "run": RUNS[number % 2],
                "scan": scan,
                "scan_id": f"scan:{scan}",
                "charge": 2,
                "precursor_mz": 500.25 + 10 * peptide + 2**-10,
                "calculated_mz": 500.25 + 10 * peptide,
                "retention_time": 15.0 * scan,
                "peptidoform": PEPTIDES[peptide][0],
                "posterior_error_probability": None if number == 3 else (1 + number) / 1024,
                "global_qvalue": number / 4096,
                "is_decoy": number == 5,
                "proteins": "P1;P2",
                "reject": None,
                "possible_charges": None,
                "mz_array": (patterns[peptide] + 0.25 + number / 1024).tolist(),
                "intensity_array": (random.permutation(45) + 100.0).tolist(),
            }
        )
    return rows


PSMS = _psms()
FLOATS = pa.list_(pa.float32())


def column(name):
    return [row[name] for row in PSMS]


def spelled(way):
    return [{forms[0]: forms[way] for forms in PEPTIDES}[text] for text in column("peptidoform")]


def native_ids():
    return [f"controllerType=0 controllerNumber=1 scan={scan}" for scan in column("scan")]


def scores(name, name_field="score_name", value_field="score_value"):
    other = {name_field: "xcorr", value_field: 3.0, "higher_better": True}
    return [[other, {name_field: name, value_field: q}] for q in column("global_qvalue")]


def qpx_table(**changes):
    """The current schema. A change to None drops the column."""
    columns = {
        "peptidoform": column("peptidoform"),
        "charge": pa.array(column("charge"), pa.int16()),
        "observed_mz": pa.array(column("precursor_mz"), pa.float32()),
        "calculated_mz": pa.array(column("calculated_mz"), pa.float32()),
        "posterior_error_probability": column("posterior_error_probability"),
        "additional_scores": scores("global_qvalue"),
        "is_decoy": column("is_decoy"),
        "run_file_name": column("run"),
        "scan": pa.array([[scan] for scan in column("scan")], pa.list_(pa.int32())),
        "rt": pa.array(column("retention_time"), pa.float32()),
        "protein_accessions": [text.split(";") for text in column("proteins")],
        "mz_array": pa.array(column("mz_array"), FLOATS),
        "intensity_array": pa.array(column("intensity_array"), FLOATS),
    }
    return _table(columns | changes)


def peakless_table(**changes):
    return qpx_table(mz_array=None, intensity_array=None, **changes)


def older_table(names, **changes):
    table = qpx_table(**{"run_file_name": None, "reference_file_name": column("run")} | changes)
    return table.rename_columns(names)


def mz_table(**changes):
    """In another order than the PSMs, among MS1 scans and scans that nothing identifies."""
    columns = {
        "id": [f"{run}:{native}" for run, native in zip(column("run"), native_ids(), strict=True)],
        "run_file_name": column("run"),
        "scan": [[scan] for scan in column("scan")],
        "ms_level": [2] * len(PSMS),
        "centroid": [False] * len(PSMS),
        "scan_start_time": [seconds / 60 for seconds in column("retention_time")],
        "mz": column("mz_array"),
        "intensity": column("intensity_array"),
    }
    rows = _table(columns | changes).to_pylist()
    for level in (1, 2):
        other = {"id": f"{RUNS[0]}:scan={level}", "scan": [level], "ms_level": level, "mz": [1.0]}
        rows.append({name: other.get(name, value) for name, value in rows[0].items()})
    return pa.Table.from_pylist(rows[::-1])


def _table(columns):
    return pa.table({name: values for name, values in columns.items() if values is not None})


def write(path, table, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path, **options)
    return path


def write_metadata(folder, prefix="x", species=SPECIES, instrument=INSTRUMENT, runs=RUNS):
    run = {"instrument": instrument, "samples": [{"sample_accession": "Sample 1"}]}
    rows = [run | {"run_file_name": name} for name in runs]
    write(folder / f"{prefix}.run.parquet", pa.Table.from_pylist(rows))
    sample = pa.table({"sample_accession": ["Sample 1"], "organism": [species]})
    write(folder / f"{prefix}.sample.parquet", sample)


def write_sdrf(path, *rows):
    header = ("comment[data file]", "characteristics[organism]", "comment[instrument]")
    path.write_text("".join("\t".join(row) + "\n" for row in (header, *rows)))
    return path


def _hive(tree, table):
    pq.write_to_dataset(table, tree, partition_cols=["run_file_name"])


def _single(table):
    return lambda folder: write(folder / "openms.psm.parquet", table())


def _joined(psms, peaks):
    def writer(folder):
        write(folder / "openms.psm.parquet", psms(), row_group_size=5)
        write(folder / "other.mz.parquet", peaks(), row_group_size=3)

    return writer


def _shards(folder):
    write(folder / "a.psm.parquet", qpx_table()[:7])
    write(folder / "b.psm.part-1.parquet", qpx_table()[7:])
    write(folder / "c.psm.parquet", qpx_table()[:0])


def _hives(folder):
    _hive(folder / "psm", peakless_table())
    _hive(folder / "mz", mz_table())


def _peaks_as(kind):
    return {name: pa.array(column(name), kind) for name in ("mz_array", "intensity_array")}


def _half(name):
    return [values if number % 2 else None for number, values in enumerate(column(name))]


_MSNET = {
    "charge": "precursor_charge",
    "observed_mz": "exp_mass_to_charge",
    "calculated_mz": "cal_mass_to_charge",
    "rt": "retention_time",
}
_2023 = {
    "observed_mz": "exp_mass_to_charge",
    "calculated_mz": "calc_mass_to_charge",
    "rt": "retention_time",
    "scan": "scan_number",
}
_2024 = {"charge": "precursor_charge", "protein_accessions": "pg_accessions"}


def msnet_table():
    return older_table(
        _MSNET,
        scan=column("scan"),
        additional_scores=None,
        global_qvalue=column("global_qvalue"),
        cv_params=[{"Instrument": INSTRUMENT, "Collision Energy": "27"}] * len(PSMS),
    )


LAYOUTS = {
    "qpx": _single(qpx_table),
    "msnet": lambda folder: write(folder / "x-MSNet.parquet", msnet_table()),
    "msnet name, qpx schema": lambda folder: write(folder / "x-MSNet.parquet", qpx_table()),
    "any name": lambda folder: write(folder / "table [1].PARQUET", qpx_table()),
    "quantms.io 2023": _single(
        lambda: older_table(
            _2023,
            peptidoform=spelled(1),
            scan=list(map(str, column("scan"))),
            is_decoy=list(map(int, column("is_decoy"))),
            additional_scores=None,
            id_scores=[[f"'percolator:Q value': {q}", "x: None"] for q in column("global_qvalue")],
            **_peaks_as(pa.list_(pa.float64())),
        )
    ),
    "quantms.io 2024": _single(
        lambda: older_table(
            _2024,
            peptidoform=spelled(2),
            scan=native_ids(),
            global_qvalue=pa.nulls(len(PSMS), pa.float32()),
            additional_scores=scores("q-value", "name", "value"),
        )
    ),
    "scan only in the usi": _single(
        lambda: qpx_table(
            usi=["mzspec:P:{run}:{scan_id}:{peptidoform}/2".format(**row) for row in PSMS],
            additional_scores=scores("psm_level_qvalue"),
            **dict.fromkeys(["scan", "peptidoform", "charge", "run_file_name"]),
        )
    ),
    "large lists and categories": _single(
        lambda: qpx_table(
            peptidoform=pa.array(spelled(3)).dictionary_encode(),
            run_file_name=pa.array(column("run")).dictionary_encode(),
            charge=[2.0] * len(PSMS),
            additional_scores=scores("peptide_qvalue"),
            **_peaks_as(pa.large_list(pa.float64())),
        )
    ),
    "shards": _shards,
    "hive": lambda folder: _hive(folder / "psm", qpx_table()),
    "hive without a psm folder": lambda folder: _hive(folder, qpx_table()),
    "peaks in mz": _joined(peakless_table, mz_table),
    "peaks in mz by id": _joined(
        lambda: qpx_table(rt=None, mz_array=[[]] * len(PSMS), intensity_array=[None] * len(PSMS)),
        lambda: mz_table(run_file_name=None, scan=None),
    ),
    "half of the peaks in mz": _joined(
        lambda: qpx_table(mz_array=_half("mz_array"), intensity_array=_half("intensity_array")),
        lambda: mz_table(run_file_name=[f"{run}.mzML" for run in column("run")]),
    ),
    "two hives": _hives,
}


def read_rows(path):
    sources = open_dataset("x", path).sources
    rows = [row for each in sources for batch in read_spectra(each) for row in batch.to_pylist()]
    return in_order(rows)


def in_order(rows):
    return sorted(rows, key=lambda row: (row["scan"] or 0, row["run"], row["peptidoform"] or ""))
