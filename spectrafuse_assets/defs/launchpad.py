"""What the jobs share that stand for commands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

from spectrafuse_assets.defs.logs import failing_plainly, logging_progress
from spectrafuse_assets.defs.resources import SpectraFuseResource


def command_job(name: str, *settings: str) -> Callable[[Callable[..., None]], dg.JobDefinition]:
    """A job of one op, whose Launchpad has the op's fields and these settings at its top level."""

    def decorate(function: Callable[..., None]) -> dg.JobDefinition:
        op = dg.op(out=dg.Out(dg.Nothing))(function)
        own = getattr(op.config_schema.as_field().config_type, "fields", {})
        every = SpectraFuseResource.to_fields_dict()
        shared = {key: every[key] for key in (*settings, "outdir")}

        def nested(flat: dict[str, Any]) -> dict[str, Any]:
            def part(fields: dict[str, Any]) -> dict[str, Any]:
                return {"config": {key: flat[key] for key in fields if key in flat}}

            return {"ops": {op.name: part(own)}, "resources": {"spectrafuse": part(shared)}}

        config = dg.ConfigMapping(nested, {**own, **shared})

        @dg.job(name=name, description=op.description, config=config)
        def job() -> None:
            op()

        return job

    return decorate


@contextmanager
def working(context: dg.OpExecutionContext, spectrafuse: SpectraFuseResource) -> Iterator[None]:
    with failing_plainly(spectrafuse.root()), logging_progress(context.log):
        yield
