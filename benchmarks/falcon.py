"""Clusters a DB's spectra with a `falcon` on PATH (the package falcon-ms), at several cuts."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl

from spectrafuse_assets.maintenance.tuning.curve import Point, Tally, count_clusters
from spectrafuse_assets.store.snapshot import Snapshot

# Starting falcon takes longer than a cut, so one process of its own Python makes them all.
_RUN_ALL = "import json, sys, falcon.falcon as f; sys.exit(any(map(f.main, json.load(sys.stdin))))"


def falcon_python() -> Path | None:
    found = shutil.which("falcon")
    return Path(found).resolve().with_name("python") if found else None


def write_mgf(snapshot: Snapshot, path: Path) -> pl.Series:
    """With corrected precursors, as our scorers get them. Returns the ion of each scan number."""
    ions: list[str] = []
    with path.open("w") as file:
        for view in snapshot.views():
            members = view.members().sort("usi").collect()
            peaks, charge = snapshot.peaks(members), view.partition.charge
            rows = members.select("corrected_mz", "peptidoform").iter_rows()
            for i, (mz, peptidoform) in enumerate(rows):
                own = slice(*peaks.offsets[i : i + 2])
                lines = zip(peaks.mz[own].tolist(), peaks.intensity[own].tolist(), strict=True)
                file.write(f"BEGIN IONS\nSCANS={len(ions)}\nPEPMASS={mz}\nCHARGE={charge}+\n")
                file.writelines(f"{x:.5f} {y:.6g}\n" for x, y in lines)
                file.write("END IONS\n")
                ions.append(f"{peptidoform.replace('I', 'L')}/{charge}")
    return pl.Series(ions)


def curve(
    mgf: Path, ions: pl.Series, folder: Path, cuts: list[float], options: list[str]
) -> list[Point]:
    """`cuts` are values of `--eps`, loosest first. Spectra that falcon drops count as alone."""
    ion = ions.rank("dense").to_numpy().astype(np.int64)
    # Distances are kept in the working folder, and so computed once.
    shared = ["--work_dir", str(folder), *options]
    runs = [[str(mgf), str(folder / str(eps)), "--eps", str(eps), *shared] for eps in cuts]
    command = [str(falcon_python()), "-c", _RUN_ALL]
    done = subprocess.run(command, input=json.dumps(runs), text=True, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"falcon failed: {done.stderr[-2000:]}")
    counts = []
    for eps in cuts:
        table = pl.read_csv(folder / f"{eps}.csv", comment_prefix="#").filter(
            pl.col("cluster") >= 0
        )
        scans = table["identifier"].str.extract(r"(\d+)$").cast(pl.Int64).to_numpy()
        labels = np.arange(len(ion))
        labels[scans] = len(ion) + table["cluster"].to_numpy()
        counts.append(count_clusters(labels, ion))
    return Tally(np.array(cuts), np.array(counts, float), len(ion), ions.n_unique()).points()
