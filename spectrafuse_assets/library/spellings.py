"""Members stay as they were written, so an old one can spell its peptidoform in another way."""

import polars as pl

from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.store.view import PartitionView


def peptide_of_member(view: PartitionView) -> pl.Expr:
    """A hash of the normal form, for `view.members()`. Each spelling is normalised once."""
    text = pl.col("peptidoform")
    modified = view.members().select(text).filter(text.str.contains("[^A-Z]"))
    written = modified.unique().collect(engine="streaming").to_series()
    normal = normalise(written)
    differs = normal.ne_missing(written)
    if not differs.any():
        return text.hash()
    return text.hash().replace(written.filter(differs).hash(), normal.filter(differs).hash())
