"""Queries a second of `search --fdr` against a simulated library of about ENTRIES entries."""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from spectrafuse_assets.library.options import SearchOptions
from spectrafuse_assets.library.search import search_file
from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets_tests.support import build

_FEW_QUERIES = 5000


def measure(folder: Path, entries: int, queries: int) -> dict[str, float]:
    """Reading the queries counts, and Python's start and compiling do not."""
    # At this cut nearly every PSM is a cluster of its own. A few rows are rejects.
    psms, pool = round(entries * 1.02), 5 * entries
    (library,) = simulate(folder / "data", datasets=1, psms=psms, peptides=pool)
    db = build(folder / "db", library, cluster_threshold=199)
    options = SearchOptions(fdr=0.01)
    seconds = []
    # The first search compiles. The second is nearly all start-up: the library is read for it.
    for first, count in enumerate((500, _FEW_QUERIES, queries), 1):
        (path,) = simulate(folder / "data", datasets=1, psms=count, peptides=pool, first=first)
        start, cpu_start = time.perf_counter(), time.process_time()
        result = search_file(db, path, options)
        seconds.append(time.perf_counter() - start)
        cpu_seconds = time.process_time() - cpu_start
    return {
        "entries": sum(each.figures.clusters for each in db.partitions()),
        "queries": result.searched,
        "matches": len(result.matches),
        "start_up_seconds": seconds[1],
        "seconds": seconds[2],
        "cpu_seconds": cpu_seconds,
        "queries_per_second": result.searched / seconds[2],
        "without_start_up": (result.searched - _FEW_QUERIES) / (seconds[2] - seconds[1]),
    }


@click.command(help=__doc__)
@click.argument("entries", type=click.IntRange(min=1000), default=500_000)
@click.option(
    "--queries", type=click.IntRange(min=4 * _FEW_QUERIES), default=200_000, show_default=True
)
def main(entries: int, queries: int) -> None:
    with TemporaryDirectory() as folder:
        print(json.dumps(measure(Path(folder), entries, queries), indent=1))


if __name__ == "__main__":
    main()
