"""Runs in a queue publish once."""

import dagster as dg
from dagster._core import remote_origin

from spectrafuse_assets.definitions import defs
from spectrafuse_assets.defs.maintenance import publish_when_drained
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests.defs.looking import instance_of, latest
from spectrafuse_assets_tests.support import make_psms, members, spectrafuse, write_psms


def queued(job):
    location = remote_origin.RegisteredCodeLocationOrigin("spectrafuse")
    origin = remote_origin.RemoteRepositoryOrigin(location, "repository").get_job_origin(job)
    tags, status = {"dagster/backfill": "b"}, dg.DagsterRunStatus.QUEUED
    return dg.DagsterRun(job, tags=tags, status=status, remote_job_origin=origin)


def test_a_sensors_run_leaves_the_publication_to_the_next_or_to_a_sensor(tmp_path, monkeypatch):
    out = Home.create(tmp_path / "out").root
    monkeypatch.setenv("SPECTRAFUSE_HOME", str(out))
    assert spectrafuse("add", write_psms(tmp_path / "A", make_psms([0, 1]))).exit_code == 0
    job = defs.resolve_job_def("cluster_dataset")

    with instance_of(out) as instance:

        def run(*assets):
            selection = list(map(dg.AssetKey, assets)) or None
            tags = {"dagster/sensor_name": "inbox"}
            result = job.execute_in_process(
                instance=instance, partition_key="A", tags=tags, asset_selection=selection
            )
            assert all(check.passed for check in result.get_asset_check_evaluations())
            return latest(out, "msp_library", "A")

        def tick(cursor=None):
            resources = {"spectrafuse": SpectraFuseResource()}
            context = dg.build_sensor_context(instance, cursor, resources=resources)
            return publish_when_drained(context)

        assert not tick().run_requests
        behind = instance.add_run(queued(job.name))
        facts = run()
        assert not facts["published"] and "have not been written" in facts["publication"]
        assert facts["dagster/row_count"] == 0 and not (out / "msp").exists()
        assert not (out / "cluster_db").exists()
        assert not tick().run_requests

        instance.report_run_canceled(behind)
        owed = tick()
        assert len(owed.run_requests) == 1
        assert not tick(owed.cursor).run_requests

        assert run("msp_library")["published"]
        assert len(members(out)) == 2
        assert not tick().run_requests
