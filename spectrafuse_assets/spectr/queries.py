"""The services under `/query`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import polars as pl
from starlette.exceptions import HTTPException
from starlette.responses import Response

from spectrafuse_assets.spectr.catalog import find_scans
from spectrafuse_assets.spectr.protocol import Message, bad_request, element, reply, text_elements
from spectrafuse_assets.spectr.scan_tables import PeakArrays, ScanTable
from spectrafuse_assets.store.home import Home

_KEY = "scanFileAPIKey"
_PEAKS_AT_ONCE = 20_000
_MAX_MZ_RANGES = 1000
_NO_PARENT = -1  # Limelight fails where the attribute is left out


class Queries:
    """Each service takes the request, and the name that its reply is to have."""

    def __init__(self, home: Home, max_scans: int, round_number: int | None = None) -> None:
        self._home = home
        self._round = round_number
        self._max_scans = max_scans

    def scan_limit(self, request: Message, name: str) -> Response:
        return reply(name, {"maxScanCountToReturn": self._max_scans})

    def scan_numbers(self, request: Message, name: str) -> Response:
        return self._numbers(request, name, _of_levels(request))

    def scan_numbers_by_time(self, request: Message, name: str) -> Response:
        return self._numbers(request, name, _in_time_range(request))

    def scans_by_number(self, request: Message, name: str) -> Response:
        numbers = dict.fromkeys(request.integers("scanNumber"))
        if not numbers:
            raise bad_request("missing scanNumbers, or it is empty")
        parents = request.choice("includeParentScans", "no", "immediate_parent", "all_parents")
        generations = {"no": 0, "immediate_parent": 1, "all_parents": math.inf}[parents]
        detail = _Detail.of(request)
        if not (table := self._table(request)):
            return _key_not_found(name)
        if detail.with_peaks and len(numbers) > self._max_scans:
            return self._too_many(name)
        rows = dict.fromkeys(row for each in numbers for row in _lineage(table, each, generations))
        return reply(name, {}, _scans(table, table.scans[list(rows)], detail))

    def scans_by_time(self, request: Message, name: str) -> Response:
        wanted, detail = _in_time_range(request), _Detail.of(request)
        if not (table := self._table(request)):
            return _key_not_found(name)
        scans = table.scans.filter(wanted)
        if detail.with_peaks and len(scans) > self._max_scans:
            return self._too_many(name)
        return reply(name, {}, _scans(table, scans, detail))

    def all_scans_without_peaks(self, request: Message, name: str) -> Response:
        detail = _Detail.of(request, with_peaks=False)
        if not (table := self._table(request)):
            return _key_not_found(name)
        return reply(name, {}, _scans(table, table.scans, detail))

    def retention_times(self, request: Message, name: str) -> Response:
        numbers = dict.fromkeys(request.integers("scanNumber"))
        if numbers and (request.parts("scanLevelToInclude") or request.parts("scanLevelToExclude")):
            raise bad_request("give scanNumbers or scan levels, not both")
        wanted = _of_levels(request)
        if not (table := self._table(request)):
            return _key_not_found(name)
        rows = [row for number in numbers for row in table.rows_of(number)]
        scans = table.scans[rows] if numbers else table.scans.filter(wanted)
        parts = scans.select(scanNumber="scan", level="level", retentionTime="retention_time")
        return reply(name, {}, element("scanParts", {}, _each("scanPart", parts)))

    def level_summary(self, request: Message, name: str) -> Response:
        if not (table := self._table(request)):
            return _key_not_found(name)
        levels = (
            table.scans.with_columns(table.ion_currents)
            .group_by(scanLevel="level")
            .agg(numberOfScans=pl.len(), totalIonCurrent=pl.sum("total_ion_current"))
            .sort("scanLevel")
        )
        summaries = _each("scanSummaryPerScanLevel", levels)
        return reply(name, {}, element("scanSummaryPerScanLevelList", {}, summaries))

    def ms1_bins(self, request: Message, name: str) -> Response:
        for size in ("retentionTimeBinSize", "mzBinSize"):
            if request.number(size, 1) != 1:
                raise bad_request(f"{size} can only be 1")
        if not (table := self._table(request)):
            raise HTTPException(404, f"no file has this {_KEY}")
        # Not a Content-Encoding: the clients unpack it themselves.
        return Response(table.ms1_bins(), media_type="application/gzip")

    def _numbers(self, request: Message, name: str, wanted: pl.Expr) -> Response:
        if not (table := self._table(request)):
            return _key_not_found(name)
        numbers = table.scans.filter(wanted)["scan"].unique(maintain_order=True)
        items = (f"<scanNumber>{number}</scanNumber>" for number in numbers)
        return reply(name, {}, element("scanNumbers", {}, items))

    def _table(self, request: Message) -> ScanTable | None:
        return find_scans(self._home, request.required(_KEY), self._round)

    def _too_many(self, name: str) -> Response:
        return reply(name, {"tooManyScansToReturn": True, "maxScansToReturn": self._max_scans})


@dataclass(frozen=True)
class _Detail:
    """What a request wants of each scan."""

    with_peaks: bool
    with_ion_current: bool
    with_base_peak: bool
    with_empty_scans: bool
    cutoffs: tuple[float, float]
    ranges: list[tuple[float, float]]  # if there are any, a peak must also be in one of them

    @classmethod
    def of(cls, request: Message, *, with_peaks: bool = True) -> "_Detail":
        ranges = request.parts("m_Over_Z_Range_Filter")
        if len(ranges) > _MAX_MZ_RANGES:
            raise bad_request(f"more than {_MAX_MZ_RANGES} m/z ranges")
        return cls(
            with_peaks and not request.says_yes("excludeReturnScanPeakData"),
            request.says_yes("includeReturnScanLevelTotalIonCurrentData"),
            request.says_yes("returnScanPeakWithMaxIntensityIgnoringSanPeakFilters"),  # sic
            not request.says_yes("excludeScansWithoutPeaks"),
            _cutoffs(request),
            [_cutoffs(each) for each in ranges],
        )

    def select(self, peaks: PeakArrays) -> PeakArrays:
        mz, intensity = peaks
        keep = np.full(len(mz), not self.ranges)
        for low, high in self.ranges:
            keep |= (low <= mz) & (mz <= high)
        keep &= (self.cutoffs[0] <= mz) & (mz <= self.cutoffs[1])
        return mz[keep], intensity[keep]


def _cutoffs(request: Message) -> tuple[float, float]:
    return request.number("mzLowCutoff", -math.inf), request.number("mzHighCutoff", math.inf)


def _of_levels(request: Message) -> pl.Expr:
    included, excluded = map(request.integers, ("scanLevelToInclude", "scanLevelToExclude"))
    level = pl.col("level").cast(pl.Int64)
    return (level.is_in(included) | (not included)) & ~level.is_in(excluded)


def _in_time_range(request: Message) -> pl.Expr:
    # Clients hold times in single precision, and expect a scan's own time to find it.
    start, end = (
        pl.lit(request.number(name)).cast(pl.Float32)
        for name in ("retentionTimeStart", "retentionTimeEnd")
    )
    in_range = pl.col("retention_time").cast(pl.Float32).is_between(start, end)
    if request.text("scanLevel"):
        return in_range & (pl.col("level") == request.number("scanLevel"))
    return in_range


def _lineage(table: ScanTable, number: int, generations: float) -> Iterator[int]:
    """The rows of a scan and its ancestors. It ends, because a parent has a lower level."""
    for row in table.rows_of(number):
        yield row
        if generations and (parent := table.scans.item(row, "parent_scan")) is not None:
            yield from _lineage(table, parent, generations - 1)


def _key_not_found(name: str) -> Response:
    return reply(name, {}, text_elements({"status_scanFileAPIKeyNotFound": "YES"}))


def _each(tag: str, rows: pl.DataFrame) -> Iterable[str]:
    return chain.from_iterable(element(tag, row) for row in rows.iter_rows(named=True))


def _scans(table: ScanTable, scans: pl.DataFrame, detail: _Detail) -> Iterator[str]:
    elements = (_scan(table, scan, detail) for scan in scans.iter_rows(named=True))
    return element("scans", {}, chain.from_iterable(elements))


def _scan(table: ScanTable, scan: dict[str, Any], detail: _Detail) -> Iterable[str]:
    attributes = {
        "level": scan["level"],
        "scanNumber": scan["scan"],
        "retentionTime": scan["retention_time"],
        "isCentroid": int(scan["is_centroid"]),
    }
    if scan["level"] > 1:
        parent = scan["parent_scan"]
        attributes["parentScanNumber"] = _NO_PARENT if parent is None else parent
        attributes["precursorCharge"] = scan["charge"] or 0
        attributes["precursor_M_Over_Z"] = scan["precursor_mz"]
    if detail.with_ion_current:
        attributes["totalIonCurrent_ForScan"] = table.ion_currents[scan["row"]]
    if not detail.with_peaks:
        return element("scan", attributes)
    mz, intensity = table.peaks(scan)
    selected = detail.select((mz, intensity))
    if not (len(selected[0]) or detail.with_empty_scans):
        return ()
    content = element("peaks", {}, _peaks("peak", selected))
    if detail.with_base_peak and len(mz):
        top = [intensity.argmax()]
        content = chain(
            content, _peaks("peak_WithMaxIntensityInAllOfScan", (mz[top], intensity[top]))
        )
    return element("scan", attributes, content)


def _peaks(tag: str, peaks: PeakArrays) -> Iterator[str]:
    """Each number has the fewest digits that read back as the same value."""
    for start in range(0, len(peaks[0]), _PEAKS_AT_ONCE):
        mz, intensity = (values[start : start + _PEAKS_AT_ONCE] for values in peaks)
        texts = zip(
            *(pl.Series(each).cast(pl.String).to_list() for each in (mz, intensity)), strict=True
        )
        yield "".join(f'<{tag} mz="{x}" intensity="{y}"/>' for x, y in texts)
