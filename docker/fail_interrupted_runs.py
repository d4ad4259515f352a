"""Run before the code server starts: no run has outlived the last one.

Dagster would show such a run as in progress for ever, and it would keep its place in the queue.
As a failed run, it is tried again by its sensor.
"""

from dagster import DagsterInstance, DagsterRunStatus, RunsFilter

IN_PROGRESS = [DagsterRunStatus.STARTING, DagsterRunStatus.STARTED, DagsterRunStatus.CANCELING]

with DagsterInstance.get() as instance:
    for run in instance.get_runs(RunsFilter(statuses=IN_PROGRESS)):
        if run.status is DagsterRunStatus.CANCELING:
            instance.report_run_canceled(run)
        else:
            instance.report_run_failed(run, "The code server stopped during this run.")
