"""`spectrafuse compile`."""

from pathlib import Path
from tempfile import TemporaryDirectory

import click

from spectrafuse_assets.cli.common import progress_bars, say


@click.command("compile")
def command() -> None:
    """Compile the kernels now, and not on their first use."""
    from spectrafuse_assets.steps.warm_up import warm_up

    with TemporaryDirectory() as scratch, progress_bars():
        warm_up(Path(scratch))
    say("The kernels are compiled and cached.")
