import json
import shutil
from datetime import UTC, datetime

import dagster as dg
import pytest

from spectrafuse_assets.definitions import defs
from spectrafuse_assets.defs.sensors import SENSORS
from spectrafuse_assets.intake.paths import local_path
from spectrafuse_assets.intake.pride import archive_watch
from spectrafuse_assets.maintenance.withdraw import withdraw
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import registration
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets_tests import pride_stand_in
from spectrafuse_assets_tests.intake.submissions import mztab
from spectrafuse_assets_tests.support import add, build, make_psms, members, spectrafuse, write_psms

pride = pride_stand_in.pride


class Daemon:
    """Does with a tick's result what Dagster's daemon does, so that tests need not wait for it."""

    def __init__(self, instance):
        self.instance, self.cursors, self.run_keys = instance, {}, set()

    def preview(self, sensor):
        with dg.build_sensor_context(
            instance=self.instance,
            instance_ref=self.instance.get_ref(),
            cursor=self.cursors.get(sensor),
            definitions=defs,
            resources=defs.resources,
        ) as context:
            return defs.resolve_sensor_def(sensor).evaluate_tick(context)

    def tick(self, sensor, end_as=None):
        """Each run's dataset and success. With `end_as`, runs only get that status."""
        result = self.preview(sensor)
        self.cursors[sensor], self.skip_message = result.cursor, result.skip_message
        for request in result.dynamic_partitions_requests:
            self.instance.add_dynamic_partitions("dataset", request.partition_keys)
        job, outcomes = defs.resolve_job_def("cluster_dataset"), []
        for request in result.run_requests:
            if (sensor, request.run_key) in self.run_keys:
                continue
            self.run_keys.add((sensor, request.run_key))
            if end_as:
                self.instance.create_run_for_job(job, status=end_as, tags=request.tags)
                outcomes.append(request.partition_key)
            else:
                run = job.execute_in_process(
                    instance=self.instance,
                    partition_key=request.partition_key,
                    raise_on_error=False,
                )
                outcomes.append((request.partition_key, run.success))
        return outcomes


@pytest.fixture
def outdir(tmp_path, monkeypatch, pride):
    monkeypatch.setenv("SPECTRAFUSE_HOME", str(tmp_path / "out"))
    monkeypatch.setenv("SPECTRAFUSE_INBOX_SETTLE_SECONDS", "0")
    monkeypatch.setenv("SPECTRAFUSE_RUN_RETRY_SECONDS", "0")
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_SINCE", "2020-01-01")
    monkeypatch.setenv("SPECTRAFUSE_MSNET_SINCE", "2020-01-01")
    return tmp_path / "out"


@pytest.fixture
def daemon(outdir):
    with dg.instance_for_test({"telemetry": {"enabled": False}}) as instance:
        yield Daemon(instance)


def project_files(folder):
    write_psms(folder, make_psms([0, 0, 1], run=folder.name))
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def landed(outdir):
    return [dataset.name for dataset in Snapshot.head(Home.open(outdir)).manifest.datasets]


def test_all_are_stopped_until_switched_on():
    assert {sensor.name: sensor.default_status.name for sensor in SENSORS} == dict.fromkeys(
        ["inbox", "pride_archive", "pride_msnet"], "STOPPED"
    )


def test_each_new_project_lands_once_through_every_kind_of_trouble(pride, daemon, outdir, tmp_path):
    today = datetime.now(UTC).date()
    pride.publish("PXD000001", today, project_files(tmp_path / "a"))
    for number in range(100, 199):
        pride.publish(f"PXD000{number}", today, {"a.raw": b"raw"})
    pride.publish("PXD000002", today, project_files(tmp_path / "b"), absent=["publicationDate"])
    pride.reorder = lambda page, hits: [*hits, hits[0]]
    pride.faults[pride_stand_in.SEARCH] = [503]
    pride.faults["/data/PXD000001/quantms.psm.parquet"] = ["cut", 429]
    pride.faults["/data/PXD000002/quantms.psm.parquet"] = ["damage", "damage"]
    outcomes = [outcome for _ in range(4) for outcome in daemon.tick("pride_archive")]
    assert outcomes == [("PXD000001", True), ("PXD000002", False), ("PXD000002", True)]
    assert landed(outdir) == ["PXD000001", "PXD000002"]
    assert len(members(outdir)) == 6

    daemon.cursors.clear()
    daemon.run_keys.clear()
    assert daemon.tick("pride_archive") == []
    assert "Skipped PXD000002: it is a partition already" in daemon.skip_message


def test_a_collection_folder_lands_unless_its_name_is_taken(pride, daemon, outdir, tmp_path):
    for name in ("PXD000001", "PXD000001-LysC"):
        files = project_files(tmp_path / name)
        files[f"{name}-MSNet.parquet"] = files.pop("quantms.psm.parquet")
        pride.add_to_collection(name, {n.replace("quantms", name): c for n, c in files.items()})
    add(outdir, tmp_path / "PXD000001")
    daemon.instance.add_dynamic_partitions("dataset", ["PXD000001"])
    assert daemon.tick("pride_msnet") == [("PXD000001-LysC", True)]
    assert daemon.tick("pride_msnet") == []
    assert registration(Home.open(outdir), "PXD000001").location == str(tmp_path / "PXD000001")
    assert members(outdir)["species"].unique().to_list() == ["Homo sapiens"]


def test_a_preview_loses_nothing_and_a_tick_limits_its_runs(pride, daemon):
    for number in range(3):
        pride.publish(f"PXD00000{number}", "2020-01-01")
    assert len(daemon.preview("pride_archive").run_requests) == 2
    ticks = [daemon.tick("pride_archive", dg.DagsterRunStatus.SUCCESS) for _ in range(3)]
    assert ticks == [["PXD000000", "PXD000001"], ["PXD000002"], []]


@pytest.mark.parametrize(
    ("status", "wait", "runs"),
    [("FAILURE", 0, 3), ("FAILURE", 1e12, 1), ("CANCELED", 0, 1), ("STARTED", 0, 1)],
)
def test_which_runs_are_tried_again(pride, daemon, monkeypatch, status, wait, runs):
    monkeypatch.setenv("SPECTRAFUSE_RUN_RETRY_SECONDS", str(wait))
    pride.publish("PXD000001", "2020-01-01")
    ticks = [daemon.tick("pride_archive", dg.DagsterRunStatus[status]) for _ in range(5)]
    assert ticks == [["PXD000001"]] * runs + [[]] * (5 - runs)


def test_an_inbox_dataset_runs_again_when_mended_and_not_when_removed(daemon, outdir, monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_RUN_ATTEMPTS", "1")
    folder = outdir / "inbox" / "A"
    folder.mkdir(parents=True)
    (folder / "quantms.psm.parquet").write_text("not Parquet")
    assert [daemon.tick("inbox") for _ in range(3)] == [[], [("A", False)], []]
    project_files(folder)
    assert [daemon.tick("inbox") for _ in range(3)] == [[], [("A", True)], []]
    assert landed(outdir) == ["A"]

    monkeypatch.setenv("SPECTRAFUSE_RUN_ATTEMPTS", "3")
    project_files(outdir / "inbox" / "B")
    assert daemon.tick("inbox") + daemon.tick("inbox", dg.DagsterRunStatus.FAILURE) == ["B"]
    shutil.rmtree(outdir / "inbox" / "B")
    assert daemon.tick("inbox") == []


def test_a_run_applies_the_size_limit_that_its_tick_could_not(pride, daemon, outdir, monkeypatch):
    monkeypatch.setattr(archive_watch, "_RESULT_BYTES_IN_TICK", 0)
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_MAX_SIZE_GB", "1e-6")
    files = {"x.mzTab": mztab("a.mgf").encode(), "a.mgf": bytes(1000)}
    pride.publish("PXD000001", datetime.now(UTC).date(), files)
    assert daemon.tick("pride_archive") == [("PXD000001", False)]
    assert daemon.tick("pride_archive") == []
    assert daemon.skip_message.startswith("Skipped PXD000001: it has 1.19e-06 GB, over the limit")
    assert pride.ranges_asked("/data/PXD000001/a.mgf") == []

    monkeypatch.setenv("SPECTRAFUSE_PRIDE_MAX_SIZE_GB", "2e-6")
    assert daemon.tick("pride_archive", dg.DagsterRunStatus.SUCCESS) == ["PXD000001"]
    assert (local_path(Home.open(outdir), "PXD000001") / "a.mgf").exists()


def deliver(outdir, name, text="spectra"):
    (outdir / "inbox" / name).mkdir(parents=True, exist_ok=True)
    (outdir / "inbox" / name / "a.mzML").write_text(text)


def settle(daemon):
    return [name for _ in range(2) for name in daemon.tick("inbox", dg.DagsterRunStatus.SUCCESS)]


@pytest.mark.parametrize(
    ("move", "was_absolute"), [(shutil.move, False), (shutil.move, True), (shutil.copytree, True)]
)
def test_the_inbox_of_a_moved_folder_goes_on(daemon, outdir, monkeypatch, move, was_absolute):
    deliver(outdir, "A")
    deliver(outdir, "B")
    assert settle(daemon) == ["A", "B"]
    for path in (outdir / "datasets").glob("*.json"):
        assert str(outdir) not in path.read_text()
        if was_absolute:  # as in a folder of format 1
            location = str(outdir / "inbox" / path.stem)
            path.write_text(json.dumps({"name": path.stem, "location": location, "options": {}}))
    if was_absolute:
        cursor = json.loads(daemon.cursors["inbox"])
        del cursor["source"]["origin"], cursor["source"]["resume_at"]
        daemon.cursors["inbox"] = json.dumps(cursor)

    move(outdir, moved := outdir.with_name("moved"))
    monkeypatch.setenv("SPECTRAFUSE_HOME", str(moved))
    assert settle(daemon) == []
    deliver(moved, "B", "more spectra")
    assert settle(daemon) == ["B"]
    assert local_path(Home.open(moved), "B") == moved / "inbox" / "B"


def test_only_a_run_by_hand_brings_a_withdrawn_dataset_back(pride, daemon, outdir):
    home, folder = Home.create(outdir), outdir / "inbox" / "PXD000001"
    pride.publish("PXD000001", "2020-01-01", project_files(folder))
    assert daemon.tick("inbox") + daemon.tick("inbox", dg.DagsterRunStatus.FAILURE) == ["PXD000001"]
    build(outdir, folder)
    withdraw(home, ["PXD000001"])
    assert settle(daemon) == []  # its failed run is not tried again
    (folder / "notes.txt").write_text("changed")
    assert settle(daemon) == [] and "PXD000001: it was withdrawn" in daemon.skip_message
    daemon.instance.delete_dynamic_partition("dataset", "PXD000001")
    assert daemon.tick("pride_archive") == [] and "it was withdrawn" in daemon.skip_message

    build(outdir, folder)
    (folder / "notes.txt").write_text("changed again")
    assert settle(daemon) == ["PXD000001"]


def test_the_cursor_stays_small_however_much_a_sensor_has_seen(pride, daemon, outdir, monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_ORGANISM", "Danio")
    monkeypatch.setenv("SPECTRAFUSE_INBOX_SINCE", "2999-01-01")
    for number in range(100, 220):
        pride.publish(f"PXD000{number}", "2020-01-01")
        deliver(outdir, str(number))
    for sensor in ("inbox", "inbox", "pride_archive"):
        daemon.preview(sensor)
        assert daemon.tick(sensor) == [] and len(daemon.cursors[sensor]) < 1000
    for sensor in ("inbox", "pride_archive"):
        assert daemon.tick(sensor) == [] and daemon.skip_message == "Nothing new."

    # Without the rest of its cursor, a sensor looks at everything again.
    shutil.rmtree(outdir / "sensors")
    assert settle(daemon) == [] and "Skipped 219" in daemon.skip_message


def test_an_accession_typed_by_hand_takes_the_same_path(pride, outdir, shared_data):
    source = shared_data / "mzml" / "variety" / "SmallCalibratibleYeast_mixed_bits.mzml"
    yeast = ["Saccharomyces cerevisiae (baker's yeast)"]
    pride.publish("PXD000001", "2020-01-01", {"a.mzML": source.read_bytes()}, organisms=yeast)
    pride.faults["/data/PXD000001/a.mzML"] = ["cut"]
    result = spectrafuse("run", "PXD000001", "--outdir", outdir)
    assert result.exit_code == 0, result.output
    found = members(outdir, "noid_cluster_db").select("project_accession", "species", "instrument")
    assert found.unique().rows() == [("PXD000001", "Saccharomyces cerevisiae", "Q Exactive")]
