"""`spectrafuse show`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from spectrafuse_assets.cli import common, listing

if TYPE_CHECKING:
    from spectrafuse_assets.library.details import Cluster
    from spectrafuse_assets.store.snapshot import Snapshot

_MEMBER_COLUMNS = {
    "usi": "usi",
    "precursor_mz": "precursor_mz",
    "posterior_error_probability": "PEP",
    "round": "round",
    "dataset": "dataset",
}
_OVERVIEW_COLUMNS = ["cluster_id", "peptidoform", "member_count", "species", "instrument"]
# More would scroll the first, which is the largest, out of sight.
_MOST_IN_FULL = 3


@click.command("show")
@click.argument("identifier", metavar="ID")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw a member against the first cluster's consensus, as .svg or .png.",
)
@listing.limit_option
@common.outdir_option
@common.round_option
@common.json_option
def command(
    identifier: str,
    plot: Path | None,
    limit: int,
    outdir: Path,
    round_number: int | None,
    as_json: bool,
) -> None:
    """Show a cluster, its members, and the rounds that brought them.

    ID is a cluster ID, the clusterID of an MSP entry, a USI or a peptide.
    """
    import polars as pl

    from spectrafuse_assets.library import details, lookup
    from spectrafuse_assets.library.output import check_output
    from spectrafuse_assets.store.snapshot import Snapshot

    snapshot = Snapshot.open(outdir, round_number)
    try:
        found = lookup.find(snapshot, identifier)
    except lookup.Retired as retired:
        if as_json:
            common.print_json(
                {"found_as": "retired ID", "clusters": [], "plot": None, "retired": retired.facts}
            )
        else:
            common.say(str(retired))
        return
    clusters = details.read_clusters(found)
    drawn = None
    if plot:
        from spectrafuse_assets.web import cluster_plot

        check_output(plot, snapshot.home)
        drawn = {
            "output": plot,
            "usi": cluster_plot.plot(snapshot, clusters[0], found.member, plot),
        }
    if as_json:
        summaries = [cluster.summary(snapshot) for cluster in clusters]
        common.print_json({"found_as": found.kind_of_id, "clusters": summaries, "plot": drawn})
        return

    if len(clusters) > 1:
        rows = [{name: each.fields.get(name) for name in _OVERVIEW_COLUMNS} for each in clusters]
        title = f"{len(clusters):,} clusters for this {found.kind_of_id}"
        listing.print_rows(pl.DataFrame(rows, infer_schema_length=None), limit, title)
    for cluster in clusters[: _MOST_IN_FULL if limit else None]:
        _print_cluster(snapshot, cluster, limit)
    if limit and len(clusters) > _MOST_IN_FULL:
        common.say(f"{len(clusters) - _MOST_IN_FULL:,} more clusters are shown with --limit 0")
    if drawn:
        common.say(f"Drew {drawn['usi']} against the consensus in {plot}")


def _print_cluster(snapshot: "Snapshot", cluster: "Cluster", limit: int) -> None:
    common.say(f"Cluster {cluster.fields['cluster_id']} ({cluster.view.partition.kind.label})")
    for name, value in cluster.fields.items():
        if name != "cluster_id":
            common.say(f"  {name:<22}{'-' if value is None else listing.cell(name, value)}")
    common.print_table(
        ["round", "committed_at", "dataset", "members"],
        [
            [
                each["round"],
                each["committed_at"],
                each["dataset"] or f"adopted from {each['adopted_from']}",
                each["members"],
            ]
            for each in cluster.rounds(snapshot)
        ],
        "Rounds",
    )
    members = cluster.members.select(name for name in _MEMBER_COLUMNS if name in cluster.members)
    listing.print_rows(members.rename(_MEMBER_COLUMNS, strict=False), limit, "Members")
    common.say("")
