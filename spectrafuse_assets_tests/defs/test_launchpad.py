"""The jobs that stand for commands."""

import pytest

from spectrafuse_assets.defs.sync import sync_partitions
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import registration
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets_tests.defs.looking import (
    failure,
    finished,
    instance_of,
    latest,
    launch,
    observed,
    rows,
)
from spectrafuse_assets_tests.support import build, clusters, make_psms, members, write_psms


@pytest.fixture
def out(tmp_path):
    return Home.create(tmp_path / "out").root


def test_a_folder_is_added_with_options_and_a_bad_dataset_stops_no_other(tmp_path, out):
    sound = make_psms([0, 0, 1])
    sound[2]["observed_mz"] += 300
    write_psms(tmp_path / "data" / "A", [*sound, sound[0] | {"scan": [9], "is_decoy": True}])
    write_psms(tmp_path / "data" / "B", [row | {"is_decoy": True} for row in make_psms([2])])
    result = launch(out, "add_dataset", path=f" {tmp_path}/data ", strategytype="bin")
    assert "every PSM is a decoy" in failure(result).message
    assert len(members(out)) == 3
    assert set(clusters(out)["consensus_method"]) == {"bin"}
    assert registration(Home.open(out), "A").options == {"strategytype": "bin"}
    for asset in ("dat_files", "psm_membership"):
        facts = latest(out, asset, "A")
        assert [facts[name] for name in ("completed_psms", "misfits", "skipped_scans")] == [0, 1, 0]
        assert rows(facts["rejects_by_reason"]) == [["decoy", 1]]
    with instance_of(out) as instance:
        runs = instance.get_runs(ascending=True)[1:]
    assert [(run.tags["dagster/partition"], run.status.name) for run in runs] == [
        ("A", "SUCCESS"),
        ("B", "FAILURE"),
    ]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"path": "~no-such-user/data"}, "no-such-user/data"),
        ({"path": ""}, "path is empty"),
        ({"path": "PXD000001", "cluster_threshold": -1}, "cluster_threshold = -1"),
    ],
)
def test_a_mistake_is_a_message_without_a_stack_and_registers_nothing(out, config, message):
    error = failure(launch(out, "add_dataset", **config))
    assert message in error.message
    assert error.to_string().strip() == error.message
    assert not any(out.glob("datasets/*"))


def test_withdrawing_reclustering_and_publishing(tmp_path, out):
    for name, ions in [("A", [0, 1]), ("B", [0, 3])]:
        build(out, write_psms(tmp_path / name, make_psms(ions, run=name)))
    sync_partitions(Home.open(out))

    asked = failure(launch(out, "withdraw", datasets=["B"], purge=True)).message
    assert "rolled back to: 2." in asked and "confirm_purge" in asked
    assert Snapshot.open(out).number == 2

    assert launch(out, "withdraw", datasets=["B"], publish=False).success
    assert finished(out) == ["A"]
    assert not latest(out, "msp_library")["published"]
    assert launch(out, "recluster", strategytype="bin", publish=False).success
    assert finished(out) == ["A"]
    assert [row[2] for row in rows(observed(out)["lineage"])] == ["reclustered", "withdrew B", "B"]

    assert len(members(out)) == 4
    assert launch(out, "publish").success
    assert clusters(out)["consensus_method"].to_list() == ["bin", "bin"]
    assert latest(out, "msp_library")["published_round"] == 4
