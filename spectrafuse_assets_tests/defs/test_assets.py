"""The assets, from Dagster's own command and from its API."""

import json
import os

import dagster as dg
import pytest
from polars.testing import assert_frame_equal

from spectrafuse_assets.definitions import defs
from spectrafuse_assets.defs.instance import open_instance
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.defs.looking import ASSETS, finished, instance_of, latest, rows
from spectrafuse_assets_tests.support import (
    build,
    clusters,
    make_psms,
    members,
    msp_text,
    run_program,
    spectrafuse,
    write_psms,
)

NAME = "PXD000001"


@pytest.fixture
def project(tmp_path):
    return write_psms(tmp_path / NAME, make_psms([0, 0, 1, 2]))


@pytest.fixture
def out(tmp_path, project):
    assert spectrafuse("add", project, "--outdir", tmp_path / "out").exit_code == 0
    return tmp_path / "out"


def materialize(out, assets, partition=NAME, **settings):
    with open_instance(Home.open(out)) as instance:
        return defs.resolve_job_def("cluster_dataset").execute_in_process(
            run_config={"resources": {"spectrafuse": {"config": {"outdir": str(out), **settings}}}},
            instance=instance,
            partition_key=partition,
            asset_selection=[dg.AssetKey(name) for name in assets],
            raise_on_error=False,
        )


def assert_same_db(out, project):
    reference = build(out.with_name("reference"), project).home.root
    assert_frame_equal(clusters(out), clusters(reference))
    assert_frame_equal(members(out), members(reference))
    assert msp_text(out) == msp_text(reference)


def test_dagsters_command_gives_the_same_db(tmp_path, project):
    added = json.loads(spectrafuse("add", project, "--outdir", tmp_path / "out", "--json").stdout)
    result = run_program(
        *("dagster", "asset", "materialize", "-m", "spectrafuse_assets.definitions"),
        *("--select", "*", "--partition", NAME),
        env=os.environ | {"DAGSTER_HOME": added["environment"]["DAGSTER_HOME"]},
        cwd=tmp_path,
    )
    assert result.returncode == 0, result.stderr
    assert_same_db(tmp_path / "out", project)


def test_each_asset_does_its_own_step(out, project):
    made = [
        "work/datasets/*/inputs.json",
        "work/datasets/**/*.dat",
        "work/rounds/**/*_w*_p30.tsv",
        "work/rounds/**/*charge2_p30.tsv",
        "cluster_db/*/*/*/cluster_metadata.parquet",
        None,
        "msp/*/*/*/*.msp.gz",
    ]
    for asset, pattern in zip(ASSETS, made, strict=True):
        assert not pattern or not any(out.glob(pattern))
        result = materialize(out, [asset])
        assert [event.asset_key.path for event in result.get_asset_materialization_events()] == [
            [asset]
        ]
        assert result.success
        assert not pattern or any(out.glob(pattern))
    assert_same_db(out, project)
    assert latest(out, "psm_membership", NAME)["members_added"] == 4


def test_a_step_without_its_input_says_which(out):
    (failure,) = materialize(out, ["dat_files"]).get_step_failure_events()
    assert (
        "materialize qpx_metadata first" in failure.step_failure_data.user_failure_data.description
    )


def test_launchpad_settings_reach_later_steps(out):
    assert materialize(out, ASSETS[:2], strategytype="bin", skip_instrument=True).success
    assert materialize(out, ASSETS[2:]).success
    assert set(clusters(out).select("consensus_method", "instrument").rows()) == {("bin", "")}


def test_materializations_carry_rounds_counts_and_versions(tmp_path, project):
    out, second = tmp_path / "out", write_psms(tmp_path / "PXD000002", make_psms([0, 3], seed=1))
    assert spectrafuse("run", project, second, "--outdir", out).exit_code == 0
    facts = latest(out, "cluster_metadata", "PXD000002")
    names = ["round", "parent_round", "clusters_kept", "clusters_grown", "clusters_new"]
    assert [facts[name] for name in [*names, "dagster/row_count"]] == [2, 1, 2, 1, 1, 4]
    assert facts["largest_clusters"].records[0].data["member_count"] == 3
    for asset in ASSETS[4:]:
        shown = latest(out, asset, "PXD000002")
        assert rows(shown["lineage"]) == [
            [2, 1, "PXD000002", 2, 1, 1],
            [1, 0, NAME, 0, 0, 3],
        ]
        assert shown["round_in_explorer"] == "http://127.0.0.1:3001/explore/round/2"
    # The UI shows one entry for each name.
    defined = defs.resolve_asset_graph().get(dg.AssetKey("msp_library")).metadata
    assert defined["open_report"].url == "http://127.0.0.1:3001/report.html"
    assert not defined.keys() & shown.keys()

    def versions(name):
        # The two clustering assets hold only what is new, which is nothing the second time.
        lasting = [*ASSETS[:2], *ASSETS[4:]]
        return [latest(out, asset, name)["dagster/data_version"] for asset in lasting]

    before = versions("PXD000002")
    assert not set(before) & set(versions(NAME))
    assert spectrafuse("run", second, "--outdir", out).exit_code == 0
    assert versions("PXD000002") == before


def test_one_round_takes_partitions_that_are_no_neighbours(tmp_path, out, project):
    others = [write_psms(tmp_path / f"PXD00000{n}", make_psms([0] * n, seed=n)) for n in (2, 3)]
    assert spectrafuse("add", *others, "--outdir", out).exit_code == 0
    result = spectrafuse("run", project, others[1], "--one-round", "--outdir", out, "--json")
    rounds = {each["name"]: each["round"] for each in json.loads(result.stdout)["datasets"]}
    assert rounds == {NAME: 1, "PXD000003": 1}
    assert [latest(out, "psm_membership", name)["members_added"] for name in rounds] == [4, 3]
    with instance_of(out) as instance:
        assert instance.get_dynamic_partitions("dataset") == [NAME, "PXD000002", "PXD000003"]
    assert finished(out) == [NAME, "PXD000003"]
    oracle.assert_statistics_follow_from_membership(out)


def test_all_checks_run_and_pass(out):
    checks = materialize(out, ASSETS).get_asset_check_evaluations()
    assert {check.check_name: check.passed for check in checks} == dict.fromkeys(
        [
            "rows_accounted_for",
            "usis_unique",
            "few_rejects",
            "referential_integrity",
            "purity",
            "msp_matches_db",
        ],
        True,
    )


def test_the_graph():
    graph = defs.resolve_asset_graph()
    assert {key.path[0] for key in graph.materializable_asset_keys} == set(ASSETS)
    assert {graph.get(dg.AssetKey(name)).partitions_def.name for name in ASSETS} == {"dataset"}
    assert len(graph.all_group_names) == 1  # or the UI opens it collapsed
    assert dg.AssetKey("prior_cluster_db") in graph.get(dg.AssetKey("maracluster_tsv")).parent_keys
