"""One deployment serves all these tests, since it takes a while to start."""

import re

import httpx
import pytest

from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets_tests.defs.looking import ASSETS
from spectrafuse_assets_tests.docker.deployment import PATIENCE_SECONDS, Deployment, postgresql
from spectrafuse_assets_tests.pride_stand_in import PrideStandIn
from spectrafuse_assets_tests.support import make_psms, members, spectrafuse, write_psms


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    pride = PrideStandIn()
    quick = {"SPECTRAFUSE_INBOX_SETTLE_SECONDS": "1", "SPECTRAFUSE_RUN_RETRY_SECONDS": "0"}
    running = Deployment(tmp_path_factory.mktemp("deployment"), pride.environment | quick)
    try:
        with postgresql(running.postgres_port, running.password):
            try:
                for service in ("code", "daemon", "webserver", "explorer"):
                    running.start(service)
                yield running
            finally:
                running.kill()
    finally:
        pride.close()


def dataset(folder):
    return write_psms(folder, make_psms([0, 0, 1, 2], run=folder.name))


def rounds(deployment):
    history = Snapshot.head(Home.open(deployment.outdir)).manifest.history
    return [[dataset.name for dataset in record.datasets] for record in history]


def statuses(deployment, name):
    return [run["status"] for run in deployment.runs(name)]


def finished(deployment, name):
    found = statuses(deployment, name)
    return found if found and found[-1] in ("SUCCESS", "FAILURE", "CANCELED") else None


def test_two_datasets_dropped_together_both_land(deployment):
    deployment.switch_on("inbox")
    for name in ("FIRST", "SECOND"):
        dataset(deployment.inbox / name)
    for name in ("FIRST", "SECOND"):
        assert deployment.wait_for(lambda name=name: finished(deployment, name)) == ["SUCCESS"]
    assert sorted(rounds(deployment)[-2:]) == [["FIRST"], ["SECOND"]]
    projects = members(deployment.outdir)["project_accession"].to_list()
    assert projects.count("FIRST") == projects.count("SECOND") == 4
    assert spectrafuse("verify", "--outdir", deployment.outdir).exit_code == 0


def test_the_health_checks_pass(deployment):
    for service in ("code", "webserver", "daemon", "explorer"):
        assert deployment.is_healthy(service), service


def test_a_partition_is_materialized_from_the_asset_graph(deployment, browser):
    added = deployment.execute("spectrafuse", "add", dataset(deployment.root / "BY_HAND"))
    assert added.returncode == 0, added.stderr
    page = browser.new_page(viewport={"width": 1600, "height": 900})
    page.set_default_timeout(PATIENCE_SECONDS * 1000)
    page.route(re.compile(f"^(?!{re.escape(deployment.url)}/)"), lambda route: route.abort())
    page.goto(f"{deployment.url}/asset-groups")
    materialize = page.get_by_role("button", name="Materialize all (7)")
    materialize.click(trial=True)  # waits for the graph
    for asset in ASSETS:
        page.locator("foreignObject").get_by_text(asset).first.wait_for()

    materialize.click()
    page.get_by_text("Select a partition or create one").click()
    page.get_by_text("BY_HAND").first.click()
    page.get_by_text("Launch runs to materialize").click()  # closes the list
    page.get_by_role("button", name="Launch 1 run").click()
    page.get_by_text("Launch runs to materialize").wait_for(state="hidden")
    deployment.wait_for(lambda: deployment.runs("BY_HAND"))
    page.goto("about:blank")  # a live page would take a core from the run
    assert deployment.wait_for(lambda: finished(deployment, "BY_HAND")) == ["SUCCESS"]

    page.goto(f"{deployment.url}/runs/{deployment.runs('BY_HAND')[0]['id']}")
    page.get_by_text("Success", exact=True).first.wait_for()
    page.close()
    assert rounds(deployment)[-1] == ["BY_HAND"]
    report = httpx.get(f"{deployment.explorer_url}/report.html", trust_env=False)
    assert "BY_HAND" in report.text


def test_a_rollback_shows_in_the_partitions_status(deployment):
    query = """{ assetNodeOrError(assetKey: {path: ["msp_library"]}) { ... on AssetNode {
        assetPartitionStatuses { ... on DefaultPartitionStatuses { materializedPartitions } }
    } } }"""
    *_, parent, last = Snapshot.open(deployment.outdir).manifest.history
    for number, is_held in [(parent.number, False), (last.number, True)]:
        result = deployment.execute("spectrafuse", "rollback", str(number))
        assert result.returncode == 0, result.stderr
        shown = deployment.graphql(query)["assetNodeOrError"]["assetPartitionStatuses"]
        assert parent.datasets[0].name in shown["materializedPartitions"]
        assert (last.datasets[0].name in shown["materializedPartitions"]) == is_held


def test_a_run_that_dies_with_its_container_is_tried_again(deployment):
    deployment.switch_on("inbox")
    # With the store's lock held here, the run cannot finish before it is killed.
    with Home.create(deployment.outdir).writing():
        dataset(deployment.inbox / "INTERRUPTED")
        deployment.wait_for(lambda: statuses(deployment, "INTERRUPTED") == ["STARTED"])
        deployment.kill("code")
    assert not deployment.is_healthy("code")
    deployment.start("code")
    deployment.wait_for(lambda: len(finished(deployment, "INTERRUPTED") or []) > 1)
    assert statuses(deployment, "INTERRUPTED") == ["FAILURE", "SUCCESS"]
    assert rounds(deployment).count(["INTERRUPTED"]) == 1
