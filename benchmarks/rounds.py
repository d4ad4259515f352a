"""Whole runs of `spectrafuse run` on simulated datasets, from Parquet to MSP."""

import os
import shutil
import sys
from pathlib import Path

from benchmarks.measuring import run_measured
from spectrafuse_assets.sources.simulator import simulate, simulate_one_ion

Figures = dict[str, float]


def spectrafuse(*arguments: object) -> Figures:
    # Or this run would wait for the last one's writes.
    os.sync()
    program = Path(sys.executable).with_name("spectrafuse")
    return run_measured([str(program), *map(str, arguments)])._asdict()


def whole_run(project: Path, outdir: Path, *options: str) -> Figures:
    figures = spectrafuse("run", project, "--outdir", outdir, *options)
    kept = {name: _gigabytes(outdir / name) for name in ("cluster_db", "msp", "store/spectra")}
    return figures | {f"{Path(name).name}_gb": size for name, size in kept.items()}


def simulated(folder: Path, psms: int) -> Path:
    return simulate(folder, datasets=1, psms=psms)[0]


def small_round(folder: Path, psms: int, added: int) -> Figures:
    """Adding a dataset to a DB, against building a DB of both at once."""
    (large,) = simulate(folder / "data", datasets=1, psms=psms, peptides=psms)
    (small,) = simulate(folder / "data", datasets=1, psms=added, peptides=psms, first=1)
    rebuild = spectrafuse("run", large, small, "--one-round", "--outdir", folder / "rebuilt")
    shutil.rmtree(folder / "rebuilt")
    spectrafuse("run", large, "--outdir", folder / "grown")
    round_ = spectrafuse("run", small, "--outdir", folder / "grown")
    return {
        "rebuild_seconds": rebuild["seconds"],
        "round_seconds": round_["seconds"],
        "round_peak_gb": round_["peak_gb"],
    }


def one_ion(folder: Path, psms: int) -> dict[str, Figures]:
    """Alone, an ion is its own background and hardly clusters at p30, so p10 is run as well."""
    project = simulate_one_ion(folder / "data", psms, seed=0)
    return {
        f"p{cut}": spectrafuse(
            "run", project, "--outdir", folder / f"p{cut}", "--cluster-threshold", cut
        )
        for cut in (30, 10)
    }


def _gigabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9
