"""Writing a dataset of any older PSM schema, or of search results, as a QPX project."""

import hashlib
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from spectrafuse_assets.conversion.metadata import metadata_views
from spectrafuse_assets.conversion.psms import joined_batches, qpx_batches
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path, safe_name
from spectrafuse_assets.readers.dataset import Dataset
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.peak_files import named_run
from spectrafuse_assets.readers.qpx.files import tree_root
from spectrafuse_assets.readers.qpx.parquet import naming_wrong_types, open_parquet
from spectrafuse_assets.readers.qpx.schemas import DATASET, PSM, QPX_VERSION
from spectrafuse_assets.readers.runs import describe_runs, sdrf_paths
from spectrafuse_assets.readers.sdrf import read_sdrf
from spectrafuse_assets.settings import Frozen, Settings
from spectrafuse_assets.version import __version__

_SOFTWARE = "SpectraFuse"
# Peaks rarely repeat, so a dictionary only costs time.
_SPLIT_COLUMNS = ["mz_array.list.element", "intensity_array.list.element"]


class Conversion(Frozen):
    dataset: str
    folder: Path
    psms: int
    runs: int
    samples: int
    warnings: list[str]


def target_folder(dataset: Dataset, outdir: Path) -> Path:
    """Where the dataset would be written, if it can be."""
    folder = outdir.absolute() / safe_name(dataset.name)
    if not dataset.identified:
        raise InputError(
            f"{dataset.sources[0].path} holds no PSMs; only PSM Parquet and search results are "
            "converted, and an annotated MGF with --identified"
        )
    if folder.is_symlink() or (folder.exists() and (not folder.is_dir() or any(folder.iterdir()))):
        raise InputError(
            f"{folder} exists, and is never overwritten. Choose another --outdir or --dataset-name."
        )
    return folder


def convert_to_qpx(dataset: Dataset, outdir: Path, settings: Settings) -> Conversion:
    """Write `<outdir>/<dataset>/<accession>.<view>.parquet`: all of the views, or none."""
    folder = target_folder(dataset, outdir)
    runs, warnings = describe_runs(dataset, settings)
    missing = {(i, named_run(run)) for i, s in enumerate(dataset.sources) for run in s.missing_runs}
    runs = [run for run in runs if (run.source, run.name) not in missing]
    sdrfs = [read_sdrf(path) for path in sdrf_paths(dataset, settings)]
    views = metadata_views(runs, sdrfs, settings)
    notes = Notes()
    now = datetime.now(UTC).isoformat(timespec="seconds")
    prefix = safe_name(dataset.project_accession)
    with atomic_path(folder) as temporary:
        temporary.mkdir()
        psms = _write_psms(dataset, temporary / f"{prefix}.psm.parquet", now, notes)
        for view, table in views.items():
            _write(table, temporary / f"{prefix}.{view}.parquet", view, now)
        for path in {path for source in dataset.sources for path in source.peak_files}:
            copy = temporary / path.relative_to(tree_root(path).parent)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        manifest = _manifest(dataset.project_accession, temporary, now)
        _write(manifest, temporary / f"{prefix}.dataset.parquet", "dataset", now)
    return Conversion(
        dataset=dataset.name,
        folder=folder,
        psms=psms,
        runs=len(views["run"]),
        samples=len(views["sample"]),
        warnings=warnings + notes.warnings,
    )


def _write_psms(dataset: Dataset, path: Path, now: str, notes: Notes) -> int:
    rows = 0
    scan_formats: set[str] = set()
    with (
        path.open("wb") as file,
        pq.ParquetWriter(
            file,
            PSM,
            compression="zstd",
            use_dictionary=["run_file_name", "ion_type_array.list.element"],
            use_byte_stream_split=_SPLIT_COLUMNS,
            store_schema=False,  # it would hide footer keys that are added later
        ) as writer,
    ):
        for source in dataset.sources:
            batches = (
                qpx_batches(source.path, rows)
                if source.format == "psm"
                else joined_batches(source, rows, notes)
            )
            with naming_wrong_types(source.path):
                for batch, formats in batches:
                    writer.write_batch(batch)
                    rows += len(batch)
                    scan_formats |= formats
        if not rows:
            cause = "; ".join(notes.warnings) or "the PSM file has no rows"
            raise InputError(f"{dataset.sources[0].path}: {cause}")
        scan_format = {"scan_format": min(scan_formats)} if len(scan_formats) == 1 else {}
        writer.add_key_value_metadata({**_footer("psm", now), **scan_format})
    return rows


def _write(table: pa.Table, path: Path, view: str, now: str) -> None:
    with path.open("wb") as file:
        pq.write_table(table.replace_schema_metadata(_footer(view, now)), file, compression="zstd")


def _footer(view: str, now: str) -> dict[str, str]:
    return {
        "qpx_version": QPX_VERSION,
        "file_type": f"{view}_file",
        "creator": _SOFTWARE,
        "software_provider": f"{_SOFTWARE} {__version__}",
        "creation_date": now,
        "compression_format": "zstd",
    }


def _manifest(accession: str, folder: Path, now: str) -> pa.Table:
    checksums, row_counts, sizes = {}, {}, {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name = path.relative_to(folder).as_posix()
        with path.open("rb") as file, open_parquet(path) as parquet:
            checksums[name] = hashlib.file_digest(file, "sha256").hexdigest()
            row_counts[name] = parquet.metadata.num_rows
        sizes[name] = path.stat().st_size
    row = {
        "project_accession": accession,
        "software_name": _SOFTWARE,
        "software_version": __version__,
        "creation_date": now,
        "file_checksums": checksums,
        "file_row_counts": row_counts,
        "file_sizes_bytes": sizes,
        "total_structures": len(sizes),
        "packaged_at": now,
    }
    return pa.Table.from_pylist([row], DATASET)
