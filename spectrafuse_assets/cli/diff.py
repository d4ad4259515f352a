"""`spectrafuse diff`."""

from pathlib import Path

import click

from spectrafuse_assets.cli import common, listing


@click.command("diff")
@click.argument("old", metavar="A", type=int)
@click.argument("new", metavar="B", type=int)
@listing.table_option
@click.option("--unchanged", is_flag=True, help="Also list the clusters that did not change.")
@common.outdir_option
@common.json_option
def command(
    old: int, new: int, output: Path | None, unchanged: bool, outdir: Path, as_json: bool
) -> None:
    """Sum up what changed from round A to round B."""
    from spectrafuse_assets.library.differences import difference
    from spectrafuse_assets.library.output import check_output, write_table
    from spectrafuse_assets.store.snapshot import Snapshot

    before, after = Snapshot.open(outdir, old), Snapshot.open(outdir, new)
    if output:
        check_output(output, before.home)
    with common.progress_bars():
        summary, changes = difference(before, after, with_unchanged=unchanged)
    if output:
        write_table(changes, output)
    if as_json:
        common.print_json(summary | {"output": output})
        return

    shares = ("clustered", "purity")
    common.print_table(
        ["Round", "Members", "Clusters", "Clustered", "Purity"],
        [
            [side["round"], side["members"], side["clusters"]]
            + [None if side[name] is None else f"{side[name]:.1%}" for name in shares]
            for side in (summary["old"], summary["new"])
        ],
    )
    common.say(
        f"Members: {summary['members_added']:,} added, {summary['members_removed']:,} removed"
    )
    for change in ("added", "removed"):
        if names := summary[f"datasets_{change}"]:
            common.say(f"Datasets {change}: {', '.join(names)}")
    for kind, settings in summary["settings"].items():
        for name, (was, became) in settings.items():
            common.say(f"Setting {name} ({kind}): from {was} to {became}")
    if summary["clusters"]:
        common.print_table(["Change", "Clusters"], summary["clusters"].items())
    else:
        common.say("No cluster gained or lost a member.")
    if output:
        common.say(f"Wrote {len(changes):,} rows to {output}")
