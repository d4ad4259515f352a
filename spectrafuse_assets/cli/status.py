"""`spectrafuse status`."""

from pathlib import Path

import click

from spectrafuse_assets.cli.common import json_option, outdir_option, print_json, print_table, say


@click.command("status")
@outdir_option
@json_option
def command(outdir: Path, as_json: bool) -> None:
    """Show the rounds and their lineage.

    With --json, also each round's source hashes, settings and version.
    """
    from spectrafuse_assets.cli.databases import describe_databases, print_databases
    from spectrafuse_assets.library.publishing import published_library
    from spectrafuse_assets.store.commit import rounds_on_disk
    from spectrafuse_assets.store.home import Home
    from spectrafuse_assets.store.registry import registered_names
    from spectrafuse_assets.store.snapshot import Snapshot

    home = Home.open(outdir)
    head = Snapshot.head(home)
    manifest, kept, library = head.manifest, rounds_on_disk(home), published_library(home)
    merged = {dataset.name for dataset in manifest.datasets}
    waiting = [name for name in registered_names(home) if name not in merged]
    databases = describe_databases(head)
    if as_json:
        print_json(
            {
                "round": head.number,
                "library_round": library.round if library else None,
                "kept_rounds": kept,
                "rounds": [record.model_dump(mode="json") for record in manifest.history],
                "settings": {kind: each.model_dump() for kind, each in manifest.settings.items()},
                "databases": databases,
                "not_in_a_round": waiting,
            }
        )
        return

    if not head.number:
        say(f"{home.root} has no round yet.")
    else:
        print_table(
            ["Round", "Parent", "Date", "Datasets", "Added", "Kept", "Grown", "New"],
            [
                [
                    record.number,
                    record.parent,
                    f"{record.committed_at:%Y-%m-%d}",
                    ", ".join(each.name for each in record.datasets)
                    or f"adopted {record.adopted_from}",
                    sum(each.added for each in record.datasets),
                    record.clusters_kept,
                    record.clusters_grown,
                    record.clusters_new,
                ]
                for record in manifest.history
            ],
            title="Rounds: spectra added, and clusters kept, grown and new",
        )
        print_databases(databases)
        for kind, settings in manifest.settings.items():
            chosen = settings.model_dump(exclude_defaults=True)
            listed = ", ".join(f"{name}={value}" for name, value in chosen.items())
            say(f"Settings of the {kind.label} DB: {listed or 'the defaults'}")
        say(f"Round {head.number} is current. Kept for rollback: {', '.join(map(str, kept))}.")
        if library is None or library.round != head.number:
            say("The library is not of this round yet: materialize msp_library.")
    if waiting:
        say(f"Registered, but in no round: {', '.join(waiting)}")
