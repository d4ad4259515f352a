"""Rounds on a real scheduler with two worker processes, on loopback."""

import os
import signal
import socket
from collections import Counter

import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from spectrafuse_assets import parallel
from spectrafuse_assets.errors import InputError, SpectraFuseError
from spectrafuse_assets.maintenance.recluster import recluster
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.steps.dat_files import pieces
from spectrafuse_assets.store import growth
from spectrafuse_assets_tests.support import (
    build,
    clusters,
    make_psms,
    members,
    msp_text,
    write_psms,
)

distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as running:
        yield running


@pytest.fixture(scope="module")
def projects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    ions = [ion % 60 for ion in range(200)]
    paths = [write_psms(folder / f"PXD00000{n}", make_psms(ions[n:], seed=n)) for n in (1, 2)]
    build(folder / "local", *paths)
    return folder / "local", paths


def assert_same(local, head):
    assert_frame_equal(clusters(head.home.root), clusters(local))
    assert_frame_equal(members(head.home.root), members(local))
    assert msp_text(head.home.root) == msp_text(local)
    assert verify(head.home).faults == []


def test_the_db_equals_the_local_one(cluster, projects, tmp_path):
    local, paths = projects
    with distributed.Client(cluster, set_as_default=False) as client:
        client.get_task_stream()
        head = build(tmp_path, *paths, scheduler=cluster.scheduler_address)
        ran = {task["key"].rsplit("-", 5)[0].strip("_") for task in client.get_task_stream()}
    assert {"ingest", "run_task", "grow", "provide", "write_table"} <= ran
    assert_same(local, head)


def test_one_file_and_one_partition_are_many_tasks(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "ROWS_PER_PIECE", 30)
    monkeypatch.setattr(growth, "MEMBERS_PER_SLAB", 30)
    project = write_psms(tmp_path / "PXD000001", make_psms([3 * (ion % 40) for ion in range(90)]))
    path = project / "quantms.psm.parquet"
    pq.write_table(pq.read_table(path), path, row_group_size=30)
    dask = {"scheduler": cluster.scheduler_address}
    with (
        distributed.Client(cluster, set_as_default=False) as client,
        distributed.get_task_stream(client) as stream,
    ):
        head = build(tmp_path / "out", project, **dask)
    ran = Counter(task["key"].rsplit("-", 5)[0].strip("_") for task in stream.data)
    assert (len(head.partitions()), ran["ingest"], ran["grow"]) == (1, 3, 3)

    recluster(head.home, {"strategytype": "bin", **dask})
    recluster(build(tmp_path / "local", project).home, {"strategytype": "bin"})
    assert_same(tmp_path / "local", head)


def test_a_worker_killed_while_it_writes_a_partition(cluster, projects, tmp_path):
    local, paths = projects
    marker = str(tmp_path / "killed")

    def arm():
        from spectrafuse_assets.store.clusters import ClusterMaker

        rows = ClusterMaker.rows

        def dying(*args):
            try:
                os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
            except FileExistsError:
                return rows(*args)
            os.kill(os.getpid(), signal.SIGKILL)

        ClusterMaker.rows = dying

    with distributed.Client(cluster, set_as_default=False) as client:
        client.run(arm)
    head = build(tmp_path / "out", *paths, scheduler=cluster.scheduler_address)
    assert (tmp_path / "killed").exists()
    assert_same(local, head)
    assert list((head.home.root / "cluster_db").rglob(".*")) == []
    assert list(head.home.store.rglob(".tmp-*")) == []


def test_a_workers_error_keeps_its_message(cluster, tmp_path):
    (tmp_path / "cut.mgf").write_text("BEGIN IONS\nPEPMASS=500\nCHARGE=2+\n100 1\n")
    with pytest.raises(InputError, match=r"cut\.mgf"):
        build(tmp_path / "out", tmp_path / "cut.mgf", scheduler=cluster.scheduler_address)


def test_a_scheduler_that_is_gone_is_named(projects, tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(SpectraFuseError, match=f"no Dask scheduler answers at {address}"):
            build(tmp_path, projects[1][0], scheduler=address)
