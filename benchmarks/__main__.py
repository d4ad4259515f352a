"""Runs the benchmarks, and prints their figures as JSON."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from benchmarks import (
    engine,
    explorer,
    library_use,
    mzml_reading,
    plot,
    quality,
    rounds,
    scan_service,
    search_results,
    search_speed,
    store,
)

ROOT = Path(__file__).resolve().parents[1]
MSNET = ROOT.parent / "shared" / "data" / "msnet"


def million(folder: Path) -> dict:
    project = rounds.simulated(folder / "data", 1_000_000)
    rounds.spectrafuse("run", project, "--outdir", folder / "out", "--no-publish")
    return {
        "library": library_use.measure(folder / "out", folder / "exports"),
        "engine": engine.measure(folder / "out", folder / "engine"),
    }


def large(folder: Path) -> dict:
    figures = store.large(folder)
    plot.draw(figures["building"], ROOT / "docs" / "images" / "scaling.png")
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
    "consensus": lambda folder: rounds.by_option(
        folder, 500_000, "--strategytype", "best", "bin", "average"
    ),
    "scorer": lambda folder: rounds.by_option(folder, 500_000, "--scorer", "p-value", "high-res"),
    "first-release": store.against_the_first_release,
    "small-round": store.small_round,
    "many-rounds": store.many_rounds,
    "corrections": store.corrections,
    "large": large,
    "explorer": explorer.measure,
    "search-results": search_results.measure,
    "search": lambda folder: search_speed.measure(folder, 500_000, 50_000),
    "million": million,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--scratch", type=click.Path(exists=True), help="A folder with 45 GB free.")
def main(names: tuple[str, ...], scratch: str | None) -> None:
    """Run the named benchmarks, or all. All data is simulated, except for `quality`."""
    rounds.spectrafuse("compile")
    for name in names or BENCHMARKS:
        with TemporaryDirectory(dir=scratch) as folder:
            print(json.dumps({name: BENCHMARKS[name](Path(folder))}, indent=1), flush=True)


if __name__ == "__main__":
    main()
