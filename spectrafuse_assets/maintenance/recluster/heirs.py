"""Which new cluster takes which old ID."""

import polars as pl


def match(shared: pl.DataFrame) -> pl.DataFrame:
    """The pairs that share most `members` go first, and no `new` cluster or ID's `key` twice.

    A pair that is first for both of its sides cannot lose to a later one, so each pass settles
    all such pairs at once.
    """
    pairs = shared.sort("members", "old", "new", descending=[True, False, False])
    taken = [pairs.clear()]
    while len(pairs):
        best = pairs.filter(pl.col("key").is_first_distinct(), pl.col("new").is_first_distinct())
        taken.append(best)
        for side in ("key", "new"):
            pairs = pairs.filter(~pl.col(side).is_in(best[side].implode()))
    return pl.concat(taken)
