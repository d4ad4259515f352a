"""Runs a write that is killed, or finds the disk full, at its n-th change to the file system.

As a program it serves the SIGKILL test: for each `n outdir write` line that it reads, it forks that
write and prints how it ended. Forking spares each one the imports.
"""

import errno
import itertools
import os
import signal
import sys
import traceback
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow.parquet as pq

from spectrafuse_assets.clustering.binning import bin_peaks
from spectrafuse_assets.formats import files
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.library.publishing import upgrade
from spectrafuse_assets.maintenance.compact import compact
from spectrafuse_assets.maintenance.publish import publish
from spectrafuse_assets.maintenance.recluster import recluster
from spectrafuse_assets.maintenance.withdraw import withdraw
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.round import run_round
from spectrafuse_assets.store.home import Home

NAME = "PXD000002"
ONE_THREAD = {"threads": 1}
WRITES = {
    "commit": lambda home: run_round(Batch(home, [NAME], {"keep_rounds": 1, **ONE_THREAD})),
    "publication": lambda home: publish(home, Runner()),
    "compaction": lambda home: compact(home, Runner(), keep_rounds=2, at_once=True),
    "migration": upgrade,
    "withdrawal": lambda home: withdraw(home, [NAME], options=ONE_THREAD),
    "purge": lambda home: withdraw(home, [NAME], purge=True, options=ONE_THREAD),
    "replacement": lambda home: run_round(Batch(home, [NAME], {"replace": True, **ONE_THREAD})),
    "reclustering": lambda home: recluster(home, {"strategytype": "bin", **ONE_THREAD}),
}
# These need no room.
DELETIONS = ["unlink", "rmdir"]
CHANGES = [
    *((os, name) for name in ("replace", "rename", "link", "symlink", "fsync", *DELETIONS)),
    (pq.ParquetWriter, "write_table"),
]


@contextmanager
def before_each_change(action):
    """Calls `action(n, name, arguments)` before the n-th change."""
    counter = itertools.count()

    def wrapped(function):
        def call(*args, **kwargs):
            action(next(counter), function.__name__, args)
            return function(*args, **kwargs)

        return call

    patches = [mock.patch.object(on, name, wrapped(getattr(on, name))) for on, name in CHANGES]
    # Syncs that go by the clock would make the count differ between runs.
    patches.append(mock.patch.object(files, "_SYNC_INTERVAL_S", 3600))
    for patch in patches:
        patch.start()
    try:
        yield
    finally:
        for patch in patches:
            patch.stop()


def disk_full_from(point):
    def action(n, name, args):
        if n >= point and name not in DELETIONS:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    return before_each_change(action)


def killed_at(point):
    return before_each_change(lambda n, *_: n == point and os.kill(os.getpid(), signal.SIGKILL))


if __name__ == "__main__":
    # Numba starts up on its first kernel. Polars must stay idle, or its threads would not fork.
    nothing = np.empty(0, np.float32)
    bin_peaks(Peaks(np.zeros(1, np.int64), nothing, nothing), nothing, np.empty(0, np.int16))
    for line in sys.stdin:
        point, outdir, write = line.rstrip("\n").split("\t")
        if not (child := os.fork()):
            try:
                with killed_at(int(point)):
                    WRITES[write](Home.open(Path(outdir)))
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
