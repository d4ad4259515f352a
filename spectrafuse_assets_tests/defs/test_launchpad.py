"""The jobs that stand for commands."""

import pytest

from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import registration
from spectrafuse_assets_tests.defs.looking import failure, instance_of, launch
from spectrafuse_assets_tests.support import clusters, make_psms, members, write_psms


@pytest.fixture
def out(tmp_path):
    return Home.create(tmp_path / "out").root


def test_a_folder_is_added_with_options_and_a_bad_dataset_stops_no_other(tmp_path, out):
    write_psms(tmp_path / "data" / "A", make_psms([0, 0, 1]))
    write_psms(tmp_path / "data" / "B", [row | {"is_decoy": True} for row in make_psms([2])])
    result = launch(out, "add_dataset", path=f" {tmp_path}/data ", strategytype="bin")
    assert "every PSM is a decoy" in failure(result).message
    assert len(members(out)) == 3
    assert set(clusters(out)["consensus_method"]) == {"bin"}
    assert registration(Home.open(out), "A").options == {"strategytype": "bin"}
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
