"""How a step says that it cannot use what an earlier one left."""

from collections.abc import Sequence

from spectrafuse_assets.errors import InputError


class Stale(Exception):
    """The output of `asset` no longer fits the settings or the DB. `round` makes it again."""

    def __init__(self, asset: str, names: Sequence[str]) -> None:
        super().__init__(f"the output of {asset} for {', '.join(names)} is out of date")
        self.asset = asset
        self.names = list(names)


def missing_input(asset: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"the output of {asset} for {', '.join(names)} is not there (it was never made, or was "
        f"cleaned up with its round): materialize {asset} first"
    )
