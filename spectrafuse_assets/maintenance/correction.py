"""What the rounds that correct the past have in common."""

from collections.abc import Callable
from typing import NamedTuple

from spectrafuse_assets.library.publishing import writing
from spectrafuse_assets.settings import Options, Settings, environment_options, parse
from spectrafuse_assets.steps.cleanup import remove_old_intermediates
from spectrafuse_assets.steps.msp_library import after_round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import RoundRecord
from spectrafuse_assets.store.shadow import shadow
from spectrafuse_assets.store.snapshot import Snapshot


class Correction(NamedTuple):
    record: RoundRecord  # with `dry_run`, the one that would have been written
    warnings: list[str]
    rounds_removed: tuple[int, ...] = ()
    freed_bytes: int = 0


def with_environment(options: Options | None) -> tuple[Options, Settings]:
    chosen = environment_options(Settings) | (options or {})
    return chosen, parse(Settings, chosen)


def correct(
    home: Home, settings: Settings, make_round: Callable[[Snapshot], Correction], *, dry_run: bool
) -> Correction:
    """The lock is held throughout, since any other round would outdate all of the work."""
    if dry_run:
        with shadow(home) as trial, writing(trial):
            return make_round(Snapshot.head(trial))
    with writing(home):
        correction = make_round(Snapshot.head(home))
        remove_old_intermediates(after_round(home, settings))
    return correction
