"""The jobs `publish`, `withdraw` and `recluster`, and the sensor that launches the first."""

import dagster as dg
from pydantic import Field

from spectrafuse_assets.defs import lineage, metadata, publication
from spectrafuse_assets.defs.launchpad import command_job, working
from spectrafuse_assets.defs.partitions import UNFINISHED
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.defs.status import record_state
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.library.publishing import rounds_behind
from spectrafuse_assets.maintenance.correction import Correction, with_environment
from spectrafuse_assets.maintenance.publish import publish
from spectrafuse_assets.maintenance.recluster import recluster
from spectrafuse_assets.maintenance.withdraw import withdraw
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import DatabaseSettings
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot

Context = dg.OpExecutionContext

_OF_ANY_ROUND = ["publish", "keep_rounds", "threads", "scheduler"]
_OF_CLUSTERING = [*DatabaseSettings.model_fields, "engine", "mz_window_size", "mz_window_overlap"]


class CorrectionConfig(dg.Config):
    dry_run: bool = Field(
        default=False, description="Work the round out and show it, but change nothing."
    )


class WithdrawConfig(CorrectionConfig):
    datasets: list[str] = Field(default=[], description="The names of their partitions.")
    purge: bool = Field(
        default=False, description="Also delete the spectra and downloads from the disk."
    )
    confirm_purge: bool = Field(
        default=False, description="Without it, a purge only says which rounds it would break."
    )


class ReclusterConfig(CorrectionConfig):
    species: list[str] = Field(default=[], description="Only these. Empty: all.")
    instrument: list[str] = Field(default=[], description="Only these. Empty: all.")
    charge: list[int] = Field(default=[], description="Only these. Empty: all.")


@command_job("publish", "min_quality_ratio", "threads", "scheduler")
def publish_files(context: Context, spectrafuse: SpectraFuseResource) -> None:
    """Brings `cluster_db/` and `msp/` up to the current round."""
    with working(context, spectrafuse):
        home, (_, settings) = Home.open(spectrafuse.root()), with_environment(spectrafuse.options())
        runner = Runner(settings.thread_count, settings.scheduler)
        library = publish(home, runner, settings.min_quality_ratio)
        head = record_state(home, context.instance)
        context.add_output_metadata(metadata.of_library(library, head))


@command_job("withdraw", *_OF_ANY_ROUND)
def withdraw_datasets(
    context: Context, config: WithdrawConfig, spectrafuse: SpectraFuseResource
) -> None:
    """Takes datasets out of the DB, as a round of its own."""
    with working(context, spectrafuse):
        home = Home.open(spectrafuse.root())
        asks = config.purge and not config.confirm_purge and not config.dry_run
        done = withdraw(
            home,
            config.datasets,
            purge=config.purge,
            dry_run=config.dry_run or asks,
            options=spectrafuse.options(),
        )
        if asks:
            raise InputError(
                f"Nothing was changed. A purge deletes the spectra of {', '.join(config.datasets)} "
                "and cannot be undone. Rounds that it breaks, which can then be neither read nor "
                f"rolled back to: {_listed(done.rounds_removed)}. Set confirm_purge to go on."
            )
        _conclude(context, home, done, dry_run=config.dry_run)


@command_job("recluster", "identified", *_OF_CLUSTERING, *_OF_ANY_ROUND)
def recluster_members(
    context: Context, config: ReclusterConfig, spectrafuse: SpectraFuseResource
) -> None:
    """Clusters the stored members afresh. An option that is left out stays as the DB has it."""
    with working(context, spectrafuse):
        home = Home.open(spectrafuse.root())
        done = recluster(home, spectrafuse.options(), **config.model_dump())
        _conclude(context, home, done, dry_run=config.dry_run)


def _conclude(context: Context, home: Home, done: Correction, *, dry_run: bool) -> None:
    record = done.record
    title = "Dry run, which changed nothing" if dry_run else f"Round {record.number}"
    context.log.info(f"{title}: {record.summary}")
    for warning in done.warnings:
        context.log.warning(warning)
    names = ["members", "members_removed", "clusters"]
    names += [f"clusters_{what}" for what in ("kept", "grown", "changed", "new", "retired")]
    facts = {name: getattr(record, name) for name in names}
    if done.rounds_removed:
        facts["rounds_removed"] = _listed(done.rounds_removed)
    if not dry_run:
        facts |= lineage.of_round(record_state(home, context.instance), record.number)
    context.add_output_metadata(facts)


def _listed(rounds: tuple[int, ...]) -> str:
    return ", ".join(map(str, rounds)) or "none"


@dg.sensor(job_name=publish_files.name, default_status=dg.DefaultSensorStatus.RUNNING)
def publish_when_drained(
    context: dg.SensorEvaluationContext, spectrafuse: SpectraFuseResource
) -> dg.SensorResult:
    """Publishes where a run has left that to a queued one, which then failed or was cancelled."""
    deferred = context.instance.get_run_ids(dg.RunsFilter(tags=publication.DEFERRED), limit=1)
    if not deferred or deferred[0] == context.cursor:
        return dg.SensorResult(skip_reason="No publication is owed.")
    if publication.queue(context.instance, *UNFINISHED):
        return dg.SensorResult(skip_reason="The queue has not drained.")
    if not rounds_behind(Snapshot.open(spectrafuse.root())):
        return dg.SensorResult(skip_reason="The last run has published.", cursor=deferred[0])
    return dg.SensorResult([dg.RunRequest(run_key=deferred[0])], cursor=deferred[0])


JOBS = [publish_files, withdraw_datasets, recluster_members]
