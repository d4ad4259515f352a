"""Result tables of any length: their head on the terminal, and the whole in a file or as JSON."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spectrafuse_assets.cli import common

if TYPE_CHECKING:
    import polars as pl

limit_option = click.option(
    "--limit",
    type=click.IntRange(min=0),
    default=20,
    show_default=True,
    help="Most rows of a table that are printed; 0 for all. Files and JSON hold all.",
)
table_option = click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the whole table: tab-separated, or CSV or Parquet if the name says so.",
)


def print_rows(table: "pl.DataFrame", limit: int, title: str) -> None:
    shown = table.head(limit) if limit else table
    if len(shown) < len(table):
        title += f" (the first {len(shown):,} of {len(table):,}; see --limit)"
    if len(shown):
        rows = ([cell(*item) for item in row.items()] for row in shown.iter_rows(named=True))
        common.print_table(table.columns, rows, title)


def cell(column: str, value: Any) -> Any:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if column == "scan":
        return str(value)  # without a thousands separator, so that it can be pasted
    if isinstance(value, float):
        return round(value, 4) if abs(value) >= 1 else float(f"{value:.3g}")
    return value


def rows_or_file(tables: dict[str, "pl.DataFrame"], output: Path | None) -> dict[str, Any]:
    """For JSON: the rows themselves, unless they went to a file."""
    if output:
        return {"output": output}
    return {name: table.fill_nan(None).to_dicts() for name, table in tables.items()}
