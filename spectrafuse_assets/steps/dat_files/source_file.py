"""How a source file is read, and what is left of it for the later steps."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import polars as pl
from pydantic import Field

from spectrafuse_assets.formats.tables import write_frame
from spectrafuse_assets.readers.dataset import SourceFile
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.store.ledger import Segment
from spectrafuse_assets.store.partition import Kind, Partition

STAGED = pl.Schema(
    [
        ("usi", pl.String()),
        ("reference_file_name", pl.String()),
        ("scan", pl.Int32()),
        ("peptidoform", pl.String()),
        ("precursor_mz", pl.Float64()),
        ("posterior_error_probability", pl.Float64()),
        ("global_qvalue", pl.Float64()),
        ("corrected_mz", pl.Float64()),
        ("retention_time", pl.Float64()),
        ("proteins", pl.String()),
        ("peak_start", pl.Int64()),
        ("peak_count", pl.Int32()),
        ("fingerprint", pl.UInt64()),
        ("calculated_mz", pl.Float64()),
        ("run_instrument", pl.String()),  # also where the partition has none
        ("misfit", pl.Boolean()),
        ("key", pl.UInt64()),  # a hash of the USI
        ("written_key", pl.UInt64()),  # of the USI before fixed modifications were completed
        ("scan_key", pl.UInt64()),  # of the run and the scan
        ("bins", pl.Binary()),  # little-endian int16; lists are slow in Parquet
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
    first_run_name: str | None  # for a file of scans, which names its run
    partition_of_run: dict[str, tuple[str, str]]  # species and instrument
    instrument_of_run: dict[str, str]
    assume_charge: int | None
    isotope_correction: bool
    max_qvalue: float


class StagedTable(Frozen):
    partition: Partition
    file: str
    rows: int


class Findings(Frozen):
    """What reading has shown, of a batch of rows or of many files."""

    read: int = 0
    rejected: dict[str, int] = Field(default_factory=dict)
    unknown_modifications: dict[str, int] = Field(default_factory=dict)
    completed: int = 0
    misfits: int = 0
    skipped_scans: int = 0
    # For warnings, the peptidoform of each kind that sorts first.
    a_completed: str | None = None
    a_misfit: str | None = None
    runs: list[str] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)

    @classmethod
    def of_all(cls, findings: Iterable["Findings"]) -> "Findings":
        parts = list(findings)
        return cls(
            read=sum(part.read for part in parts),
            rejected=_summed(part.rejected for part in parts),
            unknown_modifications=_summed(part.unknown_modifications for part in parts),
            completed=sum(part.completed for part in parts),
            misfits=sum(part.misfits for part in parts),
            skipped_scans=sum(part.skipped_scans for part in parts),
            a_completed=min(filter(None, (part.a_completed for part in parts)), default=None),
            a_misfit=min(filter(None, (part.a_misfit for part in parts)), default=None),
            runs=sorted({run for part in parts for run in part.runs}),
            warnings=list(dict.fromkeys(text for part in parts for text in part.warnings)),
        )


class Ingested(Frozen):
    segment: Segment
    tables: list[StagedTable]
    reject_files: list[str]
    findings: Findings


def _summed(counts: Iterable[dict[str, int]]) -> dict[str, int]:
    return dict(sorted(sum(map(Counter, counts), Counter[str]()).items()))


class PartitionTables:
    """Deals rows out to tables by partition, a sorted stretch at a time."""

    def __init__(self, reading: Reading, folder: Path, piece: int) -> None:
        self._kind = reading.kind
        self._instrument_of_run = reading.instrument_of_run
        self._piece = piece
        self._folder = folder
        self._groups = sorted(set(reading.partition_of_run.values()))
        self._group_of_run = {
            run: self._groups.index(group) for run, group in reading.partition_of_run.items()
        }
        self.written: list[StagedTable] = []
        self._waiting: list[pl.DataFrame] = []

    def append(self, rows: pl.DataFrame) -> None:
        rows = rows.with_columns(
            group=_by_run(self._group_of_run), run_instrument=_by_run(self._instrument_of_run)
        )
        self._waiting.append(rows.select(*STAGED, "charge", "group"))
        if sum(map(len, self._waiting)) >= _ROWS_PER_STRETCH:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        rows = pl.concat(self._waiting).sort("group", "charge", "corrected_mz", "key")
        self._waiting = []
        for count, value in rows.select(pl.struct("group", "charge").rle()).unnest("group").rows():
            species, instrument = self._groups[value["group"]]
            name = f"spectra{self._piece}_{len(self.written)}.parquet"
            part, rows = rows[:count].select(STAGED.names()).cast(STAGED), rows[count:]
            write_frame(self._folder / name, part, _ROWS_PER_GROUP)
            partition = Partition(
                kind=self._kind, species=species, instrument=instrument, charge=value["charge"]
            )
            self.written.append(StagedTable(partition=partition, file=name, rows=count))


def _by_run(values: Mapping[str, int | str]) -> pl.Expr:
    """Of an MGF that gathers runs, a spectrum that names none goes with the first."""
    return pl.col("run_as_read").replace_strict(values, default=next(iter(values.values())))
