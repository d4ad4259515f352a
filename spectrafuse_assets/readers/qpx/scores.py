"""Picking one named value out of QPX's lists of scores and CV parameters."""

import re
from collections.abc import Sequence

import polars as pl

_NAME_FIELDS = ("score_name", "cv_name", "name", "key")
_VALUE_FIELDS = ("score_value", "cv_value", "value")


def named_values(column: pl.Series, names: Sequence[str]) -> pl.Series:
    """For each row, the value under the first of `names` that it has, or null.

    Names are compared by their letters and digits, in lower case. The column is a struct with a
    field for each name, a list of name-value structs, or a list of `name: value` texts.
    """
    entries = entries_of(column)
    ranks = {
        name: names.index(key)
        for name in entries["name"].drop_nulls().unique()
        if (key := name_letters(name)) in names
    }
    best = (
        entries.filter(pl.col("name").is_in(list(ranks)))
        .drop_nulls("value")
        .sort(pl.col("name").replace_strict(ranks, return_dtype=pl.Int8), maintain_order=True)
        .unique("row", keep="first")
    )
    values = pl.repeat(None, len(column), dtype=best["value"].dtype, eager=True)
    return values.scatter(best["row"], best["value"])


def name_letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def entries_of(column: pl.Series) -> pl.DataFrame:
    """One row of `row`, `name` and `value` for each entry, and `higher_better` if it is given."""
    rows = column.alias("entry").to_frame().with_row_index("row")
    entry = pl.col("entry")
    if isinstance(column.dtype, pl.Struct):
        fields = [field.name for field in column.dtype.fields if not field.dtype.is_nested()]
        values = [entry.struct.field(field).cast(pl.String) for field in fields]
        if values:
            return pl.concat(
                rows.select("row", name=pl.lit(field), value=value)
                for field, value in zip(fields, values, strict=True)
            )
    if isinstance(column.dtype, pl.List):
        rows = rows.explode("entry")
        inner = column.dtype.inner
        if inner == pl.String:
            parts = entry.str.extract_groups(r"^(.*):\s*([^:]*)$").struct
            return rows.select("row", name=parts.field("1"), value=parts.field("2"))
        fields = [field.name for field in inner.fields] if isinstance(inner, pl.Struct) else []
        name = next((field for field in _NAME_FIELDS if field in fields), None)
        value = next((field for field in _VALUE_FIELDS if field in fields), None)
        if name and value:
            return rows.select(
                "row",
                *(entry.struct.field(field) for field in fields if field == "higher_better"),
                name=entry.struct.field(name).cast(pl.String),
                value=entry.struct.field(value),
            )
    return pl.DataFrame(schema={"row": pl.UInt32, "name": pl.String, "value": pl.String})
