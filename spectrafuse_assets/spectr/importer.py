"""An uploaded mzML or mzXML file to Parquet, with all its scans."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.usi import scan_of_native_id
from spectrafuse_assets.readers.scans import mzml, mzxml
from spectrafuse_assets.readers.scans.files import Scan, groups_of
from spectrafuse_assets.readers.scans.xml_stream import local_name, read_header
from spectrafuse_assets.spectr.ms1_bins import Ms1Bins
from spectrafuse_assets.spectr.scan_tables import (
    MS1_BINS_FILE,
    PEAKS,
    PEAKS_FILE,
    SCANS,
    SCANS_FILE,
)

# Serving a scan decodes its row group, which at this size takes about a millisecond.
_GROUP_PEAKS = 50_000
_GROUP_SCANS = 10_000
_MAX_LEVEL = np.iinfo(np.int8).max


def format_of(path: Path) -> str:
    """`mzML` or `mzXML`, by content: the protocol's file suffix is optional."""
    root = read_header(path, "mzML or mzXML", (*mzml.ROOTS, *mzxml.ROOTS))
    return "mzML" if local_name(root) in mzml.ROOTS else "mzXML"


def import_scans(source: Path, folder: Path) -> None:
    """Make `folder`. The caller moves it into place."""
    scans = (mzml if format_of(source) == "mzML" else mzxml).read_scans(source)
    folder.mkdir()
    ms1_bins = Ms1Bins()
    rows: list[dict[str, Any]] = []
    peak_start = 0
    with pq.ParquetWriter(
        folder / PEAKS_FILE,
        PEAKS,
        compression="zstd",
        use_dictionary=False,
        use_byte_stream_split=True,
        write_statistics=False,
        write_page_checksum=True,
    ) as writer:
        for group in groups_of(_checked(source, scans), _GROUP_SCANS, _GROUP_PEAKS):
            for scan in group:
                rows.append(_row(scan, peak_start))
                peak_start += len(scan.mz)
                if scan.level == 1 and scan.retention_time is not None:
                    ms1_bins.add(scan.retention_time, scan.mz, scan.intensity)
            mz = np.concatenate([scan.mz for scan in group])
            intensity = np.concatenate([scan.intensity for scan in group])
            if len(mz):
                writer.write_table(pa.table([mz, intensity], schema=PEAKS), row_group_size=len(mz))
    if not rows:
        raise InputError(f"{source} has no mass spectra")
    _number(rows)
    _link_parents(rows)
    table = pa.Table.from_pylist(rows, SCANS).sort_by("scan")
    pq.write_table(table, folder / SCANS_FILE, compression="zstd")
    (folder / MS1_BINS_FILE).write_bytes(ms1_bins.to_gzipped_json())


def _checked(source: Path, scans: Iterable[Scan]) -> Iterator[Scan]:
    """In the precision that is stored, and with nothing that a reply could not hold."""
    for scan in scans:
        with np.errstate(over="ignore", invalid="ignore"):
            mz, intensity = scan.mz.astype(np.float64), scan.intensity.astype(np.float32)
        numbers = (scan.retention_time or 0, scan.precursor_mz or 0)
        finite = np.isfinite(mz).all() and np.isfinite(intensity).all()
        if len(mz) != len(intensity):
            fault = f"has {len(mz):,} m/z values and {len(intensity):,} intensities"
        elif not (finite and all(map(math.isfinite, numbers))):
            fault = "has a value that is not a finite number"
        elif scan.level > _MAX_LEVEL:
            fault = f"has MS level {scan.level}"
        else:
            yield scan._replace(mz=mz, intensity=intensity)
            continue
        raise InputError(f"{source}: spectrum {scan.native_id!r} {fault}")


def _row(scan: Scan, peak_start: int) -> dict[str, Any]:
    return {
        "position": scan.position,
        "native_id": scan.native_id,
        "parent_id": scan.parent_id,
        "level": scan.level,
        "retention_time": scan.retention_time,
        "is_centroid": not scan.is_profile,
        "charge": scan.charge,
        "precursor_mz": scan.precursor_mz,
        "total_ion_current": float(scan.intensity.sum(dtype=np.float64)),
        "peak_start": peak_start,
        "peak_count": len(scan.mz),
    }


def _number(rows: list[dict[str, Any]]) -> None:
    """The protocol has one number for a scan. Where the IDs give none, scans count from 1."""
    numbers = [scan_of_native_id(row["native_id"], row["position"])[0] for row in rows]
    distinct = len(set(numbers)) == len(numbers)
    for row, number in zip(rows, numbers, strict=True):
        row["scan"] = number if distinct else row["position"] + 1


def _link_parents(rows: list[dict[str, Any]]) -> None:
    """The scan that the file names, or else the latest of the level above."""
    by_id = {row["native_id"]: row for row in rows}
    latest: dict[int, dict[str, Any]] = {}
    for row in rows:
        parent = by_id.get(row["parent_id"]) if row["parent_id"] else latest.get(row["level"] - 1)
        if parent and parent["level"] < row["level"]:
            row["parent_scan"] = parent["scan"]
        latest[row["level"]] = row
