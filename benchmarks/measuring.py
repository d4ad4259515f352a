"""Wall time and peak memory of a command, with all its processes."""

import resource
import subprocess
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

_SAMPLE_INTERVAL_S = 0.05


class Measured(NamedTuple):
    seconds: float
    peak_gb: float
    written_gb: float


def run_measured(command: list[str]) -> Measured:
    """Memory is the largest sum of resident sizes over the process tree, in 10^9 bytes."""
    peak, blocks = 0, _blocks_written()
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = psutil.Popen(command, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                tree = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in tree))
            time.sleep(_SAMPLE_INTERVAL_S)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            print(log.read().decode(errors="replace")[-4000:])
            raise subprocess.CalledProcessError(process.returncode, command)
    return Measured(seconds, peak / 1e9, 512 * (_blocks_written() - blocks) / 1e9)


def _blocks_written() -> int:
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
