"""Picking one named value out of QPX's lists of scores and CV parameters."""

import re
from collections.abc import Sequence

import polars as pl

# By `name_letters`; the first that a row has counts.
SCORE_NAMES = {
    "global_qvalue": [
        *("globalqvalue", "qvalue", "psmlevelqvalue", "ms1002354", "msgfqvalue", "ms1002054"),
        *("spectrumq", "peptideqvalue", "percolatorqvalue", "ms1001491", "mokapotqvalue"),
        *("msgfpepqvalue", "ms1002055", "distinctpeptidelevelqvalue", "ms1001868"),
    ],
    "posterior_error_probability": [
        *("posteriorerrorprobability", "percolatorpep", "ms1001493", "pep"),
        *("msgfpep", "ms1002056"),
    ],
    "rank": ["rank", "hitrank", "psmrank"],
}

_NAME_FIELDS = ("score_name", "cv_name", "name", "key")
_VALUE_FIELDS = ("score_value", "cv_value", "value")


class NamedValues:
    """A column of structs with a field for each name, lists of name-value structs, or lists of
    `name: value` texts. Names are compared by their letters and digits, in lower case.
    """

    def __init__(self, column: pl.Series) -> None:
        self._length = len(column)
        self._entries = entries_of(column).drop_nulls(["name", "value"])
        self._names = self._entries["name"].unique().sort().to_list()

    def first_of(self, names: Sequence[str]) -> pl.Series:
        """For each row, the value under the first of `names` that it has, or null."""
        values = pl.repeat(None, self._length, dtype=self._entries["value"].dtype, eager=True)
        present = [name for name in self._names if name_letters(name) in names]
        for name in sorted(present, key=lambda name: -names.index(name_letters(name))):
            found = self._entries.select("row", "value").filter(self._entries["name"] == name)
            found = found.filter(found["row"].diff().ne_missing(0))
            values.scatter(found["row"], found["value"])
        return values


def named_values(column: pl.Series, names: Sequence[str]) -> pl.Series:
    return NamedValues(column).first_of(names)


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
