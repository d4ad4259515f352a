"""`spectrafuse convert-to-qpx`."""

from collections import Counter
from pathlib import Path

import click

from spectrafuse_assets.cli.common import (
    given,
    json_option,
    outdir_option,
    print_json,
    print_table,
    say,
)
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.settings import Settings, parse


def _help(name: str) -> str | None:
    return Settings.model_fields[name].description


@click.command("convert-to-qpx")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=Path)
@click.option("--sdrf", help=_help("sdrf"))
@click.option("--dataset-name", help="Name of the dataset.  [default: its folder's or file's name]")
@click.option("--default-species", help=_help("default_species"))
@click.option("--default-instrument", help=_help("default_instrument"))
@click.option("--force-species", help=_help("force_species"))
@click.option("--force-instrument", help=_help("force_instrument"))
@click.option("--decoy-prefix", help=_help("decoy_prefix"))
@click.option("--identified", is_flag=True, default=None, help="Take an annotated MGF as PSMs.")
@outdir_option
@json_option
def command(
    paths: tuple[Path, ...], dataset_name: str | None, outdir: Path, as_json: bool, **flags: str
) -> None:
    """Convert search results, MSNet or quantms.io files, with their SDRF, to QPX.

    Each dataset becomes a folder OUTDIR/NAME with its psm, run, sample, ontology and dataset files.
    """
    from spectrafuse_assets.conversion.projects import convert_to_qpx, target_folder
    from spectrafuse_assets.readers.dataset import find_datasets, open_dataset

    settings = parse(Settings, given(flags))
    found = [each for path in paths for each in find_datasets(path, dataset_name)]
    options = settings.model_dump(include={"identified", "decoy_prefix"})
    datasets = [open_dataset(*each, needs_peaks=False, **options) for each in dict.fromkeys(found)]
    for folder, count in Counter(target_folder(dataset, outdir) for dataset in datasets).items():
        if count > 1:
            raise InputError(
                f"{count} datasets would be written to {folder}. "
                "Convert them one at a time, each with its own --dataset-name."
            )
    done = [convert_to_qpx(dataset, outdir, settings) for dataset in datasets]
    for warning in (warning for each in done for warning in each.warnings):
        say(f"Warning: {warning}", err=True)
    if as_json:
        print_json([each.model_dump(mode="json") for each in done])
    else:
        print_table(
            ["Dataset", "PSMs", "Runs", "Samples", "Folder"],
            ([each.dataset, each.psms, each.runs, each.samples, each.folder] for each in done),
        )
