"""What `withdraw`, `recluster` and `run --replace` have in common on the command line."""

from typing import TYPE_CHECKING, Any

import click

from spectrafuse_assets.cli.common import print_json, print_table, say

if TYPE_CHECKING:
    from spectrafuse_assets.maintenance.correction import Correction
    from spectrafuse_assets.store.home import Home
    from spectrafuse_assets.store.ledger import RoundRecord

# Options of any round, whatever it does.
ROUND_OPTIONS = ["publish", "keep_rounds", "threads", "scheduler"]

dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Work the round out and show it, but change nothing."
)


def counts_of(record: "RoundRecord") -> dict[str, Any]:
    names = ["action", "withdrawn", "members", "members_removed", "clusters"]
    names += [f"clusters_{what}" for what in ("kept", "grown", "changed", "new", "retired")]
    return {name: getattr(record, name) for name in names}


def print_counts(record: "RoundRecord", *, dry_run: bool) -> None:
    counts = counts_of(record)
    what = ("kept", "grown", "changed", "new", "retired")
    print_table(
        ["Members", "Removed", "Clusters", *map(str.capitalize, what)],
        [list(counts.values())[2:]],
        title=f"{'Dry run' if dry_run else f'Round {record.number}'}: {record.summary}",
    )


def conclude(home: "Home", correction: "Correction", *, dry_run: bool, as_json: bool) -> None:
    from spectrafuse_assets.cli.databases import describe_databases, print_databases
    from spectrafuse_assets.defs.sync import sync_partitions
    from spectrafuse_assets.library.publishing import rounds_behind
    from spectrafuse_assets.store.snapshot import Snapshot

    if not dry_run:
        sync_partitions(home)
    head, record = Snapshot.head(home), correction.record
    removed = ", ".join(map(str, correction.rounds_removed))
    if as_json:
        result = {"round": head.number if dry_run else record.number, "dry_run": dry_run}
        print_json(
            result
            | counts_of(record)
            | {
                "rounds_removed": list(correction.rounds_removed),
                "freed_bytes": correction.freed_bytes,
                "databases": describe_databases(head),
                "warnings": correction.warnings,
            }
        )
    elif dry_run:
        print_counts(record, dry_run=True)
        say((f"These rounds would go: {removed}. " if removed else "") + "Nothing was changed.")
    else:
        print_counts(record, dry_run=False)
        print_databases(describe_databases(head))
        if removed:
            say(f"Deleted {correction.freed_bytes / 1e6:,.1f} MB, and these rounds: {removed}.")
        elif record.parent:
            say(f"`spectrafuse diff {record.parent} {record.number}` shows what changed.")
        for note in rounds_behind(head):
            say(note)
    for warning in correction.warnings:
        say(f"Warning: {warning}", err=True)
