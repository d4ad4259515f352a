"""`spectrafuse ui`."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import click

from spectrafuse_assets.cli.common import outdir_option, say
from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.settings import HOME_VARIABLE

_ADVICE_TO_USE_DG = "ignore:Function `dev_command` is superseded"


@click.command("ui")
@outdir_option
@click.option("--host", default="127.0.0.1", show_default=True, help="The UI has no login.")
@click.option("--port", default=3000, show_default=True, type=click.IntRange(1, 65535))
def command(outdir: Path, host: str, port: int) -> None:
    """Run the Dagster UI and daemon on this output folder, and the explorer on the next port."""
    from spectrafuse_assets.defs.instance import add_partitions, instance_folder, open_instance
    from spectrafuse_assets.defs.links import EXPLORER_URL_VARIABLE
    from spectrafuse_assets.defs.status import record_state
    from spectrafuse_assets.store.home import Home
    from spectrafuse_assets.store.registry import registered_names
    from spectrafuse_assets.web import addresses
    from spectrafuse_assets.web.listening import listen, url_of
    from spectrafuse_assets.web.serving import serving

    listen(host, port).close()  # Dagster would only report this after a long start
    home = Home.create(outdir)
    with open_instance(home) as instance:
        add_partitions(home, instance, registered_names(home))
        try:
            record_state(home, instance)
        except StoreError as error:  # the runs' logs may tell how it came about
            say(f"Warning: {error}", err=True)

    with serving(home, host, port + 1, any_port=True) as site:
        say(f"The UI starts at {url_of(host, port)}")
        say(f"The explorer is at {site}{addresses.EXPLORER}")
        say(f"The report is at {site}{addresses.REPORT}")
        environment = dict(os.environ)
        environment[EXPLORER_URL_VARIABLE] = environment.get(EXPLORER_URL_VARIABLE) or site
        environment |= {HOME_VARIABLE: str(home.root), "DAGSTER_HOME": str(instance_folder(home))}
        command = [sys.executable, "-W", _ADVICE_TO_USE_DG, "-m", "dagster", "dev"]
        command += ["-m", "spectrafuse_assets.definitions"]
        command += ["--host", host, "--port", str(port), "--log-level", "warning"]
        # Before the start, or Dagster would inherit a background job's deafness to Ctrl-C.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
        with subprocess.Popen(command, env=environment) as dagster:
            try:
                sys.exit(dagster.wait())
            except KeyboardInterrupt:
                dagster.terminate()  # it stops its own children
                dagster.wait()
