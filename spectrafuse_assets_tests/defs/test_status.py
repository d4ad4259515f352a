"""The partitions' status, after changes to the DB that no run made."""

import dagster as dg

from spectrafuse_assets.defs.partitions import datasets_of_run, tags_for
from spectrafuse_assets.defs.sync import sync_partitions
from spectrafuse_assets.maintenance.rollback import roll_back
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests.defs.looking import finished, instance_of, latest, observed
from spectrafuse_assets_tests.support import build, make_psms, spectrafuse, write_psms


def datasets(folder, *names):
    return [write_psms(folder / name, make_psms([0, n], run=name)) for n, name in enumerate(names)]


def go_to(out, number):
    roll_back(Home.open(out), number)
    sync_partitions(Home.open(out))
    assert observed(out)["round"] == number
    return finished(out)


def test_status_follows_rollbacks_and_keeps_waiting_runs(tmp_path):
    out, (first, second) = tmp_path / "out", datasets(tmp_path, "A", "B")
    assert spectrafuse("run", first, second, "--outdir", out).exit_code == 0
    assert finished(out) == ["A", "B"]
    assert [observed(out)[name] for name in ("round", "datasets", "members")] == [2, 2, 4]
    before = latest(out, "psm_membership", "B")
    with instance_of(out) as instance:
        waiting = instance.add_run(dg.DagsterRun("cluster_dataset", tags=tags_for(["A", "B"])))

    assert go_to(out, 1) == ["A"]
    with instance_of(out) as instance:
        assert datasets_of_run(waiting, instance) == ["A", "B"]
    assert go_to(out, 2) == ["A", "B"]
    assert latest(out, "psm_membership", "B") == before
    assert go_to(out, 1) == ["A"]
    assert spectrafuse("run", second, "--outdir", out).exit_code == 0
    assert finished(out) == ["A", "B"]


def test_a_dataset_that_brought_nothing_new_follows_those_that_did(tmp_path):
    out, (first, second) = tmp_path / "out", datasets(tmp_path, "A", "B")
    home = build(out, first, second).home
    assert spectrafuse("run", second, "--dataset-name", "B2", "--outdir", out).exit_code == 0
    sync_partitions(home)
    assert finished(out) == ["B2", "A", "B"]
    assert go_to(out, 1) == ["A"]
    assert go_to(out, 2) == ["B2", "A", "B"]


def test_a_new_instance_learns_of_the_datasets_and_a_shared_one_keeps_others(tmp_path, monkeypatch):
    (first,) = datasets(tmp_path, "A")
    home = build(tmp_path / "out", first).home
    sync_partitions(home)
    assert not home.dagster.exists()

    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path / "shared"))
    foreign = dg.AssetKey("psm_membership")
    with instance_of(home.root) as instance:
        instance.report_runless_asset_event(dg.AssetMaterialization(foreign, partition="other"))
    sync_partitions(home)
    assert finished(home.root) == ["A"]
    assert latest(home.root, "msp_library", "A")["round"] == 1
    with instance_of(home.root) as instance:
        assert "other" in instance.get_materialized_partitions(foreign)
