"""`spectrafuse tune`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from pydantic import create_model

from spectrafuse_assets.cli import common
from spectrafuse_assets.cli.datasets import checked_options, locate
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.settings import Settings

if TYPE_CHECKING:
    from spectrafuse_assets.maintenance.tuning.curve import Point
    from spectrafuse_assets.maintenance.tuning.tune import Tuning

# The settings of `run` that decide which spectra meet, and how they score.
_FIELDS: dict[str, Any] = {
    name: (Settings.model_fields[name].annotation, Settings.model_fields[name])
    for name in (
        *("scorer", "maracluster_precursor_tolerance", "maracluster_pvalue_threshold"),
        *("skip_instrument", "isotope_correction", "default_species", "default_instrument"),
        *("force_species", "force_instrument", "identified", "max_qvalue", "decoy_prefix"),
        *("sdrf", "assume_charge", "threads"),
    )
}
_PRINTED_CUTS = (5, 10, 12.5, 15, 17.5, 20, 22.5, 25, 27.5, 30, 35, 40, 50, 60)
# With fewer clustered spectra, one wrong spectrum moves the error by over a fifth of a percent.
_FEW_SPECTRA = 500


@click.command("tune")
@click.argument("paths", nargs=-1, metavar="[PATH...]")
@click.option(
    "--max-incorrect",
    type=click.FloatRange(0, 1, max_open=True),
    metavar="SHARE",
    help="Pick the loosest cut within this error, such as 0.01 for 1%.",
)
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw as .svg or .png."
)
@click.option(
    "--max-spectra",
    type=click.IntRange(100),
    default=500_000,
    show_default=True,
    help="Above this, precursor ranges that hold about so many stand for all.",
)
@click.option("--dataset-name", help="Else the folder's name, or the file's stem.")
@common.model_options(create_model("Tuned", **_FIELDS))
@common.outdir_option
@common.round_option
@common.json_option
def command(
    paths: tuple[str, ...],
    max_incorrect: float | None,
    plot: Path | None,
    max_spectra: int,
    dataset_name: str | None,
    outdir: Path,
    round_number: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Show what each cut would cluster, and how much of it wrongly. Changes nothing.

    The identifications are the judge. PATH is a dataset as for `run`. Without one the DB is
    judged, by its own scorer unless another is given.
    """
    if paths and round_number is not None:
        raise click.UsageError("--round chooses a round of the DB, so it takes no PATH")
    if max_incorrect is not None and math.isnan(max_incorrect):
        raise click.BadParameter("nan is not a share", param_hint="--max-incorrect")
    options = checked_options(flags)

    from spectrafuse_assets.library.output import check_output
    from spectrafuse_assets.maintenance.tuning.curve import loosest_within
    from spectrafuse_assets.maintenance.tuning.tune import tune_database, tune_datasets
    from spectrafuse_assets.store.home import Home
    from spectrafuse_assets.store.snapshot import Snapshot
    from spectrafuse_assets.web.plot_files import check_plot_path, save_plot
    from spectrafuse_assets.web.tuning_plot import tuning_svg

    if plot:
        check_plot_path(plot)
        check_output(plot, Home(outdir.absolute()))
    with common.progress_bars():
        if paths:
            tuning = tune_datasets(locate(paths, dataset_name), options, max_spectra)
        else:
            tuning = tune_database(Snapshot.open(outdir, round_number), options, max_spectra)

    chosen = None if max_incorrect is None else loosest_within(tuning.points, max_incorrect)
    if chosen and chosen.clustered_spectra < _FEW_SPECTRA:
        tuning.warnings.append(
            f"only {chosen.clustered_spectra:,} spectra are clustered at the chosen cut, so its "
            "error says little about other data"
        )
    if plot:
        cut = chosen.cluster_threshold if chosen else None
        save_plot(plot, tuning_svg(_title(tuning), [p._asdict() for p in tuning.points], cut))
    if as_json:
        common.print_json(_as_json(tuning, chosen, max_incorrect) | {"plot": plot})
    else:
        _print(tuning, chosen, "run --one-round" if paths else "recluster")
        if plot:
            common.say(f"Plot: {plot}")
    for warning in tuning.warnings:
        common.say(f"Warning: {warning}", err=True)
    if max_incorrect is not None and chosen is None:
        raise SpectraFuseError(_why_no_cut(tuning, max_incorrect))


def _title(tuning: "Tuning") -> str:
    is_sample = tuning.spectra < tuning.total_spectra
    of_all = f", sampled from {tuning.total_spectra:,}" if is_sample else ""
    return f"Scorer {tuning.scorer}: {tuning.spectra:,} spectra of {tuning.ions:,} ions{of_all}"


def _as_json(tuning: "Tuning", chosen: "Point | None", limit: float | None) -> dict[str, Any]:
    figures = chosen._asdict() if chosen else dict.fromkeys(tuning.points[0]._fields)
    return figures | {
        "scorer": tuning.scorer,
        "max_incorrect": limit,
        "spectra": tuning.spectra,
        "total_spectra": tuning.total_spectra,
        "sampled": tuning.spectra < tuning.total_spectra,
        "ions": tuning.ions,
        "cuts": [point._asdict() for point in tuning.points],
        "warnings": tuning.warnings,
    }


def _print(tuning: "Tuning", chosen: "Point | None", how: str) -> None:
    common.say(_title(tuning))
    common.print_table(
        ["Cut", "Clustered", "Incorrect", "Clusters per ion"],
        [
            [
                f"{point.cluster_threshold:5.2f}",
                f"{point.clustered:.1%}",
                None if point.incorrect is None else f"{point.incorrect:.2%}",
                f"{point.clusters_per_ion:.2f}",
            ]
            for point in tuning.points
            if point in (chosen, tuning.points[0])
            or (point.cluster_threshold in _PRINTED_CUTS and point.clustered)
        ],
    )
    if chosen:
        about = "about " if tuning.spectra < tuning.total_spectra else ""
        common.say(
            f"The loosest cut within the error is {chosen.cluster_threshold}: {about}"
            f"{chosen.clustered:.1%} clustered and {chosen.incorrect:.2%} incorrect, with\n"
            f"  spectrafuse {how} --scorer {tuning.scorer} "
            f"--cluster-threshold {chosen.cluster_threshold} ..."
        )


def _why_no_cut(tuning: "Tuning", limit: float) -> str:
    errors = [(p.incorrect, p.cluster_threshold) for p in tuning.points if p.incorrect is not None]
    if not errors:
        return "no cut clusters any of these spectra, so there is no error to judge"
    least, cut = min(errors)
    return f"no cut stays within {limit:.2%} incorrect: the least is {least:.2%}, at {cut}"
