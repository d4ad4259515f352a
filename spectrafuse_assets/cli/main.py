"""The entry point. Commands are imported on demand, so that `--help` answers at once."""

import atexit
import gc
import os
from importlib import import_module
from typing import Any

import click

from spectrafuse_assets.errors import SpectraFuseError, describe
from spectrafuse_assets.version import __version__

# In the order of `--help`.
_MODULES = {
    "demo": "demo",
    "run": "run",
    "add": "add",
    "ui": "ui",
    "status": "status",
    "explore": "explore",
    "publish": "publish",
    "verify": "verify",
    "rollback": "rollback",
    "compact": "compact",
    "withdraw": "withdraw",
    "recluster": "recluster",
    "diff": "diff",
    "tune": "tune",
    "export": "export",
    "show": "show",
    "search": "search",
    "coverage": "coverage",
    "report": "report",
    "convert-to-qpx": "convert",
    "serve": "serve",
    "compile": "compile",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        return import_module(f"spectrafuse_assets.cli.{_MODULES[cmd_name]}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (SpectraFuseError, OSError) as error:
            raise click.ClickException(describe(error)) from error


@click.group(
    cls=_Commands,
    context_settings={
        # The Nextflow pipeline spells its options with underscores.
        "token_normalize_func": lambda token: token.replace("_", "-"),
        "help_option_names": ["-h", "--help"],
        "max_content_width": 100,
    },
)
@click.version_option(__version__, prog_name="spectrafuse")
def main() -> None:
    """Cluster tandem mass spectra into a growing database, and make spectral libraries from it."""
    # We do no large matrix algebra, and idle BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make a million objects that live to the end. Searching them for cycles again and
    # again, and once more at the exit, would take two seconds.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
