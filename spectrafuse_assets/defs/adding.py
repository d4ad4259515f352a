"""The job `add_dataset`: `spectrafuse run` from the browser."""

from pathlib import Path

import dagster as dg
from pydantic import Field

from spectrafuse_assets.defs import lineage
from spectrafuse_assets.defs.launchpad import command_job, working
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.defs.rounds import run_batches
from spectrafuse_assets.errors import InputError, SpectraFuseError
from spectrafuse_assets.intake.paths import locate_datasets
from spectrafuse_assets.settings import Options, Settings, environment_options, parse
from spectrafuse_assets.store.snapshot import Snapshot

Context = dg.OpExecutionContext


class AddConfig(dg.Config):
    # With a default, the Launchpad opens with the line to fill in.
    path: str = Field(
        default="",
        description="A project folder, a folder of them or a file, on the server; or a PRIDE "
        "accession.",
    )
    dataset_name: str | None = Field(
        default=None, description="Else the folder's name, or the file's stem."
    )
    one_round: bool = Field(default=False, description="Merge all datasets in a single round.")


@command_job("add_dataset", *Settings.model_fields)
def register_and_run(context: Context, config: AddConfig, spectrafuse: SpectraFuseResource) -> None:
    """Registers the datasets at a path or accession, and merges them into the DB."""
    with working(context, spectrafuse):
        if not config.path.strip():
            raise InputError("path is empty: give a folder or file on the server, or an accession")
        options = _checked(spectrafuse.options())
        located = locate_datasets([_typed_path(config.path)], config.dataset_name or None)
        home = spectrafuse.home()
        batches = [located] if config.one_round else [dict([each]) for each in located.items()]
        context.log.info(f"Merging {', '.join(located)}. Each round is a run of cluster_dataset.")
        # In this process: a queued run would wait for the place that this one holds.
        done = run_batches(home, context.instance, batches, options)
        records = [record for outcome in done.outcomes for record in outcome.datasets]
        for record in records:
            context.log.info(lineage.account(record))
        for warning in [*(text for each in records for text in each.warnings), *done.warnings]:
            context.log.warning(warning)
        if done.errors:
            raise SpectraFuseError("\n".join(dict.fromkeys(done.errors)))
        context.add_output_metadata(lineage.of_database(Snapshot.head(home)))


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
