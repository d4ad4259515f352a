"""One pass over a source file, or a piece of it: spectra stored and binned, rejects listed."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from spectrafuse_assets.clustering.screening import Screened, screen
from spectrafuse_assets.formats.dat import pack_bins
from spectrafuse_assets.formats.files import atomic_path, checksum, finished_checksums, sync
from spectrafuse_assets.formats.identifiers import peak_fingerprints, text_keys
from spectrafuse_assets.formats.peptidoform import unknown_modifications
from spectrafuse_assets.formats.schemas import REJECTS
from spectrafuse_assets.formats.tables import conform, table_writer
from spectrafuse_assets.formats.usi import usi_column
from spectrafuse_assets.parallel import prefetch
from spectrafuse_assets.progress import track
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.files import run_name
from spectrafuse_assets.readers.spectra import read_spectra
from spectrafuse_assets.steps.dat_files.source_file import (
    Findings,
    PartitionTables,
    Reading,
    StagedTable,
)
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.spectra import SEGMENT_SPECTRA, SPECTRA_FILE, PeakWriter, peaks_file

SPECTRA_OF_PIECE = "spectra.arrows"


class Piece(NamedTuple):
    reading: Reading
    target: Path
    number: int = 0
    row_groups: list[int] | None = None  # None for the whole file
    rows: int | None = None


class ReadPiece(NamedTuple):
    checksums: dict[str, str]  # of the files that go into the segment
    tables: list[StagedTable]
    reject_file: str
    findings: Findings

    @property
    def files(self) -> list[str]:
        return [*self.checksums, *(table.file for table in self.tables), self.reject_file]


def ingest(piece: Piece) -> ReadPiece:
    reading, notes, is_whole = piece.reading, Notes(), piece.row_groups is None
    peaks_name, rejects_name = peaks_file(piece.number), f"rejects{piece.number}.parquet"
    label = f"Reading {reading.source.path.name}" + (
        "" if is_whole else f", part {piece.number + 1}"
    )
    findings = []
    with atomic_path(piece.target) as folder:
        folder.mkdir()
        with ExitStack() as stack:
            spectra = stack.enter_context(
                table_writer(folder / SPECTRA_FILE, SEGMENT_SPECTRA)
                if is_whole
                else pa.ipc.new_stream(str(folder / SPECTRA_OF_PIECE), SEGMENT_SPECTRA)
            )
            rejects = stack.enter_context(table_writer(folder / rejects_name, REJECTS))
            tables = PartitionTables(reading, folder, piece.number)
            advance = stack.enter_context(track(label, piece.rows))
            with PeakWriter(folder / peaks_name, piece.number) as peaks:
                for part in _screened(piece, notes):
                    if len(part.rejects):
                        rejects.write_table(conform(part.rejects, REJECTS))
                    if len(part.kept):
                        starts = pl.Series(peaks.append(part.peaks))
                        rows = _described(part, reading).with_columns(peak_start=starts)
                        spectra.write_table(conform(rows, SEGMENT_SPECTRA))
                        tables.append(rows)
                    findings.append(_findings(part, reading))
                    advance(findings[-1].read)
            # The peaks go to the disk while the tables are sorted and written.
            with ThreadPoolExecutor(1) as pool:
                syncing = pool.submit(sync, folder / peaks_name)
                tables.flush()
                of_peaks = {peaks_name: checksum(folder / peaks_name)}
                syncing.result()
        checksums = finished_checksums(folder, [SPECTRA_FILE] if is_whole else []) | of_peaks
    findings.append(Findings(skipped_scans=notes.skipped_scans, warnings=notes.warnings))
    return ReadPiece(checksums, tables.written, rejects_name, Findings.of_all(findings))


def _screened(piece: Piece, notes: Notes) -> Iterator[Screened]:
    reading = piece.reading
    batches = prefetch(read_spectra(reading.source, notes, piece.row_groups))
    screened = (
        screen(
            batch,
            identified=reading.kind is Kind.IDENTIFIED,
            assume_charge=reading.assume_charge,
            isotope_correction=reading.isotope_correction,
            max_qvalue=reading.max_qvalue,
        )
        for batch in batches
    )
    # Pieces keep the cores busy by their number.
    return prefetch(screened) if piece.row_groups is None else screened


def _described(part: Screened, reading: Reading) -> pl.DataFrame:
    identified = reading.kind is Kind.IDENTIFIED
    usi = usi_column(reading.project_accession if identified else reading.first_dataset, identified)
    run = pl.col("run")
    if reading.first_run_name:
        run = run.replace(run_name(reading.source.path), reading.first_run_name)
    rows = part.kept.with_columns(run, run_as_read="run")
    if not identified:
        nothing = pl.lit(None, pl.String)
        rows = rows.with_columns(peptidoform=nothing, written=nothing, misfit=False)
    rows = rows.with_columns(
        usi,
        pl.col("misfit").fill_null(False),
        reference_file_name="run",
        scan_name=pl.col("run") + ":" + pl.col("scan_id"),
        peak_count=pl.Series(part.peaks.lengths),
        fingerprint=pl.Series(peak_fingerprints(part.peaks)),
        bins=pack_bins(part.bins),
    )
    keys = written_keys = text_keys(rows["usi"])
    if len(completed := rows["written"].is_not_null().arg_true()):
        as_written = rows[completed].with_columns(peptidoform="written").select(usi).to_series()
        written_keys = keys.copy()
        written_keys[completed.to_numpy()] = text_keys(as_written)
    return rows.with_columns(
        key=pl.Series(keys),
        written_key=pl.Series(written_keys),
        scan_key=pl.Series(text_keys(rows["scan_name"])),
    )


def _findings(part: Screened, reading: Reading) -> Findings:
    kept, rejects = part.kept, part.rejects
    findings = Findings(
        read=len(kept) + len(rejects),
        rejected=dict(rejects["reason"].value_counts().iter_rows()),
        runs=sorted({*kept["run"].unique(), *rejects["run"].unique()} - {None}),
    )
    if reading.kind is not Kind.IDENTIFIED:
        return findings
    peptidoforms, misfit = kept["peptidoform"], kept["misfit"]
    completed = peptidoforms.filter(kept["written"].is_not_null())
    misfits = peptidoforms.filter(misfit)
    # A modification that Unimod does not name has no mass, or is written as one.
    suspects = peptidoforms.filter(misfit.is_null() | peptidoforms.str.contains("[+-][0-9.]"))
    of_psms = {
        "unknown_modifications": unknown_modifications(suspects) if len(suspects) else {},
        "completed": len(completed),
        "misfits": len(misfits),
        "a_completed": completed.min(),
        "a_misfit": misfits.min(),
    }
    return findings.model_copy(update=of_psms)
