"""`spectrafuse search`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spectrafuse_assets.cli import common, listing
from spectrafuse_assets.library.options import SearchOptions
from spectrafuse_assets.settings import parse

if TYPE_CHECKING:
    from spectrafuse_assets.library.search import ClusterSearch, FileSearch

_HIT = ["charge", "precursor_mz", "log10_p", "peptidoform", "cluster_id"]


@click.command("search")
@click.argument("file", required=False, type=click.Path(path_type=Path))
@listing.table_option
@common.model_options(SearchOptions)
@listing.limit_option
@common.outdir_option
@common.round_option
@common.json_option
def command(
    file: Path | None,
    output: Path | None,
    limit: int,
    outdir: Path,
    round_number: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Match the spectra of FILE (spectra, PSMs or search results) against the library.

    Without FILE, match the no-ID clusters, and list the large ones that recur across datasets and
    stay unidentified. The DB is not changed.
    """
    import polars as pl

    from spectrafuse_assets.library.output import check_output, write_table
    from spectrafuse_assets.library.search import search_clusters, search_file
    from spectrafuse_assets.store.snapshot import Snapshot

    options = parse(SearchOptions, common.given(flags))
    snapshot = Snapshot.open(outdir, round_number)
    if output:
        check_output(output, snapshot.home, [file] if file else [])
    result: FileSearch | ClusterSearch
    with common.progress_bars():
        if file:
            result = spectra = search_file(snapshot, file, options)
            tables = {"matches": spectra.matches}
            counts: dict[str, Any] = {"rejected": spectra.rejected}
        else:
            result = clusters = search_clusters(snapshot, options)
            tables = {"matches": clusters.matches, "unidentified": clusters.unidentified}
            counts = {"recurring_unidentified": len(clusters.unidentified)}
    if output:
        write_table(pl.concat(tables.values(), how="diagonal"), output)
    for warning in result.warnings:
        common.say(f"Warning: {warning}", err=True)
    matched = len(result.matches)
    if as_json:
        summary = {
            "threshold": None if options.fdr else options.threshold,
            "fdr": options.fdr,
            "searched": result.searched,
            "matched": matched,
            "warnings": result.warnings,
        }
        common.print_json(summary | counts | listing.rows_or_file(tables, output))
        return

    cut = f"q <= {options.fdr:g}" if options.fdr else f"log10 p <= -{options.threshold:g}"
    shown = [*_HIT, "score", "qvalue"] if options.fdr else _HIT
    common.say(
        f"Matched {matched:,} of {result.searched:,} {'spectra' if file else 'no-ID clusters'} "
        f"({matched / result.searched:.1%}) at {cut}"
    )
    if file:
        best = result.matches.sort(
            -pl.col("score") if options.fdr else "log10_p", maintain_order=True
        )
        listing.print_rows(best.select("run", "scan", *shown), limit, "Best matches")
        if spectra.rejected:
            common.print_table(["Not searched", "Spectra"], spectra.rejected.items())
    else:
        cluster = ["noid_cluster_id", "noid_member_count"]
        listing.print_rows(result.matches.select(*cluster, *shown), limit, "Matches")
        common.say(
            f"{len(clusters.unidentified):,} clusters of {options.min_members} or more members "
            "recur across datasets and stay unidentified"
        )
        unidentified = clusters.unidentified.select(*cluster, *_HIT[:2], "noid_source_datasets")
        listing.print_rows(unidentified, limit, "Unidentified")
    if output:
        common.say(f"Wrote {output}")
