"""Registering datasets and running their rounds in turn, with one publication at the end."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import dagster as dg

from spectrafuse_assets.defs.instance import add_partitions
from spectrafuse_assets.defs.launching import materialize
from spectrafuse_assets.defs.status import record_state
from spectrafuse_assets.errors import SpectraFuseError, describe
from spectrafuse_assets.library.publishing import rounds_behind
from spectrafuse_assets.maintenance.correction import with_environment
from spectrafuse_assets.maintenance.publish import publish
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import Options
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cluster_metadata import Outcome, last_outcome
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import register
from spectrafuse_assets.store.snapshot import Snapshot

# These say what one command is to do, so a later run of the dataset must not inherit them.
_OF_THIS_COMMAND = ("publish", "replace")


@dataclass
class Rounds:
    outcomes: list[Outcome] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # of checks
    errors: list[str] = field(default_factory=list)


def run_batches(
    home: Home, instance: dg.DagsterInstance, batches: Sequence[dict[str, str]], options: Options
) -> Rounds:
    """Each batch is the locations of a round's datasets, by name. A failed one stops no other."""
    done, settings = Rounds(), with_environment(options)[1]
    stored = {name: value for name, value in options.items() if name not in _OF_THIS_COMMAND}
    start = Snapshot.head(home).number
    with track("Rounds", len(batches)) as advance:
        for batch in batches:
            for name, location in batch.items():
                register(home, name, location, stored)
            add_partitions(home, instance, list(batch))
            own = {
                "publish": settings.publish and batch is batches[-1],
                "replace": settings.replace,
            }
            try:
                done.warnings += materialize(home, instance, list(batch), own)
            except SpectraFuseError as error:
                done.errors.append(str(error))
            else:
                # None where another process has taken the same dataset up again.
                done.outcomes += filter(None, [last_outcome(Batch(home, list(batch)))])
            advance(1)
    # The last round publishes for all, unless it has failed.
    head = Snapshot.head(home)
    if settings.publish and (done.outcomes or head.number != start) and rounds_behind(head):
        try:
            publish(home, Runner(settings.thread_count, settings.scheduler))
        except (SpectraFuseError, OSError) as error:
            done.errors.append(f"the rounds were not published: {describe(error, home.root)}")
        else:
            record_state(home, instance)
    return done
