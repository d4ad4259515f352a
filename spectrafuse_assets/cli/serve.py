"""`spectrafuse serve`."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli.common import given, model_options, outdir_option, say
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.settings import environment_options, parse
from spectrafuse_assets.spectr.settings import SERVICE_PREFIX, ServiceSettings


@click.command("serve")
@outdir_option
@model_options(ServiceSettings)
def command(outdir: Path, **flags: Any) -> None:
    """Serve stored scans over spectr's protocol, and take uploads.

    Each option can also be set as SPECTRAFUSE_SERVE_<NAME>.
    """
    options = environment_options(ServiceSettings, SERVICE_PREFIX) | given(flags)
    settings = parse(ServiceSettings, options)
    if not (find_spec("starlette") and find_spec("uvicorn")):
        raise SpectraFuseError(
            "serve needs the serve extra: pip install '.[serve]' in the SpectraFuse checkout"
        )
    from spectrafuse_assets.spectr.server import serve
    from spectrafuse_assets.store.home import Home

    home = Home.create(outdir)
    with suppress(KeyboardInterrupt):  # the usual way to stop it
        serve(home, settings, lambda url: say(f"Serving {home.root} at {url}"))
