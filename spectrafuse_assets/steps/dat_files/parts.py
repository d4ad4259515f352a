"""The spectra that were read, by partition, and their `.dat` files and sidecars."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from spectrafuse_assets.formats.dat import DatWriter, beside, unpack_bins
from spectrafuse_assets.formats.schemas import NOID_SIDECAR
from spectrafuse_assets.formats.tables import batches, conform, table_writer
from spectrafuse_assets.formats.usi import titles_of
from spectrafuse_assets.parallel import prefetch
from spectrafuse_assets.steps.dat_files.source_file import Reading
from spectrafuse_assets.store.clusters import partition_columns
from spectrafuse_assets.store.ledger import Segment
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.spectra import read_peaks

_ROWS_PER_BATCH = 16_384


class Part(NamedTuple):
    """The spectra of one source file, or one piece of it, in one partition."""

    dataset: str
    partition: Partition
    table: Path  # of schema STAGED
    rows: int
    stem: Path  # of the `.dat` files that hold them,
    first_scannr: int  # from this record on
    reading: Reading
    segment: Segment


def write_dat(parts: list[Part]) -> None:
    stem, partition = parts[0].stem, parts[0].partition
    with ExitStack() as stack:
        dat = stack.enter_context(DatWriter(stem))
        sidecar, columns = None, ["corrected_mz", "bins", "usi"]
        if partition.kind is Kind.NOID:
            path = beside(stem, ".spectra.parquet")
            sidecar, columns = stack.enter_context(table_writer(path, NOID_SIDECAR)), []
        for part in parts:
            for table in prefetch(batches(part.table, _ROWS_PER_BATCH, columns or None)):
                rows = pl.DataFrame(table)
                if sidecar:
                    sidecar.write_table(_sidecar_rows(rows, part, dat.count))
                precursor_mz = rows["corrected_mz"].to_numpy().astype(np.float32)
                dat.append(
                    partition.charge,
                    precursor_mz,
                    unpack_bins(rows["bins"]),
                    titles_of(rows["usi"]),
                )


def _sidecar_rows(rows: pl.DataFrame, part: Part, first_scannr: int) -> pa.Table:
    rows = rows.with_row_index("scannr", first_scannr).with_columns(
        project_accession=pl.lit(part.reading.project_accession),
        **partition_columns(part.partition),
    )
    places = (rows[name].to_numpy() for name in ("peak_start", "peak_count"))
    mz, intensity = read_peaks([part.table.parent], np.zeros(len(rows), int), *places).to_arrow()
    table = rows.to_arrow().append_column("mz_array", mz)
    return conform(table.append_column("intensity_array", intensity), NOID_SIDECAR)
