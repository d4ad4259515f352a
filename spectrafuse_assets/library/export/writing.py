"""The second pass of an export: the chosen entries, merged and with decoys if asked, to a file."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from spectrafuse_assets import progress
from spectrafuse_assets.formats.peaks import spans
from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.library.decoys import with_decoys
from spectrafuse_assets.library.export.entries import peptide_proteins, read_entries
from spectrafuse_assets.library.export.ions import Ions
from spectrafuse_assets.library.export.writer import Writer
from spectrafuse_assets.library.output import open_output
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

# Each thread holds a batch as text, and one thread reads and writes for all.
_MAX_THREADS = 4
# Members are looked up for this many at once: a look-up is slow to start, and a row is wide.
_BLOCK_MEMBERS = 200_000


class Choice(NamedTuple):
    """Clusters, by their `partition` (a place in `partitions`) and `cluster_row`."""

    partitions: list[PartitionView]
    entries: pl.DataFrame  # in the order of the file, which `ion` numbers
    merged: pl.DataFrame | None  # every cluster of those ions, by `ion`, if they are to be merged


def threads() -> int:
    return min(available_cores(), _MAX_THREADS)


def write(snapshot: Snapshot, choice: Choice, writer: Writer, output: Path) -> int:
    """Returns the number of decoys."""
    options = writer.options
    targets = choice.entries["sequence"].unique().sort() if options.decoys else None
    written = 0

    def complete(batch: tuple[pl.DataFrame, Ions | None]) -> pl.DataFrame:
        entries, ions = batch
        if ions:
            entries = ions.merged(entries, writer)
        if targets is not None:
            entries = with_decoys(entries, targets, options.fragment_tolerance_ppm)
        return entries

    def numbered() -> Iterator[pl.DataFrame]:
        nonlocal written
        for entries in thread_map(complete, _batches(snapshot, choice), threads()):
            yield entries.with_row_index("number", written + 1)
            written += len(entries)

    def render(entries: pl.DataFrame) -> tuple[int, bytes]:
        data = writer.render(entries, Peptides(entries["peptidoform"]))
        return len(entries) - int(entries["is_decoy"].sum()), data

    total = len(choice.entries)
    with open_output(output) as file, progress.track("Writing entries", total) as advance:
        file.write(writer.header(output.name.split(".")[0]).encode())
        for count, data in thread_map(render, numbered(), threads()):
            file.write(data)
            advance(count)
    return written - total


def _batches(snapshot: Snapshot, choice: Choice) -> Iterator[tuple[pl.DataFrame, Ions | None]]:
    for (position,), rows in choice.entries.group_by("partition", maintain_order=True):
        view = choice.partitions[position]
        rows = rows.join(peptide_proteins(view), "peptide", "left", maintain_order="left")
        beside = rows.select("cluster_row", "ion", "irt", "proteins")
        if choice.merged is None:
            yield from ((entries, None) for entries in read_entries(view, beside))
            continue
        sizes = _of(choice.merged, beside).group_by("ion").agg(pl.sum("member_count")).sort("ion")
        for start, end in spans(sizes["member_count"].to_numpy(), _BLOCK_MEMBERS):
            block = beside[start:end]
            ions = Ions(snapshot, choice.partitions, _of(choice.merged, block))
            yield from ((entries, ions) for entries in read_entries(view, block))


def _of(clusters: pl.DataFrame, entries: pl.DataFrame) -> pl.DataFrame:
    ion = clusters["ion"]
    return clusters[
        ion.search_sorted(entries["ion"][0], "left") : ion.search_sorted(
            entries["ion"][-1], "right"
        )
    ]
