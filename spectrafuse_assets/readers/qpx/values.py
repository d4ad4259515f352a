"""Scans, numbers and lists from columns of whatever type a writer gave them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.usi import scan_id_column


def scan_ids_of(scans: pl.Series, by_index: bool = False) -> pl.Series:
    """`scan_id` from a list of components, a number or a native ID; null if it is none."""
    scan = pl.col("scan")
    single = "index:" if by_index else "scan:"
    scan_id: pl.Expr
    if isinstance(scans.dtype, pl.List) and (scans.list.len() == 1).all():
        scans = scans.list.first()  # the usual case, in a fraction of the time
    if isinstance(scans.dtype, pl.List | pl.Array):
        parts = scan.cast(pl.List(pl.Int64), strict=False).cast(pl.List(pl.String))
        text = parts.list.join(",", ignore_nulls=False)
        flag = pl.when(parts.list.len() > 1).then(pl.lit("nativeId:")).otherwise(pl.lit(single))
        scan_id = pl.when(text.str.contains("^[0-9,]+$")).then(flag + text)
    elif scans.dtype.is_numeric():
        whole = scan.cast(pl.Int64, strict=False)
        scan_id = pl.when(whole >= 0, whole == scan).then(single + whole.cast(pl.String))
    else:
        text = scan.cast(pl.String).str.strip_chars()
        scan_id = (
            pl.when(text.str.contains("^[0-9]+(,[0-9]+)+$"))
            .then("nativeId:" + text)
            .when(text.str.contains("^(0|[1-9][0-9]*)$"))
            .then(single + text)
            .otherwise(scan_id_column(text.str.replace(r"^([0-9]+)\.0$", "$1")))
        )
    return scans.alias("scan").to_frame().select(scan_id.alias("scan_id")).to_series()


def check_peak_columns(path: Path, schema: pa.Schema, pair: Sequence[str]) -> None:
    """Both columns are lists of numbers, or the file has no peaks at all."""
    for name, other in (pair, pair[::-1]):
        if name not in schema.names:
            if other in schema.names:
                raise InputError(f"{path} has the column {other} but no column {name}")
            continue
        kind = schema.field(name).type
        item = kind.value_type if is_list(schema, name) else None
        numeric = item is not None and (pa.types.is_floating(item) or pa.types.is_integer(item))
        if not (numeric or pa.null() in (kind, item)):
            raise InputError(f"{path}: column {name} holds {kind}, not lists of numbers")


def is_list(schema: pa.Schema, name: str) -> bool:
    kinds = pa.ListType | pa.LargeListType | pa.FixedSizeListType
    return name in schema.names and isinstance(schema.field(name).type, kinds)


def has_entries(frame: pl.DataFrame, name: str) -> pl.Expr:
    if name not in frame.columns:
        return pl.lit(False)
    if isinstance(frame.schema[name], pl.List):
        return pl.col(name).list.len() > 0
    return pl.col(name).is_not_null()


def floats_of(column: pl.Series) -> NDArray[np.float64]:
    """With NaN for whatever is not a number."""
    if not column.dtype.is_numeric():
        column = column.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)
    return column.cast(pl.Float64).to_numpy()


def joined_proteins(proteins: pl.Series) -> pl.Expr:
    column = pl.col(proteins.name)
    if isinstance(proteins.dtype, pl.List):
        inner = proteins.dtype.inner
        if isinstance(inner, pl.Struct) and "accession" in inner.to_schema():
            column = column.list.eval(pl.element().struct.field("accession"))
        elif inner.is_nested():
            return pl.lit(None, pl.String)
        column = column.cast(pl.List(pl.String)).list.join(";")
    elif proteins.dtype.is_nested():
        return pl.lit(None, pl.String)
    return column.cast(pl.String).replace("", None)
