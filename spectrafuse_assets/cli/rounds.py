"""Running rounds through Dagster, and the closing table."""

from pathlib import Path
from typing import Any

from spectrafuse_assets.cli.common import print_json, print_table, progress_bars, say
from spectrafuse_assets.cli.databases import describe_databases, print_databases
from spectrafuse_assets.defs.launching import add_partitions, materialize, open_instance
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import Options
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cluster_metadata import last_outcome
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import register
from spectrafuse_assets.store.snapshot import Snapshot


def run_rounds(
    outdir: Path, located: dict[str, str], options: Options, *, one_round: bool, as_json: bool
) -> None:
    """A dataset that fails does not keep the others from their rounds."""
    home = Home.create(outdir)
    batches = [list(located)] if one_round else [[name] for name in located]
    datasets: list[dict[str, Any]] = []
    warnings, errors = [], []
    with open_instance(home) as instance, progress_bars(), track("Rounds", len(batches)) as advance:
        for names in batches:
            for name in names:
                register(home, name, located[name], options)
            add_partitions(home, instance, names)
            try:
                warnings += materialize(home, instance, names)
            except SpectraFuseError as error:
                errors.append(str(error))
            else:
                datasets += _accounts(Batch(home, names))
            advance(1)

    warnings = [warning for each in datasets for warning in each["warnings"]] + warnings
    if datasets or as_json:
        head = Snapshot.head(home)
        result = {"round": head.number, "datasets": datasets, "databases": describe_databases(head)}
        if as_json:
            print_json(result | {"warnings": warnings, "errors": errors})
        else:
            _print_closing_tables(result, home)
    for warning in warnings:
        say(f"Warning: {warning}", err=True)
    if errors:
        raise SpectraFuseError("\nError: ".join(dict.fromkeys(errors)))


def _accounts(batch: Batch) -> list[dict[str, Any]]:
    outcome = last_outcome(batch)
    if outcome is None:  # another process has taken the same dataset up again
        return []
    number = outcome.round if outcome.committed else None
    return [each.model_dump(mode="json") | {"round": number} for each in outcome.datasets]


def _print_closing_tables(result: dict[str, Any], home: Home) -> None:
    print_table(
        ["Dataset", "Round", "Read", "Added", "Already present", "Rejected"],
        [
            [
                each["name"],
                each["round"] or "no change",
                each["read"],
                each["added"],
                each["already_present"],
                sum(each["rejected"].values()),
            ]
            for each in result["datasets"]
        ],
    )
    print_databases(result["databases"])
    say(f"Rejects:    {home.rejected}\nReport:     {home.report}")
