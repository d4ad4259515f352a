"""The asset `prior_cluster_db`: the DB that a batch meets, which may be an adopted one."""

from spectrafuse_assets.library.publishing import writing
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.qpx_metadata import inspected
from spectrafuse_assets.store.adoption import adopt
from spectrafuse_assets.store.existing import still_to_adopt
from spectrafuse_assets.store.snapshot import Snapshot


def prior(batch: Batch) -> Snapshot:
    """Asked for after `dat_files`, so that a dataset that cannot be read adopts nothing."""
    if path := batch.run_settings().existing_cluster_db:
        with writing(batch.home):
            head = Snapshot.head(batch.home)
            kind = inspected(batch, batch.names[0], head).kind
            if existing := still_to_adopt(path, kind, head):
                adopt(existing, head, batch.settings(kind, head))
    return Snapshot.head(batch.home)
