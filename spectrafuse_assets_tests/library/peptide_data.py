"""Small DBs whose spectra are real fragment ladders, with masses from pyteomics."""

import json
import re

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from pyteomics import mass

from spectrafuse_assets_tests.support import build, make_psms, spectrafuse, write_psms

PROTON = 1.00727646677
SHIFTS = {
    "Acetyl": 42.010565,
    "Amidated": -0.984016,
    "Carbamidomethyl": 57.021464,
    "Cation:Fe[III]": 52.911464,
    "Dimethyl": 28.0313,
    "GG": 114.042927,
    "Gln->pyro-Glu": -17.026549,
    "Label:13C(6)15N(2)": 8.014199,
    "Oxidation": 15.994915,
    "Phospho": 79.966331,
    "TMT6plex": 229.162932,
    "CHEMMOD:+123.4567": 123.4567,
}


def residue_masses(peptidoform):
    masses, waiting = [], 0
    for name, residue in re.findall(r"\[((?:[^][]|\[\w+\])*)\]|([A-Z])", peptidoform):
        if residue:
            masses.append(mass.std_aa_mass.get(residue, 100) + waiting)
            waiting = 0
        elif masses:
            masses[-1] += SHIFTS.get(name, 0)
        else:
            waiting += SHIFTS.get(name, 0)
    return np.array(masses)


def ladder(peptidoform):
    """The neutral mass, and the singly charged b and y ions by name."""
    masses, water = residue_masses(peptidoform), mass.calculate_mass(formula="H2O")
    ions = {}
    for number in range(1, len(masses)):
        ions[f"b{number}"] = masses[:number].sum() + PROTON
        ions[f"y{number}"] = masses[-number:].sum() + water + PROTON
    return masses.sum() + water, ions


def psm(peptidoform, *, charge=2, look=0, **fields):
    """PSMs of one peptidoform cluster if their `look`, which sets the other peaks, is the same."""
    neutral, ions = ladder(peptidoform)
    own = np.random.default_rng([look, *peptidoform.encode()])
    noise = own.choice(np.arange(150, int(neutral)), 45, replace=False) + 0.8
    mz = np.concatenate([list(ions.values()), noise])
    intensity = np.concatenate([own.uniform(10, 100, len(ions)), own.uniform(200, 300, 45)])
    return {
        **make_psms([0])[0],
        "sequence": None,
        "peptidoform": peptidoform,
        "charge": charge,
        "observed_mz": neutral / charge + PROTON,
        "calculated_mz": neutral / charge + PROTON,
        "posterior_error_probability": 0.001,
        "protein_accessions": None,
        "mz_array": list(mz),
        "intensity_array": list(intensity),
        **fields,
    }


def project(folder, rows, **names):
    return write_psms(folder, [{**row, "scan": [n]} for n, row in enumerate(rows, 1)], **names)


def build_db(folder, rows, **names):
    build(folder / "db", project(folder / "PXD000001", rows, **names))
    return folder / "db"


def adopt(folder, db, newcomers):
    """`db` as the Nextflow pipeline would have written it, adopted and grown by `newcomers`."""
    for path in (db / "cluster_db").rglob("cluster_metadata.parquet"):
        ids = pq.ParquetFile(path).read(["cluster_id"])["cluster_id"].to_pylist()
        for file in path.parent.glob("*.parquet"):
            table = pl.DataFrame(pq.ParquetFile(file).read()).with_columns(
                pl.col("cluster_id").replace(ids, [f"w0_{n}" for n in range(len(ids))]),
                pl.col("^(peptidoform|usi)$").str.replace_all("Oxidation", "UNIMOD:35"),
            )
            target = folder / "nextflow" / file.relative_to(db / "cluster_db")
            target.parent.mkdir(parents=True, exist_ok=True)
            table.write_parquet(target)
    new = project(folder / "PXD000002", newcomers)
    build(folder / "adopted", new, existing_cluster_db=folder / "nextflow")
    return folder / "adopted"


def write_mgf(path, rows):
    with path.open("w") as file:
        for row in rows:
            file.write(f"BEGIN IONS\nSCANS={row['scan'][0]}\nPEPMASS={row['observed_mz']}\n")
            file.write(f"CHARGE={row['charge']}+\n" if row["charge"] else "")
            peaks = zip(row["mz_array"], row["intensity_array"], strict=True)
            file.writelines(f"{mz} {intensity}\n" for mz, intensity in peaks)
            file.write("END IONS\n")
    return path


def answer(db, *args):
    result = spectrafuse(*args, "--outdir", db, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def printed(db, *args):
    result = spectrafuse(*args, "--outdir", db)
    assert result.exit_code == 0, result.output
    return result.output


def refusal(db, *args):
    result = spectrafuse(*args, "--outdir", db)
    assert result.exit_code == 1, result.output
    return result.stderr


def export(db, path, format, *flags):
    return answer(db, "export", "--format", format, "--output", path, *flags)
