"""The built-in engine beside MaRaCluster, on the same `.dat` files.

As a program, `python -m benchmarks.engine STEM` clusters `STEM.dat` with the built-in engine.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import Measured, run_measured
from spectrafuse_assets.formats.dat import beside, count_records, dat_path, scan_info_path
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Settings, available_cores
from spectrafuse_assets.steps.maracluster_tsv.windows import cluster_in_windows, merge_windows


def measure(outdir: Path, scratch: Path) -> dict[str, float]:
    """On the `.dat` files of the one dataset in `outdir`. Times are of whole processes."""
    scratch.mkdir(parents=True)
    stems = []
    for dat in sorted(outdir.glob("work/datasets/**/*[0-9].dat"), key=lambda p: -p.stat().st_size):
        stems.append(scratch / dat.stem)
        for path in (dat_path, scan_info_path):
            shutil.copy(path(dat.with_suffix("")), path(stems[-1]))
    largest = stems[0]
    native = run_measured([sys.executable, "-m", __name__, str(largest)])
    figures = {
        "spectra": count_records(dat_path(largest)),
        "native_seconds": native.seconds,
        "native_gb": native.peak_gb,
    }
    if not shutil.which("maracluster"):
        print("No maracluster on PATH: its rows are skipped.", file=sys.stderr)
        return figures
    external = [_maracluster(stem) for stem in stems]
    ours = _clusters(beside(largest, "_p30.tsv"))
    theirs = _clusters(next(beside(largest, "-maracluster").glob("*_p30.tsv")))
    return figures | {
        "maracluster_seconds": external[0].seconds,
        "maracluster_gb": external[0].peak_gb,
        "maracluster_all_charges_seconds": sum(each.seconds for each in external),
        "native_clusters": len(ours),
        "maracluster_clusters": len(theirs),
        "same_cluster_share": sum(map(len, ours & theirs)) / figures["spectra"],
    }


def _maracluster(stem: Path) -> Measured:
    beside(stem, ".mgf").touch()
    files = beside(stem, ".files.txt")
    files.write_text(f"{beside(stem, '.mgf')}\n")
    folders = ["-b", str(files), "-f", str(beside(stem, "-maracluster")), "-D", str(stem.parent)]
    return run_measured(["maracluster", "batch", *folders, "-p", "20ppm", "-t", "-30", "-c", "-30"])


def _clusters(path: Path) -> set[tuple[int, ...]]:
    lines = [line.split("\t")[1:] for line in path.read_text().splitlines() if line]
    table = pl.DataFrame(lines, ["scannr", "cluster"], orient="row").cast({"scannr": pl.Int64})
    return set(
        map(tuple, table.group_by("cluster").agg(pl.col("scannr").sort())["scannr"].to_list())
    )


if __name__ == "__main__":
    stem = Path(sys.argv[1])
    # MaRaCluster breaks ties by row; this order follows it best, for the sake of the comparison.
    keys = np.arange(count_records(dat_path(stem)), dtype=np.uint64)[::-1].copy()
    cluster_in_windows(stem, keys, 0, Settings(), Runner(available_cores()))
    merge_windows(stem)
