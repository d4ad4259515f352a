"""A large PSM table is read in pieces, side by side, which then make one segment.

Where it is cut depends on the file alone, so threads and workers change nothing.
"""

from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa
import xxhash

from spectrafuse_assets.formats.files import finished_checksums, remove
from spectrafuse_assets.formats.peaks import offsets_of
from spectrafuse_assets.formats.tables import table_writer
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.readers.qpx.parquet import open_parquet
from spectrafuse_assets.readers.spectra import is_splittable
from spectrafuse_assets.steps.dat_files.ingestion import SPECTRA_OF_PIECE, Piece, ingest
from spectrafuse_assets.steps.dat_files.source_file import Findings, Ingested, Reading
from spectrafuse_assets.store.ledger import Segment
from spectrafuse_assets.store.spectra import SEGMENT_SPECTRA, SPECTRA_FILE

ROWS_PER_PIECE = 1 << 17
# Each piece reads the file's footer, which grows with the file.
_MAX_PIECES = 64
# A piece in hand takes about 350 MB.
_MAX_PIECES_AT_ONCE = 4


def ingest_files(
    runner: Runner, files: list[tuple[Reading, Path]], *, processes: bool
) -> list[Ingested]:
    """Reads each source file into its folder."""
    pieces = [_pieces(reading, folder) for reading, folder in files]
    tasks = [piece for of_file in pieces for piece in of_file]
    if len(tasks) > len(files):
        runner = replace(runner, threads=min(runner.threads, _MAX_PIECES_AT_ONCE))
    results = runner.map(ingest, tasks, processes=processes)
    read = dict(zip((piece.target for piece in tasks), results, strict=True))
    split = {folder: each for (_, folder), each in zip(files, pieces, strict=True) if each[1:]}
    joined = dict(zip(split, runner.map(_join_spectra, list(split.items())), strict=True))
    for folder, of_file in split.items():
        for piece in of_file:
            for name in read[piece.target].files:
                (piece.target / name).rename(folder / name)
            remove(piece.target)

    ingested = []
    for (reading, folder), of_file in zip(files, pieces, strict=True):
        parts = [read[piece.target] for piece in of_file]
        checksums = joined.get(folder, {}) | {n: c for p in parts for n, c in p.checksums.items()}
        digest = xxhash.xxh64_hexdigest("".join(checksums.values()).encode())
        ingested.append(
            Ingested(
                segment=Segment(name=f"{reading.sha384}/{digest}", checksums=checksums),
                tables=[table for part in parts for table in part.tables],
                reject_files=[part.reject_file for part in parts],
                findings=Findings.of_all(part.findings for part in parts),
            )
        )
    return ingested


def _pieces(reading: Reading, folder: Path) -> list[Piece]:
    if not is_splittable(reading.source):
        return [Piece(reading, folder)]
    with open_parquet(reading.source.path) as file:
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
    count = min(-(-sum(sizes) // ROWS_PER_PIECE), _MAX_PIECES)
    share = offsets_of(np.array(sizes))[:-1] * count // max(sum(sizes), 1)
    cuts = [list(groups) for _, groups in groupby(range(len(sizes)), share.__getitem__)]
    if len(cuts) < 2:
        return [Piece(reading, folder, rows=sum(sizes))]
    return [
        Piece(reading, folder / f"piece{number}", number, groups, sum(sizes[g] for g in groups))
        for number, groups in enumerate(cuts)
    ]


def _join_spectra(task: tuple[Path, list[Piece]]) -> dict[str, str]:
    folder, pieces = task
    with table_writer(folder / SPECTRA_FILE, SEGMENT_SPECTRA) as writer:
        for piece in pieces:
            with pa.OSFile(str(piece.target / SPECTRA_OF_PIECE)) as file:
                writer.write_table(pa.ipc.open_stream(file).read_all())
    return finished_checksums(folder, [SPECTRA_FILE])
