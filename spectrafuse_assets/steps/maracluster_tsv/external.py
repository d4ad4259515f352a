"""Clusters a window with a MaRaCluster on PATH, in place of the built-in engine."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.background import BACKGROUND_REACH
from spectrafuse_assets.clustering.pairs import reach_factor
from spectrafuse_assets.clustering.windows import Scoring, Source, Spectra, Window, gather
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.formats.cluster_tsv import read_clusters
from spectrafuse_assets.formats.dat import DAT_RECORD, dat_path, scan_info_of, scan_info_path
from spectrafuse_assets.steps.engine import require_maracluster

_STEM = "window"
_LOG_LINES = 3
# Its complaint when no spectrum has enough bins, which in one window is no fault.
_NOTHING_TO_SCORE = "no spectra available for clustering"


def cluster_window(
    source: Source, window: Window, scoring: Scoring, scratch: Path, threads: int
) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
    """The `scannr` and a label for the spectra of every cluster that reaches into the window."""
    high = window.high + window.overlap
    # MaRaCluster takes its background from what it is given, so it also gets the surroundings.
    reach = reach_factor(scoring.tolerance_ppm)
    spectra = gather(source(window.low / reach - BACKGROUND_REACH, high * reach + BACKGROUND_REACH))
    # It breaks ties by position.
    spectra = spectra.take(np.lexsort((spectra["key"], spectra["precursor_mz"])))
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        labels = _run(Path(folder), spectra, scoring, threads)
    mz = spectra["precursor_mz"].astype(np.float64)
    is_kept = np.isin(labels, labels[(mz >= window.low) & (mz < high)])
    return spectra["scannr"][is_kept], labels[is_kept]


def _run(folder: Path, spectra: Spectra, scoring: Scoring, threads: int) -> NDArray[np.int64]:
    """For each spectrum the row of the first member of its cluster."""
    records = np.zeros(len(spectra), DAT_RECORD)
    records["scannr"] = np.arange(len(spectra))
    records["charge"] = scoring.charge
    records["precursor_mz"], records["bins"] = spectra["precursor_mz"], spectra["bins"]
    dat_path(folder / _STEM).write_bytes(records.data)
    scan_info_path(folder / _STEM).write_bytes(scan_info_of(records).data)
    # It wants a list of spectrum files, but opens none whose .dat is in the -D folder.
    (folder / f"{_STEM}.mgf").touch()
    (folder / "files.txt").write_text(f"{_STEM}.mgf\n", encoding="utf-8")

    program, cut = require_maracluster(), f"{scoring.log10_p_cut:f}"
    arguments = ["batch", "-b", "files.txt", "-D", ".", "-f", "out", "-t", cut, "-c", cut]
    result = subprocess.run(
        [program, *arguments, "-p", f"{scoring.tolerance_ppm:f}ppm", "-v", "1"],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": str(threads)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if result.returncode and _NOTHING_TO_SCORE in result.stdout:
        return np.arange(len(spectra))
    tables = list(folder.glob("out/*.clusters_p*.tsv"))
    if result.returncode or len(tables) != 1:
        fault = f"exit status {result.returncode}" if result.returncode else "no cluster table"
        log = " | ".join(result.stdout.strip().splitlines()[-_LOG_LINES:]) or "nothing"
        raise SpectraFuseError(f"{program} ended with {fault}. It said: {log}")

    rows, clusters = read_clusters(tables[0], len(spectra))
    if len(np.unique(rows)) != len(spectra):
        raise SpectraFuseError(f"{program} listed {len(rows)} of {len(spectra)} spectra")
    cluster = np.empty(len(spectra), np.int64)
    cluster[rows] = clusters
    _, first, inverse = np.unique(cluster, return_index=True, return_inverse=True)
    return first[inverse]
