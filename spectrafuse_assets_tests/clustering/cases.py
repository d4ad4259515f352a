"""Small made-up partitions, the reference results, and a way to compare clusterings."""

import numpy as np
import polars as pl

from spectrafuse_assets.clustering.windows import SPECTRUM, Scoring, Window, cluster_window
from spectrafuse_assets.formats.dat import DatWriter


def replicates(rng, count, ions=6, mz=600.0, spread=0.03, most_lost=16):
    """Noisy copies of a few spectra with nearby precursors. Some are short, some identical."""
    pool = np.arange(100, 1100)
    originals = [rng.choice(pool, 40, replace=False) for _ in range(ions)]
    centres = mz + spread * rng.random(ions)
    which = rng.integers(ions, size=count)
    bins = np.zeros((count, 40), np.int16)
    for row, ion in zip(bins, which, strict=True):
        kept = originals[ion][rng.integers(most_lost + 1) :]
        found = np.union1d(kept, rng.choice(pool, 40 - len(kept)))
        if rng.random() < 0.15:
            found = found[: rng.integers(41)]
        row[: len(found)] = found
    precursors = centres[which] * rng.normal(1, 5e-6, count)
    return precursors.astype(np.float32), bins


def random_keys(rng, count):
    return rng.integers(2**64, size=count, dtype=np.uint64)


def clusters_of(labels, rows=None):
    members = {}
    for row, label in zip(range(len(labels)) if rows is None else rows, labels, strict=True):
        members.setdefault(int(label), set()).add(int(row))
    return {frozenset(cluster) for cluster in members.values()}


def cluster(mz, bins, keys, cut=-30, charge=2, ppm=20, representatives=0):
    spectra = np.zeros(len(mz), SPECTRUM)
    spectra["key"], spectra["scannr"] = keys, np.arange(len(mz))
    spectra["precursor_mz"], spectra["bins"] = mz, bins

    def source(low, high):
        return [spectra[(mz.astype(float) >= low) & (mz.astype(float) < high)]]

    scoring = Scoring(charge, ppm, cut, representatives)
    rows, labels, _ = cluster_window(source, Window(0, np.inf, 0), scoring)
    return clusters_of(labels, rows)


def write_dat(stem, mz, bins, charge=2):
    with DatWriter(stem) as writer:
        writer.append(charge, mz, bins, pl.Series([f"s{i}" for i in range(len(mz))], dtype=str))
    return stem


def reference(shared_data):
    """MaRaCluster's results, with `bins` padded to 40."""
    table = pl.read_parquet(shared_data / "maracluster" / "clusters.parquet")
    padded = pl.col("frag_bins").list.gather(list(range(40)), null_on_oob=True)
    return table.with_columns(bins=padded.list.eval(pl.element().fill_null(0)).list.to_array(40))


def arrays(table):
    return table["precursor_mz"].to_numpy(), table["bins"].to_numpy()
