"""`spectrafuse coverage`."""

from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli import common, listing
from spectrafuse_assets.library.options import CoverageOptions
from spectrafuse_assets.settings import parse


@click.command("coverage")
@click.argument("results", metavar="DIR", type=click.Path(path_type=Path))
@listing.table_option
@common.model_options(CoverageOptions)
@listing.limit_option
@common.outdir_option
@common.round_option
@common.json_option
def command(
    results: Path,
    output: Path | None,
    limit: int,
    outdir: Path,
    round_number: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Compare AlphaDIA's results with the library.

    DIR is AlphaDIA's output folder, or a precursor table from it.
    """
    import polars as pl

    from spectrafuse_assets.library.coverage import coverage
    from spectrafuse_assets.library.output import check_output, write_table
    from spectrafuse_assets.store.snapshot import Snapshot

    options = parse(CoverageOptions, common.given(flags))
    snapshot = Snapshot.open(outdir, round_number)
    with common.progress_bars():
        result = coverage(snapshot, results, options)
    if output:
        check_output(output, snapshot.home, result.files)
        write_table(result.precursors, output)
    if as_json:
        summary = result._asdict() | {"runs": result.runs.to_dicts()}
        del summary["precursors"]
        common.print_json(summary | listing.rows_or_file({"precursors": result.precursors}, output))
        return

    common.say(
        f"The library has {result.library_entries:,} entries of {result.library_ions:,} peptide "
        f"ions. Read {', '.join(file.name for file in result.files)}."
    )
    common.print_table(
        ["Run", "Identified", "In library", "Missing", "Entries seen", "Of library"],
        [
            [*row, f"{row[-1] / result.library_entries:.1%}"]
            for row in [*result.runs.iter_rows(), ("All runs", *result.total.values())]
        ],
        f"Precursors at q <= {options.max_qvalue:g}",
    )
    missing = (
        result.precursors.filter(~pl.col("in_library"))
        .group_by("peptidoform", "charge")
        .agg(runs=pl.len(), best_qvalue=pl.col("qvalue").min())
        .sort(-pl.col("runs").cast(pl.Int64), "best_qvalue", "peptidoform", "charge")
    )
    listing.print_rows(missing, limit, "Missing from the library")
    if output:
        common.say(f"Wrote {output}")
