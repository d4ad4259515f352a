import numpy as np
import polars as pl
import pytest

from spectrafuse_assets.web.explorer.ranking import page_in_order

ROWS = 20_000
RANDOM = np.random.default_rng(0).random(ROWS)


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        pl.Series(RANDOM).cast(pl.String),
        pl.Series(np.where(RANDOM < 0.4, np.nan, RANDOM), dtype=pl.Float32).fill_nan(None),
        pl.Series((1 / RANDOM).astype(int)),
        pl.Series(np.arange(ROWS) % 4 + RANDOM),  # misleads a sample of every fourth
        pl.Series([None] * ROWS, dtype=pl.String),
    ],
    ids=["text", "some null", "ties", "periodic", "all null"],
)
def test_a_page_is_that_of_a_whole_sort(keys, descending):
    table = pl.DataFrame({"key": keys, "row": np.argsort(RANDOM)})
    whole = table.sort("key", "row", descending=[descending, False], nulls_last=True)
    for start in (0, 1975, 2000, 7000, 11_975, 15_000, ROWS - 25):
        rows = slice(start, start + 25)
        assert page_in_order(table, descending, rows).equals(whole[rows])
