"""Whole runs of `spectrafuse run` on simulated datasets, from Parquet to MSP."""

import os
import shutil
import statistics
import sys
from pathlib import Path

from benchmarks.measuring import run_measured
from spectrafuse_assets.simulation.projects import simulate, simulate_one_ion

Figures = dict[str, float]


def spectrafuse(*arguments: object) -> Figures:
    # Or this run would wait for the last one's writes.
    os.sync()
    program = Path(sys.executable).with_name("spectrafuse")
    return run_measured([str(program), *map(str, arguments)])._asdict()


def simulated(folder: Path, psms: int) -> Path:
    return simulate(folder, datasets=1, psms=psms)[0]


def by_option(folder: Path, psms: int, flag: str, *values: str) -> Figures:
    """Median seconds of three whole runs each, taken in turns, since a machine's speed drifts."""
    project = simulated(folder / "data", psms)
    seconds: dict[str, list[float]] = {value: [] for value in values}
    for value in values * 3:
        run = spectrafuse("run", project, "--outdir", folder / "out", flag, value)
        seconds[value].append(run["seconds"])
        shutil.rmtree(folder / "out")
    return {value: statistics.median(each) for value, each in seconds.items()}


def one_ion(folder: Path, psms: int) -> dict[str, Figures]:
    """Alone, an ion is its own background and hardly clusters at p30, so p10 is run as well."""
    project = simulate_one_ion(folder / "data", psms, seed=0)
    return {
        f"p{cut}": spectrafuse(
            "run", project, "--outdir", folder / f"p{cut}", "--cluster-threshold", cut
        )
        for cut in (30, 10)
    }
