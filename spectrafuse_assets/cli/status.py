"""`spectrafuse status`."""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spectrafuse_assets.cli.common import (
    json_option,
    outdir_option,
    print_json,
    print_table,
    round_option,
    say,
)

if TYPE_CHECKING:
    from spectrafuse_assets.store.ledger import RoundRecord


@click.command("status")
@outdir_option
@round_option
@json_option
def command(outdir: Path, round_number: int | None, as_json: bool) -> None:
    """Show the rounds and their lineage.

    With --json, also each round's source hashes, settings and version.
    """
    from spectrafuse_assets.cli.databases import describe_databases, print_databases
    from spectrafuse_assets.library import publishing
    from spectrafuse_assets.store.registry import registered_names
    from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds

    shown = Snapshot.open(outdir, round_number)
    home, manifest = shown.home, shown.manifest
    head = shown if round_number is None else Snapshot.head(home)
    kept, behind = kept_rounds(home), publishing.rounds_behind(head)
    merged = {dataset.name for dataset in manifest.datasets} | manifest.withdrawn
    waiting = [name for name in registered_names(home) if name not in merged]
    databases = describe_databases(shown)
    if as_json:
        library, tables = publishing.published_library(home), publishing.published_tables(home)
        print_json(
            {
                "round": shown.number,
                "library_round": library.round if library else None,
                "tables_round": tables.round if tables else None,
                "published": not behind,
                "format_version": home.format_version(),
                "kept_rounds": kept,
                "rounds": [record.model_dump(mode="json") for record in manifest.history],
                "settings": {kind: each.model_dump() for kind, each in manifest.settings.items()},
                "databases": databases,
                "not_in_a_round": waiting,
                "withdrawn": sorted(manifest.withdrawn),
            }
        )
        return

    if not shown.number:
        say(f"{home.root} has no round yet.")
    else:
        _print_rounds(manifest.history)
        print_databases(databases)
        for kind, settings in manifest.settings.items():
            defaults = type(settings)().model_dump()
            chosen = {n: v for n, v in settings.model_dump().items() if v != defaults[n]}
            listed = ", ".join(f"{name}={value}" for name, value in chosen.items())
            say(f"Settings of the {kind.label} DB: {listed or 'the defaults'}")
        say(
            "\n".join(
                [f"Round {head.number} is current. Kept for rollback: {_ranges(kept)}.", *behind]
            )
        )
    if manifest.withdrawn:
        say(f"Withdrawn: {', '.join(sorted(manifest.withdrawn))}")
    if waiting:
        say(f"Registered, but in no round: {', '.join(waiting)}")


def _print_rounds(history: "list[RoundRecord]") -> None:
    counts = {"Kept": "clusters_kept", "Grown": "clusters_grown", "New": "clusters_new"}
    if any(record.action not in ("add", "adopt") for record in history):
        counts = {"Removed": "members_removed", **counts}
        counts |= {"Changed": "clusters_changed", "Retired": "clusters_retired"}
    print_table(
        ["Round", "Parent", "Date", "Datasets", "Added", *counts],
        [
            [
                record.number,
                record.parent,
                f"{record.committed_at:%Y-%m-%d}",
                record.summary,
                0 if record.action == "withdraw" else sum(each.added for each in record.datasets),
                *(getattr(record, name) for name in counts.values()),
            ]
            for record in history
        ],
        title="Rounds: members added, and what became of the clusters",
    )


def _ranges(numbers: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    return ", ".join(f"{r[0]} to {r[-1]}" if len(r) > 3 else ", ".join(map(str, r)) for r in runs)
