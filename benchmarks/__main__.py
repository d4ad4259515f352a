"""Runs the benchmarks, and prints their figures as JSON."""

import json
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from benchmarks import engine, library_use, mzml_reading, plot, quality, rounds, scan_service

ROOT = Path(__file__).resolve().parents[1]
MSNET = ROOT.parent / "shared" / "data" / "msnet"
SIZES = (500_000, 1_000_000, 2_000_000, 5_000_000)


def million(folder: Path) -> dict:
    project = rounds.simulated(folder / "data", 1_000_000)
    return {
        "run": rounds.whole_run(project, folder / "out"),
        "library": library_use.measure(folder / "out", folder / "exports"),
        "engine": engine.measure(folder / "out", folder / "engine"),
    }


def scaling(folder: Path) -> dict:
    figures = {}
    for psms in SIZES:
        own = folder / str(psms)
        figures[str(psms)] = rounds.whole_run(rounds.simulated(own / "data", psms), own / "out")
        shutil.rmtree(own)
    plot.draw(figures, ROOT / "docs" / "images" / "scaling.png")
    return figures


def real_file(folder: Path) -> dict:
    if not MSNET.is_dir():
        print(f"No {MSNET}: the quality table is skipped.", file=sys.stderr)
        return {}
    return quality.measure(MSNET, folder)


BENCHMARKS: dict[str, Callable[[Path], dict]] = {
    "demo": lambda folder: rounds.spectrafuse("demo", "--outdir", folder / "out"),
    "quality": real_file,
    "one-ion": lambda folder: rounds.one_ion(folder, 50_000),
    "mzml": mzml_reading.measure,
    "service": scan_service.measure,
    "small-round": lambda folder: rounds.small_round(folder, 2_000_000, 50_000),
    "consensus": lambda folder: rounds.consensus_methods(folder, 500_000),
    "scaling": scaling,
    "million": million,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--scratch", type=click.Path(exists=True), help="A folder with 30 GB free.")
def main(names: tuple[str, ...], scratch: str | None) -> None:
    """Run the named benchmarks, or all. All data is simulated, except for `quality`."""
    rounds.spectrafuse("compile")
    for name in names or BENCHMARKS:
        with TemporaryDirectory(dir=scratch) as folder:
            print(json.dumps({name: BENCHMARKS[name](Path(folder))}, indent=1), flush=True)


if __name__ == "__main__":
    main()
