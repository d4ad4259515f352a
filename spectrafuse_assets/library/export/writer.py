"""What an export format provides, and the pieces of text that the formats share."""

import io
from abc import ABC, abstractmethod

import numpy as np
import polars as pl
import pyarrow as pa

from spectrafuse_assets.formats.fragments import annotate
from spectrafuse_assets.formats.peaks import offsets_of
from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.library.options import ExportOptions

# For each reason to leave an entry out, the entries that it holds for. The first one counts.
Reasons = dict[str, pl.Expr | pl.Series]

UNPLACED = "modification without a single site"
NOT_IN_UNIMOD = "modification not in Unimod"


class Writer(ABC):
    """Takes batches from `entries.read_entries`."""

    def __init__(self, options: ExportOptions) -> None:
        self.options = options

    def header(self, library_name: str) -> str:
        return ""

    def refusals(self, entries: pl.DataFrame, peptides: Peptides) -> Reasons:
        """The entries that this format cannot hold."""
        return {}

    def labels(self, entries: pl.DataFrame, peptides: Peptides) -> pl.Series | None:
        if not self.options.identified:
            return None
        return _peak_labels(entries, peptides, self.options.fragment_tolerance_ppm)

    @abstractmethod
    def render(self, entries: pl.DataFrame, peptides: Peptides) -> bytes:
        """The entries also have a `number` in the library, from 1, and their `proteins`."""


def one_line(column: str) -> pl.Expr:
    """Users' text, such that it can end neither its line nor a quoted value."""
    text = pl.col(column).str.replace_all(r"[\s\x00-\x1f\x7f]+", " ").str.replace_all('"', "'")
    return text.str.strip_chars().replace("", None)


def optional(*parts: str | pl.Expr) -> pl.Expr:
    """The parts joined, or nothing if one of them is null."""
    return text(*parts).fill_null("")


def text(*parts: str | pl.Expr) -> pl.Expr:
    return pl.concat_str(pl.lit(part) if isinstance(part, str) else part for part in parts)


def if_decoy(mark: str) -> pl.Expr:
    return optional(pl.when("is_decoy").then(pl.lit(mark)))


def _peak_labels(entries: pl.DataFrame, peptides: Peptides, tolerance_ppm: float) -> pl.Series:
    """For every peak in turn its b or y ion, such as `y7^2/-1.3ppm`, or `?`.

    mzPAF and NIST's libraries agree on this much.
    """
    ions = annotate(entries, peptides, tolerance_ppm)
    tenths = (pl.col("error_ppm") * 10).round().cast(pl.Int32)
    label = text(
        pl.col("type"),
        pl.col("number"),
        optional("^", pl.when(pl.col("charge") > 1).then("charge")),
        "/",
        optional(pl.when(tenths < 0).then(pl.lit("-"))),
        text(tenths.abs() // 10, ".", tenths.abs() % 10, "ppm"),
    )
    offsets = offsets_of(entries["mz"].list.len().to_numpy())
    which = np.zeros(offsets[-1], np.uint32)
    which[offsets[ions["entry"].to_numpy()] + ions["peak"].to_numpy()] = np.arange(len(ions)) + 1
    return pl.concat([pl.Series("label", ["?"]), ions.select(label=label)["label"]]).gather(which)


def with_peaks(
    entries: pl.DataFrame,
    head: pl.Expr,
    *,
    separator: str,
    tail: str,
    newline: str = "\n",
    labels: pl.Series | None = None,
) -> bytes:
    """Each entry's `head`, a line for each peak, and `tail`.

    A number is the shortest text that reads back as the stored 32-bit float.
    """
    peaks = entries.select("mz", "intensity").explode("mz", "intensity")
    if labels is not None:
        peaks = peaks.with_columns(labels)
    buffer = io.BytesIO()
    peaks.write_csv(
        buffer,
        include_header=False,
        separator=separator,
        line_terminator=newline,
        quote_style="never",
    )
    lines = buffer.getbuffer()
    line_starts = np.append(0, np.flatnonzero(np.frombuffer(lines, np.uint8) == ord("\n")) + 1)
    starts = line_starts[offsets_of(entries["mz"].list.len().to_numpy())]
    blocks = pa.LargeStringArray.from_buffers(len(entries), *map(pa.py_buffer, (starts, lines)))
    whole = entries.select(text(head, pl.lit(pl.Series(blocks)), tail).str.join(ignore_nulls=False))
    return whole.to_series().cast(pl.Binary).item()
