"""MaRaCluster's cluster table: `<mgf name> <scannr> <cluster>`, one line a spectrum."""

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError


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
    table = _read_tsv(path, {"mgf": pl.String, "scannr": pl.UInt32, "cluster": pl.UInt32})
    if table["scannr"].has_nulls() or table["cluster"].has_nulls():
        raise InputError(f"{path} is damaged: a line has no scan number or no cluster")
    scannr, cluster = (table[name].to_numpy().astype(np.int64) for name in ("scannr", "cluster"))
    if scannr.max(initial=-1) >= spectra:
        raise InputError(f"{path} is damaged: scan number {scannr.max()} is not in the .dat file")
    return scannr, cluster


def _read_tsv(path: Path, schema: dict[str, Any]) -> pl.DataFrame:
    """A table without header or quoting. Blank lines are skipped."""
    try:
        table = pl.read_csv(
            path.read_bytes().lstrip(b"\r\n"),
            has_header=False,
            separator="\t",
            quote_char=None,
            schema=schema,
            raise_if_empty=False,
        )
    except pl.exceptions.SchemaError as error:
        raise InputError(
            f"{path} is damaged: it is not {len(schema)} columns split by tabs"
        ) from error
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} is damaged: {str(error).splitlines()[0]}") from error
    return table.filter(pl.any_horizontal(pl.all().is_not_null()))
