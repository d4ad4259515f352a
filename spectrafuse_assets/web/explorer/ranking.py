"""One page of a long table's order, without sorting all of it."""

import math

import polars as pl

_FIRST_ROWS = 2000  # up to here, Polars picks the top rows faster than it sorts
_SAMPLE = 4096


def page_in_order(table: pl.DataFrame, descending: bool, rows: slice) -> pl.DataFrame:
    """By the column `key`, nulls last. The columns after it, ascending, break ties."""
    order = [descending, *[False] * (table.width - 1)]
    if rows.stop <= _FIRST_ROWS:
        ranked = table.lazy().sort(table.columns, descending=order, nulls_last=True)
        return ranked.head(rows.stop).collect()[rows]
    skipped, near = _around(table, descending, rows)
    ranked_near = near.sort(table.columns, descending=order, nulls_last=True)
    return ranked_near[rows.start - skipped : rows.stop - skipped]


def _around(table: pl.DataFrame, descending: bool, rows: slice) -> tuple[int, pl.DataFrame]:
    """The rows between two sampled keys that enclose the page, and how many come before them."""
    keys, step = table["key"], max(1, len(table) // _SAMPLE)
    sample = keys.gather_every(step).drop_nulls().sort(descending=descending)
    margin = 2 * math.isqrt(_SAMPLE)  # four times the standard error of a sampled rank
    first, last = rows.start // step - margin, rows.stop // step + margin
    before = after = pl.repeat(False, len(table), eager=True)
    if first >= 0 and len(sample):
        key = sample[min(first, len(sample) - 1)]
        before = (keys > key if descending else keys < key).fill_null(False)
    if last < len(sample):
        after = (keys < sample[last] if descending else keys > sample[last]).fill_null(True)
    skipped, near = int(before.sum()), table.filter(~before & ~after)
    return (
        (skipped, near) if skipped <= rows.start <= rows.stop <= skipped + len(near) else (0, table)
    )
