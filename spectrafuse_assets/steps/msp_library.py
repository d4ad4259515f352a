"""The asset `msp_library`: the library and the report of the head, and tidying up."""

from spectrafuse_assets.library.publishing import Library, publish_library, remove_other_libraries
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cleanup import mark_finished, remove_old_intermediates
from spectrafuse_assets.steps.cluster_metadata import last_outcome
from spectrafuse_assets.steps.stale import missing_input
from spectrafuse_assets.store.commit import remove_old_rounds
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.report import write_report


def finish(batch: Batch) -> tuple[Library | None, Snapshot]:
    with batch.home.writing():
        outcome = last_outcome(batch)
        if outcome is None:
            raise missing_input("cluster_metadata", batch.names)
        settings, head = batch.run_settings(), Snapshot.head(batch.home)
        library = publish_library(head, settings.min_quality_ratio, batch.runner())
        remove_old_rounds(head, settings.keep_rounds or 3)
        remove_other_libraries(batch.home, library)
        write_report(head)
        mark_finished(batch, outcome.round)
        remove_old_intermediates(batch)
        return library, head
