"""What a run says when a real Dask cluster on loopback cannot do its work."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from spectrafuse_assets import parallel
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets_tests.spectr.running import wait_for

dask = pytest.importorskip("dask", reason="the dask extra is not installed")
distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(parallel, "_POLL_S", 0.05)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as running,
    ):
        yield running


def start(cluster, function, *tasks):
    runner = parallel.Runner(scheduler=cluster.scheduler_address)
    return ThreadPoolExecutor(1).submit(list, runner.map(function, tasks))


def test_a_run_says_that_it_waits_for_a_worker_and_that_one_was_killed(cluster, caplog):
    results = start(cluster, abs, -1, -2)
    wait_for(lambda: "has no worker" in caplog.text or results.done())
    time.sleep(0.2)
    cluster.scale(1)
    assert results.result(60) == [1, 2]
    assert caplog.text.count(f"dask worker {cluster.scheduler_address}") == 1

    def limit_memory(size, dask_worker):
        dask_worker.memory_manager.memory_limit = size

    def status():
        return [worker.status.name for worker in cluster.scheduler.workers.values()]

    with distributed.Client(cluster, set_as_default=False) as client:
        client.run(limit_memory, 1000)
        wait_for(lambda: status() == ["paused"])
        results = start(cluster, abs, -3)
        wait_for(lambda: "paused near their memory limit" in caplog.text or results.done())
        assert not results.done()
        client.run(limit_memory, 1 << 40)
    assert results.result(60) == [3]

    # As the kernel, or the worker's nanny, does for memory.
    killed = start(cluster, lambda number: os.kill(os.getpid(), number), signal.SIGKILL)
    with pytest.raises(SpectraFuseError, match=r"died with its Dask worker.*--memory-limit"):
        killed.result(60)


def test_a_scheduler_that_stops_ends_the_wait(cluster, caplog, monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_TIMEOUT_S", 2)
    results = start(cluster, abs, -1)
    wait_for(lambda: "has no worker" in caplog.text or results.done())
    cluster.close()
    with pytest.raises(SpectraFuseError, match="stopped or was restarted"):
        results.result(60)
