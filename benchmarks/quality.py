"""Clustering quality on the public MSNet file."""

from pathlib import Path

import polars as pl

from benchmarks.rounds import Figures, spectrafuse
from spectrafuse_assets import open_database


def measure(msnet: Path, scratch: Path) -> dict[str, Figures]:
    figures = {}
    for cut in (30, 20, 15, 10):
        for correction in ("isotope-correction", "no-isotope-correction"):
            outdir = scratch / f"{cut}-{correction}"
            spectrafuse(
                "run", msnet, "--outdir", outdir, "--cluster-threshold", cut, f"--{correction}"
            )
            figures[f"p{cut} {correction}"] = _quality(open_database(outdir).members().collect())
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
        "completeness": 1 - split / entropy,
    }
