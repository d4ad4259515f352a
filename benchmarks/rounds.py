"""Whole runs of `spectrafuse run` on simulated datasets, from Parquet to MSP."""

import os
import shutil
import statistics
import sys
import time
from pathlib import Path

from benchmarks.measuring import run_measured
from spectrafuse_assets.defs.launching import open_instance
from spectrafuse_assets.simulation.projects import simulate, simulate_one_ion
from spectrafuse_assets.store.home import Home

Figures = dict[str, float]


def spectrafuse(*arguments: object) -> Figures:
    # Or this run would wait for the last one's writes.
    os.sync()
    program = Path(sys.executable).with_name("spectrafuse")
    return run_measured([str(program), *map(str, arguments)])._asdict()


def whole_run(project: Path, outdir: Path) -> Figures:
    figures = spectrafuse("run", project, "--outdir", outdir)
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
        **_step_seconds(folder / "grown"),
        "plain_copy_seconds": _plain_copy_seconds(folder / "grown", folder / "copy"),
    }


def _step_seconds(outdir: Path) -> Figures:
    """Of the latest run."""
    with open_instance(Home.open(outdir)) as instance:
        steps = instance.get_run_step_stats(instance.get_runs(limit=1)[0].run_id)
    return {f"{step.step_key}_seconds": step.end_time - step.start_time for step in steps}


def _plain_copy_seconds(outdir: Path, target: Path) -> float:
    """The least that writing the tables and the library anew can cost."""
    os.sync()
    start = time.perf_counter()
    for name in ("cluster_db", "msp"):
        shutil.copytree(outdir / name, target / name)
    os.sync()
    return time.perf_counter() - start


def consensus_methods(folder: Path, psms: int) -> Figures:
    """Median seconds of three whole runs each, taken in turns, since a machine's speed drifts."""
    project = simulated(folder / "data", psms)
    seconds: dict[str, list[float]] = {"best": [], "bin": [], "average": []}
    for method in [*seconds] * 3:
        run = spectrafuse("run", project, "--outdir", folder / "out", "--strategytype", method)
        seconds[method].append(run["seconds"])
        shutil.rmtree(folder / "out")
    return {method: statistics.median(each) for method, each in seconds.items()}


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
