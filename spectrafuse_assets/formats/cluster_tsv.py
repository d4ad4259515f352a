"""MaRaCluster's cluster table: `<mgf name> <scannr> <cluster>`, one line a spectrum."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.dat import read_tsv


def write_clusters(
    file: BinaryIO,
    mgf_name: str,
    scannr: NDArray[np.integer],
    cluster: NDArray[np.integer],
    prefix: str = "",
) -> None:
    table = pl.DataFrame({"scannr": scannr, "cluster": cluster}).select(
        pl.lit(re.sub(r"[\t\n\r]", " ", mgf_name)).alias("mgf"),
        "scannr",
        pl.concat_str(pl.lit(prefix), "cluster").alias("cluster") if prefix else "cluster",
    )
    # Written by Python, so that a full disk is an ordinary OSError.
    file.write(table.write_csv(separator="\t", include_header=False, quote_style="never").encode())


def read_clusters(path: Path, spectra: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The `scannr` and cluster of each line of one window, from a file of that many spectra."""
    table = read_tsv(path, {"mgf": pl.String, "scannr": pl.UInt32, "cluster": pl.UInt32})
    if table["scannr"].has_nulls() or table["cluster"].has_nulls():
        raise InputError(f"{path} is damaged: a line has no scan number or no cluster")
    scannr, cluster = (table[name].to_numpy().astype(np.int64) for name in ("scannr", "cluster"))
    if scannr.max(initial=-1) >= spectra:
        raise InputError(f"{path} is damaged: scan number {scannr.max()} is not in the .dat file")
    return scannr, cluster
