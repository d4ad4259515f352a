"""Jobs that do from the browser what the commands of the same name do."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
from pydantic import Field

from spectrafuse_assets.defs.instance import add_partitions
from spectrafuse_assets.defs.launching import materialize
from spectrafuse_assets.defs.logs import failing_plainly, logging_progress
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.errors import InputError, SpectraFuseError
from spectrafuse_assets.intake.paths import locate_datasets
from spectrafuse_assets.settings import Options, Settings, environment_options, parse
from spectrafuse_assets.store.registry import register

Context = dg.OpExecutionContext


def _job(name: str, *settings: str) -> Callable[[dg.OpDefinition], dg.JobDefinition]:
    """A job of one op, whose Launchpad has the op's fields and these settings at its top level."""

    def decorate(op: dg.OpDefinition) -> dg.JobDefinition:
        own = op.config_schema.as_field().config_type.fields  # type: ignore[attr-defined]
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
def _step(context: Context, spectrafuse: SpectraFuseResource) -> Iterator[None]:
    with failing_plainly(spectrafuse.root()), logging_progress(context.log):
        yield


class AddConfig(dg.Config):
    path: str = Field(
        description="A project folder, a folder of them or a file, on the server; or a PRIDE "
        "accession."
    )
    dataset_name: str | None = Field(
        default=None, description="Else the folder's name, or the file's stem."
    )
    one_round: bool = Field(default=False, description="Merge all datasets in a single round.")


@_job("add_dataset", *Settings.model_fields)
@dg.op(out=dg.Out(dg.Nothing))
def register_and_run(context: Context, config: AddConfig, spectrafuse: SpectraFuseResource) -> None:
    """Registers the datasets at a path or accession, and merges them into the DB."""
    with _step(context, spectrafuse):
        if not config.path.strip():
            raise InputError("path is empty: give a folder or file on the server, or an accession")
        options = _checked(spectrafuse.options())
        located = locate_datasets([_typed_path(config.path)], config.dataset_name)
        home, errors = spectrafuse.home(), []
        for names in [list(located)] if config.one_round else [[name] for name in located]:
            for name in names:
                register(home, name, located[name], options)
            add_partitions(home, context.instance, names)
            # In this process: a queued run would wait for the place that this one holds.
            run_id = str(uuid.uuid4())
            context.log.info(f"Merging {', '.join(names)} in run {run_id}")
            try:
                for warning in materialize(home, context.instance, names, run_id=run_id):
                    context.log.warning(warning)
            except SpectraFuseError as error:
                errors.append(str(error))
        if errors:
            raise SpectraFuseError("\n".join(dict.fromkeys(errors)))


def _checked(options: Options) -> Options:
    parse(Settings, environment_options(Settings) | options)
    paths = {"sdrf", "existing_cluster_db"} & options.keys()
    return options | {name: str(Path(_typed_path(options[name])).absolute()) for name in paths}


def _typed_path(text: str) -> str:
    """No shell has read it."""
    text = text.strip()
    try:
        return str(Path(text).expanduser()) if text.startswith("~") else text
    except RuntimeError:
        raise InputError(f"{text}: the server knows no such home folder") from None


JOBS = [register_and_run]
