"""One pass over one source file: its spectra stored and binned, its rejects listed."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from spectrafuse_assets.clustering.screening import Screened, screen
from spectrafuse_assets.formats.files import atomic_path, finished_checksums
from spectrafuse_assets.formats.identifiers import peak_fingerprints, text_keys
from spectrafuse_assets.formats.peptidoform import unknown_modifications
from spectrafuse_assets.formats.schemas import REJECTS
from spectrafuse_assets.formats.tables import conform, table_writer
from spectrafuse_assets.formats.usi import title_column, usi_column
from spectrafuse_assets.parallel import prefetch
from spectrafuse_assets.progress import track
from spectrafuse_assets.readers.dataset import SourceFile
from spectrafuse_assets.readers.spectra import read_spectra
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.store.growth import ARRIVAL
from spectrafuse_assets.store.ledger import Segment
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.spectra import (
    PEAKS_FILE,
    SEGMENT_SPECTRA,
    SPECTRA_FILE,
    PeakWriter,
)
from spectrafuse_assets.store.tables import BINS

REJECTS_FILE = "rejects.parquet"

STAGED = pa.schema(
    [
        *ARRIVAL,
        ("key", pa.uint64()),  # a hash of the USI
        ("scan_key", pa.uint64()),  # a hash of the run and the scan
        ("title", pa.string()),
        ("bins", BINS),
    ]
)
# Rows are written in sorted stretches of small row groups. A cluster is narrow in m/z, so the
# merge can later fetch a range of clusters without reading the whole table.
_ROWS_PER_STRETCH = 200_000
_ROWS_PER_GROUP = 8192


class Reading(Frozen):
    """All that decides what a source file's staged spectra are."""

    source: SourceFile
    sha384: str
    kind: Kind
    # A file that the DB knows is read under its first names, so that its USIs are the same.
    first_dataset: str
    project_accession: str
    first_run_name: str | None  # for a file that is one run
    partition_of_run: dict[str, tuple[str, str]]  # species and instrument
    assume_charge: int | None
    isotope_correction: bool
    max_qvalue: float


class StagedTable(Frozen):
    partition: Partition
    file: str
    rows: int


class Ingested(Frozen):
    segment: Segment
    tables: list[StagedTable]
    read: int
    rejected: dict[str, int]
    unknown_modifications: dict[str, int]


def ingest(task: tuple[Reading, Path]) -> Ingested:
    reading, target = task
    identified = reading.kind is Kind.IDENTIFIED
    read = 0
    rejected: Counter[str] = Counter()
    unknown: Counter[str] = Counter()
    path = reading.source.path
    total = pq.read_metadata(path).num_rows if identified else None

    with atomic_path(target) as folder:
        folder.mkdir()
        with ExitStack() as stack:
            peaks = stack.enter_context(PeakWriter(folder / PEAKS_FILE))
            spectra = stack.enter_context(table_writer(folder / SPECTRA_FILE, SEGMENT_SPECTRA))
            rejects = stack.enter_context(table_writer(folder / REJECTS_FILE, REJECTS))
            tables = _PartitionTables(reading, folder, stack)
            advance = stack.enter_context(track(f"Reading {path.name}", total))
            screened = (
                screen(
                    batch,
                    identified=identified,
                    assume_charge=reading.assume_charge,
                    isotope_correction=reading.isotope_correction,
                    max_qvalue=reading.max_qvalue,
                )
                for batch in prefetch(read_spectra(reading.source))
            )
            for part in prefetch(screened):
                if len(part.rejects):
                    rejects.write_table(conform(part.rejects, REJECTS))
                    rejected.update(dict(part.rejects["reason"].value_counts().iter_rows()))
                if len(part.kept):
                    rows = _described(part, reading).with_columns(
                        peak_start=pl.Series(peaks.append(part.peaks))
                    )
                    spectra.write_table(conform(rows, SEGMENT_SPECTRA))
                    tables.append(rows)
                    if identified:
                        unknown.update(unknown_modifications(rows["peptidoform"]))
                count = len(part.kept) + len(part.rejects)
                read += count
                advance(count)
            tables.flush()
        segment = _segment(reading.sha384, folder)
    return Ingested(
        segment=segment,
        tables=tables.written(),
        read=read,
        rejected=dict(rejected),
        unknown_modifications=dict(unknown),
    )


def _described(part: Screened, reading: Reading) -> pl.DataFrame:
    identified = reading.kind is Kind.IDENTIFIED
    collection = reading.project_accession if identified else reading.first_dataset
    run = pl.lit(reading.first_run_name) if reading.first_run_name else pl.col("run")
    kept = part.kept if identified else part.kept.with_columns(peptidoform=pl.lit(None, pl.String))
    rows = kept.with_columns(run_as_read=pl.col("run"), run=run).with_columns(
        usi=usi_column(collection, identified),
        title=title_column(identified),
        reference_file_name="run",
        peak_count=pl.Series(part.peaks.lengths),
        fingerprint=pl.Series(peak_fingerprints(part.peaks)),
        bins=pl.Series(part.bins),
    )
    return rows.with_columns(
        key=pl.Series(text_keys(rows["usi"])),
        scan_key=pl.Series(text_keys(rows["run"] + ":" + rows["scan_id"])),
    )


def _segment(sha384: str, folder: Path) -> Segment:
    checksums = finished_checksums(folder, [SPECTRA_FILE, PEAKS_FILE])
    kept = xxhash.xxh64_hexdigest("".join(checksums.values()).encode())
    return Segment(name=f"{sha384}/{kept}", checksums=checksums)


class _PartitionTables:
    """Deals rows out to one table for each partition."""

    def __init__(self, reading: Reading, folder: Path, stack: ExitStack) -> None:
        self._kind = reading.kind
        self._folder = folder
        self._stack = stack
        self._groups = sorted(set(reading.partition_of_run.values()))
        self._group_of_run = {
            run: self._groups.index(group) for run, group in reading.partition_of_run.items()
        }
        self._writers: dict[tuple[int, int], pq.ParquetWriter] = {}
        self._counts: Counter[tuple[int, int]] = Counter()
        self._waiting: list[pl.DataFrame] = []

    def append(self, rows: pl.DataFrame) -> None:
        group = pl.col("run_as_read").replace_strict(
            self._group_of_run, default=0, return_dtype=pl.Int32
        )
        self._waiting.append(rows.select(*STAGED.names, "charge", group=group))
        if sum(map(len, self._waiting)) >= _ROWS_PER_STRETCH:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        rows, self._waiting = pl.concat(self._waiting).sort("corrected_mz", "key"), []
        for key, part in rows.partition_by("group", "charge", as_dict=True).items():
            if key not in self._writers:
                writer = table_writer(self._folder / _table_name(*key), STAGED)
                self._writers[key] = self._stack.enter_context(writer)
            self._writers[key].write_table(conform(part, STAGED), _ROWS_PER_GROUP)
            self._counts[key] += len(part)

    def written(self) -> list[StagedTable]:
        return [
            StagedTable(
                partition=Partition(
                    kind=self._kind,
                    species=self._groups[group][0],
                    instrument=self._groups[group][1],
                    charge=charge,
                ),
                file=_table_name(group, charge),
                rows=rows,
            )
            for (group, charge), rows in sorted(self._counts.items())
        ]


def _table_name(group: int, charge: int) -> str:
    return f"group{group}_charge{charge}.parquet"
