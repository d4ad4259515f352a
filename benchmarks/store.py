"""What a round costs as the DB and its history grow, on simulated data."""

import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Iterable
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import xxhash
from isal import igzip

from benchmarks import library_use
from benchmarks.measuring import run_measured
from benchmarks.rounds import Figures, spectrafuse
from spectrafuse_assets.simulation.projects import simulate

FIRST_RELEASE = "7090feb"
SMALL, TWO_MILLION = 50_000, 2_000_000
# The first release had no limit, and a few simulated PSMs are above the default.
_ANY_QVALUE = ("--max-qvalue", 1)


def dataset(folder: Path, number: int, psms: int, peptides: int) -> Path:
    return simulate(folder / "data", datasets=1, psms=psms, peptides=peptides, first=number)[0]


def commit(project: Path, outdir: Path, *flags: object) -> Figures:
    return spectrafuse("run", project, "--outdir", outdir, "--no-publish", *flags)


def against_the_first_release(folder: Path, turns: int = 5) -> dict:
    """Whole runs in turns, since a machine's speed drifts. Both must publish the same."""
    old = _first_release(folder / "first")
    project, small = (
        dataset(folder, n, psms, 1_000_000) for n, psms in enumerate((1_000_000, SMALL))
    )
    runs: dict[str, list[Figures]] = {}
    for _ in range(turns):
        for name in ("first", "unpublished", "published"):
            shutil.rmtree(folder / f"out-{name}", ignore_errors=True)
        for name, run in {
            "first": lambda: _run_old(old, project, folder / "out-first"),
            "unpublished": lambda: commit(project, folder / "out-unpublished", *_ANY_QVALUE),
            "published": lambda: _publish(project, folder / "out-published"),
            "first_small": lambda: _run_old(old, small, folder / "out-first"),
            "published_small": lambda: _publish(small, folder / "out-published"),
        }.items():
            runs.setdefault(name, []).append(run())
    is_same = _digest(folder / "out-first") == _digest(folder / "out-published")
    migration = commit(dataset(folder, 2, 1000, 1_000_000), folder / "out-first")
    return {name: _mean(each) for name, each in runs.items()} | {
        "same_tables_and_msp": is_same,
        "first_round_after_migration": migration,
    }


def small_round(folder: Path) -> dict:
    out = folder / "out"
    building = commit(dataset(folder, 0, TWO_MILLION, TWO_MILLION), out)
    figures = {"building": building, **_small_rounds(folder, out, TWO_MILLION)}
    publishing = spectrafuse("publish", "--outdir", out)
    return figures | {"publishing": publishing, "disk_gb": _disk(out)}


def large(folder: Path, datasets: int = 10) -> dict:
    """Two million PSMs at a time. Each input is deleted after its round."""
    out, peptides, building = folder / "out", datasets * TWO_MILLION, {}
    for number in range(datasets):
        project = dataset(folder, number, TWO_MILLION, peptides)
        building[str(2 * number)] = commit(project, out)
        print(building, file=sys.stderr, flush=True)
        shutil.rmtree(project)
    figures = {"building": building, **_small_rounds(folder, out, peptides)}
    return figures | library_use.shows(out) | {"disk_gb": _disk(out)}


def many_rounds(folder: Path, psms: int = 5000) -> dict:
    """Rounds 6 to 15 and 196 to 205 as commands of their own, with the merges that fall to them.

    The early ones go to a second folder, in turns with the late ones, since speed drifts.
    """
    out, young = folder / "out", folder / "young"
    projects = simulate(folder / "data", datasets=205, psms=psms)
    for outdir, rounds in ((young, 5), (out, 195)):
        spectrafuse("run", *projects[:rounds], "--outdir", outdir, "--no-publish")
    turns = [(commit(projects[5 + n], young), commit(projects[195 + n], out)) for n in range(10)]
    early, late = map(list, zip(*turns, strict=True))
    spectrafuse("publish", "--outdir", out)
    return {"10th": _mean(early), "200th": _mean(late), "disk_gb": _disk(out)}


def corrections(folder: Path) -> dict:
    out, flags = folder / "out", ["--outdir", folder / "out", "--no-publish"]
    project, small = (
        dataset(folder, n, psms, 1_000_000) for n, psms in enumerate((1_000_000, SMALL))
    )
    return {
        "fresh": commit(project, out),
        "adding": commit(small, out),
        "replacing": commit(small, out, "--replace"),
        "withdrawing": spectrafuse("withdraw", small.name, *flags),
        "reclustering": spectrafuse("recluster", *flags),
    }


def _small_rounds(folder: Path, out: Path, peptides: int) -> dict[str, Figures]:
    """Three datasets, each into an empty folder and then into the DB."""
    runs: dict[str, list[Figures]] = {"into_empty": [], "into_db": []}
    for number in range(100, 103):
        project = dataset(folder, number, SMALL, peptides)
        runs["into_empty"].append(commit(project, folder / f"empty{number}"))
        runs["into_db"].append(commit(project, out))
    return {name: _mean(each) for name, each in runs.items()}


def _mean(runs: list[Figures]) -> Figures:
    means = {key: statistics.mean(run[key] for run in runs) for key in runs[0]}
    return means | {"peak_gb": max(run["peak_gb"] for run in runs)}


def _disk(out: Path) -> Figures:
    """A file with several names counts once, under the first."""
    seen: set[int] = set()

    def gigabytes(paths: Iterable[Path]) -> float:
        files = {status.st_ino: status.st_size for status in (path.lstat() for path in paths)}
        size = sum(size for inode, size in files.items() if inode not in seen)
        seen.update(files)
        return size / 1e9

    parts = ["store/spectra", "store", "published", "work", "."]
    return {name: gigabytes((out / name).rglob("*")) for name in parts}


def _first_release(folder: Path) -> list[str]:
    root = Path(__file__).resolve().parents[1]
    command = ["git", "archive", FIRST_RELEASE, "spectrafuse_assets"]
    archive = subprocess.run(command, cwd=root, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    start = "from spectrafuse_assets.cli.main import main; main()"
    program = ["env", f"PYTHONPATH={folder}", sys.executable, "-P", "-c", start]
    run_measured([*program, "compile"])
    return program


def _publish(project: Path, outdir: Path) -> Figures:
    return spectrafuse("run", project, "--outdir", outdir, *_ANY_QVALUE)


def _run_old(program: list[str], project: Path, outdir: Path) -> Figures:
    os.sync()
    return run_measured([*program, "run", str(project), "--outdir", str(outdir)])._asdict()


def _digest(out: Path) -> dict[str, str]:
    digests = {}
    for path in [*(out / "cluster_db").rglob("*.parquet"), *(out / "msp").rglob("*.gz")]:
        digest = xxhash.xxh3_128()
        if path.suffix == ".gz":
            with igzip.open(path) as file:
                while block := file.read(1 << 24):
                    digest.update(block)
        else:
            rows = pl.scan_parquet(path).select(pl.struct(pl.all()).hash())
            digest.update(str(pq.read_schema(path)).encode())
            digest.update(rows.collect(engine="streaming").to_numpy().tobytes())
        digests[path.relative_to(out).as_posix()] = digest.hexdigest()
    return digests
