"""Run before the code server starts: makes the output folder, and brings Dagster up to date."""

from dagster import DagsterInstance, DagsterRunStatus, RunsFilter

from spectrafuse_assets.defs.status import record_state
from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.settings import default_outdir
from spectrafuse_assets.store.home import Home

IN_PROGRESS = [DagsterRunStatus.STARTING, DagsterRunStatus.STARTED, DagsterRunStatus.CANCELING]

with DagsterInstance.get() as instance:
    # No run has outlived the last server. Dagster would show it as in progress for ever, and it
    # would keep its place in the queue. As a failed run, it is tried again by its sensor.
    for run in instance.get_runs(RunsFilter(statuses=IN_PROGRESS)):
        if run.status is DagsterRunStatus.CANCELING:
            instance.report_run_canceled(run)
        else:
            instance.report_run_failed(run, "The code server stopped during this run.")
    try:
        record_state(Home.create(default_outdir()), instance)
    except StoreError as error:  # the commands that mend a DB are run in this container
        print(f"Warning: {error}")
