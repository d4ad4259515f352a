"""The explorer's pages over real HTTP on loopback, at rest and while a round commits."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import httpx
import numpy as np
import psutil

from benchmarks.rounds import spectrafuse
from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web import addresses

_PROGRAM = str(Path(sys.executable).with_name("spectrafuse"))
_DATASETS, _ADDED_PSMS = 4, 50_000
_PASSES_AT_REST = 3
_SAMPLED = 200

Pages = dict[str, tuple[str, str]]  # by name: an address, and a text that its page must hold


def measure(folder: Path, members: int = 2_000_000, outdir: Path | None = None) -> dict:
    """Each pass asks for other clusters and pages, so that no search is answered from memory."""
    out = folder / "out"
    if outdir:
        ignored = shutil.ignore_patterns("dagster", "locks", "work")
        shutil.copytree(outdir, out, symlinks=True, ignore=ignored, copy_function=_link)
    else:
        projects = simulate(folder / "data", datasets=_DATASETS, psms=members // _DATASETS)
        spectrafuse("run", *projects, "--no-publish", "--outdir", out)
    snapshot = Snapshot.open(out)
    members = snapshot.manifest.history[-1].members
    (added,) = simulate(folder / "data", datasets=1, psms=_ADDED_PSMS, peptides=members, first=900)
    passes = _passes(snapshot)
    with _explorer(out) as (server, client):
        at_rest = [_visit(client, server, next(passes)) for _ in range(_PASSES_AT_REST)]
        command = [_PROGRAM, "run", str(added), "--outdir", str(out)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            during = []
            while run.poll() is None:
                during.append(_visit(client, server, next(passes)))
        if run.returncode or Snapshot.open(out).number == snapshot.number:
            raise RuntimeError("the round did not commit")
        server_gb = server.memory_info().rss / 1e9
    return {
        "members": members,
        "clusters": snapshot.manifest.history[-1].clusters,
        "passes_during_round": len(during),
        "server_gb": round(server_gb, 2),
        "at_rest": _summary(at_rest),
        "during_round": _summary(during),
    }


def _link(source: str, target: str) -> None:
    """The store never changes a file, so the copy can share them."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


@contextmanager
def _explorer(out: Path) -> Iterator[tuple[psutil.Popen, httpx.Client]]:
    command = [_PROGRAM, "explore", "--port", "0", "--outdir", str(out)]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().split()[-1].removesuffix(addresses.EXPLORER)
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
                yield server, client
        finally:
            server.terminate()


def _passes(snapshot: Snapshot) -> Iterator[Pages]:
    record = max(snapshot.partitions(Kind.IDENTIFIED), key=lambda each: each.figures.members)
    view, names = snapshot.view(record.partition), [d.name for d in snapshot.manifest.datasets]
    rows = np.random.default_rng(0).choice(view.cluster_rows(), _SAMPLED)
    members = view.members_of(np.unique(rows)).unique("cluster_row").sort("usi").to_dicts()
    largest = view.take_clusters(record.figures.largest_rows)["cluster_id"].to_list()

    def pages(n: int) -> Pages:
        own, other = members[2 * n % len(members)], members[(2 * n + 1) % len(members)]
        found, listed, name = own["cluster_id"], "</tbody>", names[n % len(names)]
        number, page = max(1, snapshot.number - n % 3), n + 1
        searches = {
            "all clusters": {"page": page},
            "filtered": {"min_size": 3, "min_purity": 0.9, "sort": "pep", "page": page},
            "deep page by peptide": {"sort": "peptide", "page": 5000 + n},
            "two residues": {"q": "LK", "page": page},
            "dataset search": {"q": name, "page": page},
            "protein": {"q": own["proteins"].split(";")[0]} if own["proteins"] else {},
            "m/z": {"q": f"{own['corrected_mz']:.2f}"},
        }
        return {
            **{key: (addresses.search(**query), listed) for key, query in searches.items()},
            "peptide": (addresses.search(q=own["peptidoform"]), listed),
            "USI": (addresses.search(q=own["usi"]), found),
            "cluster ID": (addresses.search(q=found), found),
            "nothing found": (addresses.search(q="WWWWWHHHHHWWWWW" + "W" * n), "No cluster found"),
            "cluster": (addresses.cluster(found), "<svg"),
            "zoom": (addresses.cluster(found, format="plot", min_mz=400, max_mz=600), "<svg"),
            "mirror": (addresses.cluster(other["cluster_id"], member=other["usi"]), "Below:"),
            "large cluster": (addresses.cluster(largest[n % len(largest)]), "<svg"),
            "unknown ID": (addresses.cluster(f"{n:08x}{found[8:]}"), "No such cluster"),
            "dataset": (addresses.dataset(name), listed),
            "round": (addresses.round_page(number), listed),
            "report": (addresses.REPORT, "<svg"),
        }

    return map(pages, count())


def _visit(client: httpx.Client, server: psutil.Process, pages: Pages) -> dict:
    """For each page, the seconds that it took, and the server's CPU seconds."""
    times = {}
    for name, (address, text) in pages.items():
        cpu, start = sum(server.cpu_times()[:2]), time.perf_counter()
        reply = client.get(address)
        times[name] = time.perf_counter() - start, sum(server.cpu_times()[:2]) - cpu
        if text not in reply.text:
            raise RuntimeError(f"{address} answered {reply.status_code}, without {text!r}")
    return times


def _summary(passes: list[dict]) -> dict:
    pages = {
        name: {
            "median_s": round(statistics.median(each[name][0] for each in passes), 3),
            "worst_s": round(max(each[name][0] for each in passes), 3),
            "worst_cpu_s": round(max(each[name][1] for each in passes), 2),
        }
        for name in passes[0]
    }
    return {"worst_s": max(each["worst_s"] for each in pages.values()), "pages": pages}


@click.command()
@click.option("--members", default=2_000_000, show_default=True, help="PSMs to simulate.")
@click.option(
    "--outdir",
    type=click.Path(exists=True, path_type=Path),
    help="Measure a copy of this output folder of simulated data instead.",
)
@click.option("--scratch", type=click.Path(exists=True), help="A folder with 10 GB free.")
def main(members: int, outdir: Path | None, scratch: str | None) -> None:
    """Print the figures as JSON."""
    with TemporaryDirectory(dir=scratch) as folder:
        print(json.dumps(measure(Path(folder), members, outdir), indent=1))


if __name__ == "__main__":
    main()
