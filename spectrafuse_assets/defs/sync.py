"""Telling Dagster of a change to the DB that no run made. Dagster is imported only if in use."""

import os

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.store.home import Home


def sync_partitions(home: Home) -> None:
    """Makes the partitions' status agree with the current round, and records the DB's state."""
    if not os.environ.get("DAGSTER_HOME") and not home.dagster.is_dir():
        return
    from spectrafuse_assets.defs.instance import open_instance
    from spectrafuse_assets.defs.status import record_state

    try:
        with open_instance(home) as instance:
            record_state(home, instance)
    except SpectraFuseError as error:
        raise SpectraFuseError(
            f"{error} The DB itself is as you asked; `spectrafuse ui` brings Dagster up to date."
        ) from error
