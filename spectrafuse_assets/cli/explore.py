"""`spectrafuse explore`."""

import signal
import threading
from contextlib import suppress
from pathlib import Path

import click

from spectrafuse_assets.cli.common import outdir_option, round_option, say


@click.command("explore")
@outdir_option
@round_option
@click.option("--host", default="127.0.0.1", show_default=True, help="The site has no login.")
@click.option(
    "--port",
    default=3001,
    show_default=True,
    type=click.IntRange(0, 65535),
    help="0 takes a free one.",
)
def command(outdir: Path, round_number: int | None, host: str, port: int) -> None:
    """Search the DB and look at its spectra in a browser.

    The site only reads. It follows the current round, unless --round is given.
    """
    from spectrafuse_assets.store.snapshot import Snapshot
    from spectrafuse_assets.web import addresses
    from spectrafuse_assets.web.serving import serving

    home = Snapshot.open(outdir, round_number).home
    # Also in a background job, which a shell starts deaf to Ctrl-C.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), serving(home, host, port, round_number=round_number) as url:
        say(f"The explorer is at {url}{addresses.EXPLORER}")
        say("Stop it with Ctrl-C.", err=True)
        threading.Event().wait()
