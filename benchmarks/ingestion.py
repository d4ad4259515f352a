"""`qpx_metadata` and `dat_files` on simulated data: their cost, and that of the rules in them."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import click
import numpy as np
import polars as pl
import pynumpress

from spectrafuse_assets.formats.fixed_modifications import complete
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.readers.qpx.columns import PEAK_COLUMNS
from spectrafuse_assets.readers.qpx.psms import read_psms
from spectrafuse_assets.readers.scans import numpress
from spectrafuse_assets.steps.round import describe_inputs, write_dat_files
from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml
from spectrafuse_assets_tests.support import add, build

_SIMULATE = (
    "import sys, pathlib; from spectrafuse_assets.simulation.projects import simulate; "
    "simulate(pathlib.Path(sys.argv[1]), datasets=1, psms=int(sys.argv[2]))"
)


def steps(project: Path, outdir: Path) -> dict[str, float]:
    """`work_mb` leaves out the peaks, which become the store's by a hard link."""
    batch, figures = add(outdir, project), {}
    for name, step in (("qpx_metadata", describe_inputs), ("dat_files", write_dat_files)):
        wall, cpu = time.perf_counter(), time.process_time()
        step(batch)
        figures[f"{name}_s"] = time.perf_counter() - wall
        figures[f"{name}_cpu_s"] = time.process_time() - cpu
    files = (path for path in outdir.rglob("*.*") if not path.name.startswith("peaks."))
    return figures | {
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "work_mb": sum(path.stat().st_size for path in files) / 1e6,
    }


def mass_check_cpu_s(project: Path) -> float:
    """The one rule that has work to do for every sound PSM."""
    seconds = 0.0
    for batch in read_psms(next(project.glob("*.psm.parquet"))):
        psms = pl.DataFrame(batch.drop_columns(list(PEAK_COLUMNS)))
        peaks = Peaks.from_arrow(*(batch[name] for name in PEAK_COLUMNS))
        start = time.process_time()
        complete(psms, peaks)
        seconds += time.process_time() - start
    return seconds


def pynumpress_slowdown(folder: Path, scans: int = 6000) -> float:
    """The CPU time of a whole round on a Numpress mzML with that library, over ours; best of 4."""
    simulated = make_scans(scans, ms1_peaks=100, ms2_peaks=160, cycle=10)
    packing = {"mz": ("<f8", "linear+zlib"), "intensity": ("<f8", "pic")}
    path = write_mzml(folder / "numpress.mzML", simulated, **packing)

    def cpu_s(outdir: str) -> float:
        start = time.process_time()
        build(folder / outdir, path, threads=1)
        return time.process_time() - start

    def of_bytes(decode: Callable) -> Callable:
        return lambda data, _: decode(np.frombuffer(data, np.uint8))

    theirs, ours = [], []
    for turn in range(4):
        ours.append(cpu_s(f"ours{turn}"))
        with mock.patch.multiple(
            numpress,
            decode_linear=of_bytes(pynumpress.decode_linear),
            decode_positive_integers=of_bytes(pynumpress.decode_pic),
        ):
            theirs.append(cpu_s(f"theirs{turn}"))
    return min(theirs) / min(ours)


@click.command()
@click.option("--psms", default=1_000_000, show_default=True)
@click.option("--project", type=click.Path(exists=True, path_type=Path), help="Simulated before.")
def main(psms: int, project: Path | None) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if project is None:
            # In a process of its own, whose memory does not count as ours.
            subprocess.run([sys.executable, "-c", _SIMULATE, scratch, str(psms)], check=True)
            project = folder / "SIM000001"
        figures = steps(project, folder / "out")
        figures["mass_check_cpu_s"] = mass_check_cpu_s(project)
        figures["pynumpress_slowdown"] = pynumpress_slowdown(folder)
    print(json.dumps({name: round(value, 2) for name, value in figures.items()}, indent=1))


if __name__ == "__main__":
    main()
