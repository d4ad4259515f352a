"""The asset `msp_library`: the library and the report of the head, and tidying up."""

from spectrafuse_assets.library.publishing import (
    Library,
    publish_library,
    publish_tables,
    published_library,
    published_tables,
    quality_filter,
    writing,
)
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cleanup import mark_finished, remove_old_intermediates
from spectrafuse_assets.steps.cluster_metadata import last_outcome
from spectrafuse_assets.steps.stale import missing_input
from spectrafuse_assets.store.compaction import tidy
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.report import write_report


def finish(batch: Batch) -> tuple[Library | None, Snapshot]:
    with writing(batch.home):
        outcome = last_outcome(batch)
        if outcome is None:
            raise missing_input("cluster_metadata", batch.names)
        head = after_round(batch.home, batch.run_settings())
        mark_finished(batch, outcome.round)
        remove_old_intermediates(head, batch.names)
        return published_library(batch.home), head


def after_round(home: Home, settings: Settings) -> Snapshot:
    """What follows any round. The caller holds the store's lock."""
    runner = Runner(settings.thread_count, settings.scheduler)
    quality_filter(home, settings.min_quality_ratio)
    tidy(home, settings.keep_rounds, runner)
    head = Snapshot.head(home)
    if settings.publish:
        tables = published_tables(home)
        if not (tables and tables.round == head.number and tables.is_linked(home)):
            publish_tables(head, runner)
        publish_library(head, runner)
    write_report(head)
    return head
