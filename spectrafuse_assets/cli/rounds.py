"""Running rounds through Dagster, and the closing table."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spectrafuse_assets.cli.common import print_json, print_table, progress_bars, say
from spectrafuse_assets.cli.corrections import counts_of, print_counts
from spectrafuse_assets.cli.databases import describe_databases, print_databases
from spectrafuse_assets.defs.instance import open_instance
from spectrafuse_assets.defs.rounds import run_batches
from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.library.publishing import rounds_behind
from spectrafuse_assets.settings import Options
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cluster_metadata import Outcome
from spectrafuse_assets.steps.round import run_round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import RoundRecord
from spectrafuse_assets.store.registry import register
from spectrafuse_assets.store.shadow import shadow
from spectrafuse_assets.store.snapshot import Snapshot

_NOTED = {"completed": "Completed", "misfits": "Misfits", "skipped_scans": "Skipped scans"}


@dataclass
class _Results:
    datasets: list[dict[str, Any]] = field(default_factory=list)
    replacements: list[RoundRecord] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def add(self, home: Home, outcome: Outcome) -> None:
        number = outcome.round if outcome.committed else None
        self.datasets += [d.model_dump(mode="json") | {"round": number} for d in outcome.datasets]
        history = Snapshot.head(home).manifest.history
        self.replacements += [r for r in history if r.number == number and r.action == "replace"]


def run_rounds(
    outdir: Path,
    located: dict[str, str],
    options: Options,
    *,
    one_round: bool,
    as_json: bool,
    dry_run: bool = False,
) -> None:
    """A dataset that fails does not keep the others from their rounds."""
    home = Home.open(outdir) if dry_run else Home.create(outdir)
    batches = [located] if one_round else [{name: place} for name, place in located.items()]
    with progress_bars():
        results = (_try if dry_run else _run)(home, batches, options)

    warnings = [warning for each in results.datasets for warning in each["warnings"]]
    warnings += results.warnings
    head = Snapshot.head(home)
    if as_json:
        print_json(
            {
                "round": head.number,
                "datasets": results.datasets,
                "databases": describe_databases(head),
                "warnings": warnings,
                "errors": results.errors,
                "replacements": [counts_of(record) for record in results.replacements],
                "dry_run": dry_run,
                "published": not rounds_behind(head),
            }
        )
    elif results.datasets:
        _print_closing_tables(results, head, dry_run)
    for warning in warnings:
        say(f"Warning: {warning}", err=True)
    if results.errors:
        raise SpectraFuseError("\nError: ".join(dict.fromkeys(results.errors)))


def _run(home: Home, batches: list[dict[str, str]], options: Options) -> _Results:
    with open_instance(home) as instance:
        done = run_batches(home, instance, batches, options)
    results = _Results(warnings=done.warnings, errors=done.errors)
    for outcome in done.outcomes:
        results.add(home, outcome)
    return results


def _try(home: Home, batches: list[dict[str, str]], options: Options) -> _Results:
    results = _Results()
    with shadow(home) as trial:
        for batch in batches:
            for name, location in batch.items():
                register(trial, name, location, options | {"publish": False})
            try:
                results.add(trial, run_round(Batch(trial, list(batch))))
            except SpectraFuseError as error:
                results.errors.append(str(error).replace(str(trial.root), str(home.root)))
    return results


def _print_closing_tables(results: _Results, head: Snapshot, dry_run: bool) -> None:
    datasets = results.datasets
    noted = [name for name in _NOTED if any(each[name] for each in datasets)]
    print_table(
        [
            "Dataset",
            "Round",
            "Read",
            "Added",
            "Already present",
            "Rejected",
            *map(_NOTED.__getitem__, noted),
        ],
        [
            [
                each["name"],
                each["round"] or "no change",
                *(each[name] for name in ("read", "added", "already_present")),
                sum(each["rejected"].values()),
                *(each[name] for name in noted),
            ]
            for each in datasets
        ],
    )
    if reasons := sum((Counter(each["rejected"]) for each in datasets), Counter()):
        print_table(["Rejected for", "Rows"], reasons.most_common())
    for record in results.replacements:
        print_counts(record, dry_run=dry_run)
    if dry_run:
        say("This was a dry run. Nothing was changed.")
        return
    print_databases(describe_databases(head))
    say(f"Rejects:    {head.home.rejected}\nReport:     {head.home.report}")
    for note in rounds_behind(head):
        say(note)
