"""The asset `merged_windows`: a partition's windows joined into one label for each spectrum."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.dat import SCAN_INFO_RECORD, beside, scan_info_path
from spectrafuse_assets.formats.tables import save_array
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.maracluster_tsv.partitions import (
    Clustered,
    last_clustered,
)
from spectrafuse_assets.steps.maracluster_tsv.windows import merge_windows


def merge_all(batch: Batch) -> tuple[Clustered, int]:
    clustered = last_clustered(batch)
    stems = [each.stem(batch) for each in clustered.partitions]
    founded = sum(batch.runner().map(merge, stems))
    return clustered, founded + sum(each.representatives for each in clustered.partitions)


def labels_path(stem: Path) -> Path:
    return beside(stem, ".labels.npy")


def merge(stem: Path) -> int:
    """Joins a partition's windows into one label for each spectrum; returns the new clusters."""
    labels = merge_windows(stem)
    save_array(labels_path(stem), labels.astype(np.int32))
    listed = np.load(beside(stem, ".listed.npy")).shape[1]
    return int(labels.max()) + 1 - len(np.unique(labels[:listed]))


def cluster_rows(stem: Path, slots: int) -> NDArray[np.int32]:
    """The row in the DB of each staged spectrum's cluster, or -1 if it is a member already.

    New clusters get the rows from `slots` on.
    """
    prior_rows, prior_sizes = np.load(beside(stem, ".listed.npy"))
    labels = np.load(labels_path(stem))
    prior = len(prior_sizes)
    row_of_label = np.full(labels.max() + 1, -1, np.int32)
    # The external engine can put several representatives together. The largest gets the members.
    by_size = np.argsort(-prior_sizes, kind="stable")
    held, first = np.unique(labels[by_size], return_index=True)
    row_of_label[held] = prior_rows[by_size[first]]

    # New clusters follow in m/z order, whatever order their spectra came in.
    mz = np.fromfile(scan_info_path(stem), SCAN_INFO_RECORD)["precursor_mz"]
    in_order = labels[prior:][np.lexsort((np.load(beside(stem, ".keys.npy"))[prior:], mz[prior:]))]
    founded, first = np.unique(in_order[row_of_label[in_order] < 0], return_index=True)
    row_of_label[founded[np.argsort(first)]] = slots + np.arange(len(founded))

    is_new = np.load(beside(stem, ".new.npy"))
    rows = np.full(len(is_new), -1, np.int32)
    rows[is_new] = row_of_label[labels[prior:]]
    return rows
