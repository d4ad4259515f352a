import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.steps import round as steps
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.support import (
    add,
    build,
    clusters,
    make_psms,
    members,
    run_program,
    write_psms,
)

STEPS = [
    steps.describe_inputs,
    steps.write_dat_files,
    steps.cluster_windows,
    steps.merge_windows,
    steps.commit_round,
    steps.write_library,
]


@pytest.fixture
def projects(tmp_path):
    ions = {"PXD000001": [0, 1, 2], "PXD000002": [0, 2, 3]}
    return [write_psms(tmp_path / name, make_psms(each, run=name)) for name, each in ions.items()]


def assert_both_landed(outdir):
    assert sorted(clusters(outdir)["member_count"]) == [1, 1, 2, 2]
    oracle.assert_statistics_follow_from_membership(outdir)
    oracle.assert_msp_is_the_db(outdir)
    assert verify(Home.open(outdir)).faults == []


def interleave(batches):
    for step in STEPS:
        for batch in batches:
            step(batch)


def test_two_processes_on_a_new_folder(projects, tmp_path):
    def run(project):
        return run_program("spectrafuse", "run", project, "--outdir", tmp_path / "out", "--json")

    with ThreadPoolExecutor() as pool:
        results = list(pool.map(run, projects))
    assert [result.stderr for result in results] == ["", ""]
    assert {json.loads(result.stdout)["datasets"][0]["round"] for result in results} == {1, 2}
    assert_both_landed(tmp_path / "out")


def test_two_datasets_step_by_step(projects, tmp_path):
    interleave([add(tmp_path / "out", project) for project in projects])
    assert_both_landed(tmp_path / "out")


def test_one_file_under_two_names_step_by_step(projects, tmp_path):
    twin = shutil.copytree(projects[0], tmp_path / "PXD000009")
    interleave([add(tmp_path / "out", project) for project in (projects[0], twin)])
    assert members(tmp_path / "out")["project_accession"].to_list() == ["PXD000001"] * 3


def test_a_dataset_staged_before_the_db_had_settings_inherits_them(projects, tmp_path):
    out = tmp_path / "out"
    interleave([add(out, projects[0], skip_instrument=True), add(out, projects[1])])
    assert set(members(out)["instrument"]) == {""}
    assert_both_landed(out)


def test_a_reader_sees_only_whole_files(projects, tmp_path):
    out, finished = tmp_path / "out", Event()
    build(out, projects[0])
    path = out / "cluster_db/Homo sapiens/Q Exactive/charge2/psm_cluster_membership.parquet"

    def read():
        counts = set()
        while True:
            last = finished.wait(0.002)
            with path.open("rb") as file:
                counts.add(pq.ParquetFile(file).read().num_rows)
            if last:
                return counts

    with ThreadPoolExecutor() as pool:
        reading = pool.submit(read)
        try:
            build(out, projects[1])
        finally:
            finished.set()
    assert reading.result() == {2, 4}
