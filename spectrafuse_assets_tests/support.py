"""Small simulated datasets, and ways to run and read a DB."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from click.testing import CliRunner

from spectrafuse_assets import open_database
from spectrafuse_assets.cli.main import main
from spectrafuse_assets.readers.dataset import find_datasets
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.round import run_round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import register
from spectrafuse_assets.store.snapshot import Snapshot

PSM_SCHEMA = pa.schema(
    [
        ("sequence", pa.string()),
        ("peptidoform", pa.string()),
        ("charge", pa.int16()),
        ("observed_mz", pa.float32()),
        ("calculated_mz", pa.float32()),
        ("posterior_error_probability", pa.float64()),
        ("global_qvalue", pa.float64()),
        ("is_decoy", pa.bool_()),
        ("run_file_name", pa.string()),
        ("scan", pa.list_(pa.int32())),
        ("rt", pa.float32()),
        ("protein_accessions", pa.list_(pa.string())),
        ("mz_array", pa.list_(pa.float32())),
        ("intensity_array", pa.list_(pa.float32())),
    ]
)


_RESIDUE_MASSES = {
    "A": 71.037114, "C": 103.009185, "D": 115.026943, "E": 129.042593, "F": 147.068414,
    "G": 57.021464, "H": 137.058912, "L": 113.084064, "N": 114.042927, "P": 97.052764,
    "Q": 128.058578, "S": 87.032028, "T": 101.047678, "V": 99.068414, "W": 186.079313,
    "Y": 163.063329, "K": 128.094963,
}  # fmt: skip


def _peptide(random, charge):
    """A sequence, and its m/z, which is 600 or more."""
    start = "".join(random.choice(list("ACDEFGHLNPQSTVWY"), 11))
    least = random.uniform(600, 750)
    for length in range(11, 44):
        sequence = (start * 4)[:length] + "K"
        mz = (sum(map(_RESIDUE_MASSES.get, sequence)) + 18.010565) / charge + 1.007276
        if mz >= least:
            return sequence, mz


def make_psms(ions, *, run="run1", seed=0):
    """One PSM for each number in `ions`. Equal numbers cluster, in any dataset; others do not.

    Every third ion has charge 3. The precursor is the peptide's, but the peaks are random.
    """
    noise = np.random.default_rng([seed, *run.encode()])
    rows = []
    for scan, ion in enumerate(ions, start=1):
        own = np.random.default_rng(ion)
        charge = 3 if ion % 3 == 2 else 2
        sequence, precursor = _peptide(own, charge)
        mz = np.sort(own.choice(np.arange(150, 1150), 50, replace=False)) * 1.0005 + 0.05
        intensity = own.uniform(1, 100, 50) ** 2
        rows.append(
            {
                "sequence": sequence,
                "peptidoform": sequence,
                "charge": charge,
                "observed_mz": precursor * (1 + noise.uniform(-2e-6, 2e-6)),
                "calculated_mz": precursor,
                "posterior_error_probability": 10 ** noise.uniform(-9, -2),
                "global_qvalue": 10 ** noise.uniform(-6, -2),
                "is_decoy": False,
                "run_file_name": run,
                "scan": [scan],
                "rt": own.uniform(100, 5000),
                "protein_accessions": [f"P{ion:05d}"],
                "mz_array": list(mz + noise.normal(0, 0.001, 50)),
                "intensity_array": list(intensity * noise.uniform(0.95, 1.05, 50)),
            }
        )
    return rows


def write_psms(folder, rows, *, species="Homo sapiens", instrument="Q Exactive"):
    """A QPX project folder with psm, run and sample files."""
    folder.mkdir(parents=True, exist_ok=True)
    runs = sorted({row["run_file_name"] for row in rows})
    samples = [{"sample_accession": "sample1", "label": "label free sample"}]
    tables = {
        "psm": pa.Table.from_pylist(rows, PSM_SCHEMA),
        "run": pa.Table.from_pylist(
            [{"run_file_name": run, "instrument": instrument, "samples": samples} for run in runs]
        ),
        "sample": pa.table({"sample_accession": ["sample1"], "organism": [species]}),
    }
    for view, table in tables.items():
        pq.write_table(table, folder / f"quantms.{view}.parquet")
    return folder


def add(outdir, *paths, dataset_name=None, **options):
    """Registers the datasets, and returns them as one batch."""
    home = Home.create(Path(outdir))
    found = [each for path in paths for each in find_datasets(Path(path), dataset_name)]
    for name, path in found:
        register(home, name, str(path), json.loads(json.dumps(options, default=str)))
    return Batch(home, [name for name, _ in found])


def build(outdir, *paths, one_round=False, **options):
    """Runs a round for each dataset, without Dagster, and returns the head."""
    batches = [add(outdir, *each, **options) for each in ([paths] if one_round else zip(paths))]
    for batch in batches:
        for names in [batch.names] if one_round else zip(batch.names):
            run_round(Batch(batch.home, names))
    return Snapshot.head(batches[0].home)


def spectrafuse(*args):
    """The command, in this process. A traceback fails the test."""
    return CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)


def run_program(name, *args, **options):
    """A program of this environment, in a process of its own."""
    command = [str(Path(sys.executable).with_name(name)), *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def read_table(outdir, pattern, db="cluster_db"):
    """The published files of all partitions as one table, read as a user would."""
    paths = sorted((Path(outdir) / db).rglob(pattern))
    return pl.concat(pl.DataFrame(pq.ParquetFile(path).read()) for path in paths)


def clusters(outdir, db="cluster_db"):
    return read_table(outdir, "cluster_metadata.parquet", db)


def members(outdir, db="cluster_db"):
    return read_table(outdir, "*_cluster_membership.parquet", db)


def msp_text(outdir, folder="msp"):
    paths = sorted((Path(outdir) / folder).rglob("*.msp.gz"))
    return "".join(gzip.decompress(path.read_bytes()).decode() for path in paths)


def published(outdir):
    """All that the spec's files say, to compare with another folder's."""
    content = {}
    for db, library in (("cluster_db", "msp"), ("noid_cluster_db", "noid_msp_files")):
        if (Path(outdir) / db).exists():
            content[db] = clusters(outdir, db).rows(), members(outdir, db).rows()
        if (Path(outdir) / library).exists():
            names = sorted(path.name for path in (Path(outdir) / library).rglob("*.msp.gz"))
            content[library] = names, msp_text(outdir, library)
    return content


def stored(outdir, round=None):
    """The rows of both DBs, as the Python API reads them from the store."""
    database = open_database(outdir, round)
    frames = (database.clusters, database.members)
    tables = (frame(identified=kind).collect() for kind in (True, False) for frame in frames)
    return [
        table.sort("species", "instrument", "charge", maintain_order=True).rows()
        for table in tables
    ]
