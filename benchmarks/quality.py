"""Clustering quality on the public MSNet file. `python -m benchmarks.quality` prints it."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from benchmarks import falcon, fit_scorer
from benchmarks.rounds import Figures, spectrafuse
from spectrafuse_assets import open_database
from spectrafuse_assets.maintenance.tuning.curve import Point
from spectrafuse_assets.maintenance.tuning.tune import throwaway_database, tune_database
from spectrafuse_assets.store.snapshot import Snapshot

PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "quality.png"
_CUTS = {"p-value": (30, 20, 15, 10), "high-res": (35, 30, 20)}
_FALCON_CUTS = [round(0.025 * step, 3) for step in range(24, 1, -1)]
_FALCON_OPTIONS = {"falcon, defaults": [], "falcon, --scaling rank": ["--scaling", "rank"]}
_ALL = 10**9


def measure(msnet: Path, scratch: Path) -> dict[str, Any]:
    file = next(msnet.glob("*.parquet"))
    with throwaway_database({"msnet": str(file)}, {}) as (snapshot, _):
        curves = {
            "high-res, held out": fit_scorer.held_out(
                snapshot, fit_scorer.labelled_pairs(snapshot)
            ),
            "p-value": tune_database(snapshot, {}, _ALL).points,
        }
        if falcon.falcon_python():
            curves |= _falcon_curves(snapshot, scratch)
            _draw(curves)
        else:
            print("No falcon on PATH: its curves and the plot are skipped.", file=sys.stderr)
    curves |= _harder_curves(file, scratch)
    return {
        "clustered_at": {name: fit_scorer.clustered_at_errors(c) for name, c in curves.items()},
        "runs": _runs(file, scratch),
    }


def _falcon_curves(snapshot: Snapshot, scratch: Path) -> dict[str, list[Point]]:
    mgf = scratch / "msnet.mgf"
    ions = falcon.write_mgf(snapshot, mgf)
    return {
        name: falcon.curve(mgf, ions, scratch / f"falcon{i}", _FALCON_CUTS, options)
        for i, (name, options) in enumerate(_FALCON_OPTIONS.items())
    }


def _harder_curves(file: Path, scratch: Path) -> dict[str, list[Point]]:
    """As if the spectra had no identifications to correct them by, or came from two labs."""
    shifted = scratch / file.name
    factor = 1 + 5e-6 * (pl.int_range(pl.len()) % 2)
    pl.read_parquet(file).with_columns(pl.col("exp_mass_to_charge") * factor).write_parquet(shifted)
    cases = {"uncorrected": (file, {"isotope_correction": False}), "5 ppm apart": (shifted, {})}
    curves = {}
    for name, (path, options) in cases.items():
        with throwaway_database({"msnet": str(path)}, options) as (snapshot, _):
            for scorer in _CUTS:
                points = tune_database(snapshot, {"scorer": scorer}, _ALL).points
                curves[f"{scorer}, {name}"] = points
    return curves


def _runs(file: Path, scratch: Path) -> dict[str, Figures]:
    table = pl.read_parquet(file)
    halves = [scratch / f"PXD00000{half + 1}-MSNet.parquet" for half in (0, 1)]
    for half, path in enumerate(halves):
        table.gather_every(2, half).write_parquet(path)
    figures = {}
    runs = [(scorer, cut, [file]) for scorer, cuts in _CUTS.items() for cut in cuts]
    for scorer, cut, paths in [*runs, ("p-value", 15, halves), ("high-res", 30, halves)]:
        name = f"{scorer} at {cut} in {len(paths)}"
        flags = ["--scorer", scorer, "--cluster-threshold", cut]
        spectrafuse("run", *paths, "--outdir", scratch / name, *flags)
        figures[name] = _quality(open_database(scratch / name).members().collect())
    return figures


def _quality(members: pl.DataFrame) -> Figures:
    ion = pl.col("peptidoform").str.replace_all("I", "L") + "/" + pl.col("charge").cast(pl.String)
    counts = members.group_by("cluster_id", ion=ion).len().cast({"len": pl.Float64})
    sizes = counts.group_by("cluster_id").agg(size=pl.sum("len"), dominant=pl.max("len"))
    several = sizes.filter(pl.col("size") > 1)
    n = pl.col("len")
    split = counts.select(-(n * (n / n.sum().over("ion")).log()).sum()).item()
    entropy = sizes.select(-(pl.col("size") * (pl.col("size") / len(members)).log()).sum()).item()
    return {
        "clustered": several["size"].sum() / len(members),
        "incorrect": 1 - several["dominant"].sum() / several["size"].sum(),
        "clusters_per_ion": len(sizes) / counts["ion"].n_unique(),
        "completeness": 1 - split / entropy,
    }


def _draw(curves: dict[str, list[Point]]) -> None:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        # With fewer, one wrong pair moves the curve across the plot.
        shown = [p for p in points if p.incorrect is not None and p.clustered_spectra >= 1000]
        x, y = [100 * p.incorrect for p in shown], [100 * p.clustered for p in shown]
        axes.plot(x, y, label=name, linestyle="--" if name.startswith("falcon") else "-")
    axes.set(xlabel="Incorrect (%)", ylabel="Clustered (%)", xlim=(0, 4), ylim=(0, 40))
    axes.grid(color="0.92")
    axes.legend(loc="lower center", frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PLOT, dpi=110)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        print(json.dumps(measure(fit_scorer.MSNET, Path(folder)), indent=1))
