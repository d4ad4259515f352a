"""From the scans of a file to rows of `schemas.SPECTRA`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.formats.schemas import MAX_POSSIBLE_CHARGE, SPECTRA
from spectrafuse_assets.formats.usi import scan_of_native_id
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans.centroid import (
    centroid,
    looks_like_profile,
    sum_mobility_scans,
)
from spectrafuse_assets.readers.scans.dia import DiaWindows, Window
from spectrafuse_assets.readers.scans.files import Scan, groups_of, list_column, run_name

_BATCH_SCANS = 8192
_BATCH_PEAKS = 2_000_000

_UNMARKED_PROFILE = "are profile spectra without saying so, and were centroided"
_MOBILITY_SCANS = (
    "look like single mobility scans of the precursor before them; convert the run again with "
    "msconvert's --combineIonMobilitySpectra"
)
_REJECTED = {
    Reason.DIA: "are DIA scans, which mix many precursors, and are rejected",
    Reason.NEGATIVE_MODE: "are in negative mode, and are rejected",
}


def spectra_batches(
    path: Path, scans: Iterable[Scan], notes: Notes | None = None, labelled: bool = False
) -> Iterator[pa.RecordBatch]:
    """One row for each MS2 scan, as a peak list, under a run and `scan_id` that no other has.

    `labelled` adds what search results know a spectrum by: its `position`, and its `label`, which
    is the native ID or an MGF's title.
    """
    notes = notes or Notes()
    rows = _Rows(run_name(path))
    for group in groups_of(map(rows.peak_list, _ms2(scans, notes)), _BATCH_SCANS, _BATCH_PEAKS):
        batch = rows.batch(group)
        yield _labelled(batch, group) if labelled else batch
    for finding, count in rows.findings.items():
        notes.warn(f"{path.name}: {count:,} of {rows.count:,} MS2 scans {finding}")


def _ms2(scans: Iterable[Scan], notes: Notes) -> Iterator[Scan]:
    for scan in scans:
        if scan.level == 2:
            yield scan
        elif scan.level > 2:
            notes.skipped_scans += 1


class _Rows:
    def __init__(self, run: str) -> None:
        self.count = 0
        self.findings: Counter[str] = Counter()
        self._run = run
        self._taken: set[tuple[str, str]] = set()
        self._dia = DiaWindows()
        self._first_unreadable: str | None = None

    def peak_list(self, scan: Scan) -> Scan:
        mz, intensity, is_profile = scan.mz, scan.intensity, scan.is_profile
        if len(mz) != len(intensity):
            return scan
        if scan.mobility == "of peaks":
            mz, intensity = sum_mobility_scans(mz, intensity, is_profile=is_profile)
        elif not is_profile and (is_profile := looks_like_profile(mz)):
            self.findings[_UNMARKED_PROFILE] += 1
        if is_profile:
            mz, intensity = centroid(mz, intensity)
        return scan if mz is scan.mz else scan._replace(mz=mz, intensity=intensity)

    def batch(self, scans: list[Scan]) -> pa.RecordBatch:
        runs, numbers, scan_ids = zip(*map(self._identify, scans), strict=True)
        rejects = list(map(_reject, scans, self._dia.find(list(map(_window, scans)))))
        self._count(scans, rejects)
        peptidoforms = [scan.peptidoform for scan in scans]
        if any(peptidoforms):
            peptidoforms = normalise(pl.Series(peptidoforms, dtype=pl.String)).to_list()
        columns = {
            "run": runs,
            "scan": numbers,
            "scan_id": scan_ids,
            "charge": [scan.charge for scan in scans],
            "precursor_mz": [scan.precursor_mz for scan in scans],
            "retention_time": [scan.retention_time for scan in scans],
            "peptidoform": peptidoforms,
            "is_decoy": [False] * len(scans),
            "reject": rejects,
            "possible_charges": [_as_bits(scan.possible_charges) for scan in scans],
            "mz_array": list_column([scan.mz for scan in scans], np.float32),
            "intensity_array": list_column([scan.intensity for scan in scans], np.float32),
        }
        nulls = [None] * len(scans)
        return pa.record_batch([columns.get(name, nulls) for name in SPECTRA.names], schema=SPECTRA)

    def _identify(self, scan: Scan) -> tuple[str, int, str]:
        number, scan_id = scan_of_native_id(scan.native_id, scan.position)
        run = scan.run or self._run
        # An index counts in this file, unless it was given together with its run.
        is_own = not scan_id.startswith("index:") or (scan.run and "index=" in scan.native_id)
        # Merged files repeat scan numbers. A position is never repeated.
        if not is_own or (run, scan_id) in self._taken:
            return self._run, number, f"index:{scan.position}"
        self._taken.add((run, scan_id))
        return run, number, scan_id

    def _count(self, scans: list[Scan], rejects: list[Reason | None]) -> None:
        self.count += len(scans)
        self.findings.update(_REJECTED[reason] for reason in rejects if reason)
        for unreadable in filter(None, (scan.unreadable for scan in scans)):
            first = self._first_unreadable = self._first_unreadable or unreadable
            self.findings[f"go without a value that cannot be read, such as {first}"] += 1
        self.findings.update(
            _MOBILITY_SCANS
            for before, scan in pairwise(scans)
            if scan.mobility == "of scan"
            and (scan.retention_time, scan.precursor_mz)
            == (before.retention_time, before.precursor_mz)
        )


def _labelled(batch: pa.RecordBatch, scans: list[Scan]) -> pa.RecordBatch:
    labels = [scan.native_id if scan.title is None else scan.title or None for scan in scans]
    batch = batch.append_column("position", pa.array([scan.position for scan in scans], pa.int64()))
    return batch.append_column("label", pa.array(labels, pa.string()))


def _window(scan: Scan) -> Window | None:
    center = scan.isolation_target or scan.precursor_mz or 0
    if scan.is_data_dependent or (scan.charge and not scan.isolation_width):
        return None
    width = round(scan.isolation_width, 2) if scan.isolation_width else None
    return Window(round(center, 2), width)


def _reject(scan: Scan, is_dia: bool) -> Reason | None:
    if scan.is_negative or min((scan.charge or 0, *scan.possible_charges)) < 0:
        return Reason.NEGATIVE_MODE
    return Reason.DIA if is_dia else None


def _as_bits(charges: tuple[int, ...]) -> int | None:
    return sum(1 << charge for charge in set(charges) if 0 < charge <= MAX_POSSIBLE_CHARGE) or None
