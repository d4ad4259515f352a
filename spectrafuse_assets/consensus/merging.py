"""`bin` and `average`: the two methods that merge the peaks of a cluster's members.

Both leave a singleton, and a cluster of which no peak survives, without peaks.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.jit import kernel
from spectrafuse_assets.settings import ConsensusSettings


def bin_members(peaks: Peaks, groups: NDArray[np.int64], settings: ConsensusSettings) -> Peaks:
    options = (settings.min_mz, settings.max_mz, settings.bin_size, settings.edge_case_threshold)
    return _merge(_bin, peaks, groups, settings.peak_quorum, *map(float, options))


def average_members(peaks: Peaks, groups: NDArray[np.int64], settings: ConsensusSettings) -> Peaks:
    options = (float(settings.diff_thresh), 0.0, float(settings.dyn_range))
    weighted = settings.msms_avg == "weighted"
    return _merge(_average, peaks, groups, settings.min_fraction, *options, weighted)


def average_in_ppm(peaks: Peaks, groups: NDArray[np.int64], ppm: float, share: float) -> Peaks:
    """`average`, split at gaps of `ppm`, and so that no group is over twice that wide."""
    return _merge(_average, peaks, groups, share, 0.0, ppm / 1e6, np.inf, True)


def _merge(
    method: Callable[..., None],
    peaks: Peaks,
    groups: NDArray[np.int64],
    share: float,
    *options: float,
) -> Peaks:
    """Pool each cluster's peaks in order of m/z, then let `method` reduce them in place."""
    sizes = np.diff(groups)
    pool = Peaks(np.zeros_like(groups), np.empty_like(peaks.mz), np.empty_like(peaks.intensity))
    member = np.empty(len(peaks.mz), np.uint8)
    _pool(*peaks, groups, *pool, member)
    # Rounded, so that 0.3 of ten members is three whatever the product's last bit is.
    quorum = np.ceil(np.round(share * sizes, 9)).astype(np.int64)
    offsets = np.zeros_like(groups)
    method(*pool, member, sizes, quorum, offsets, *options)
    return Peaks(offsets, pool.mz[: offsets[-1]], pool.intensity[: offsets[-1]])


@kernel()
def _pool(
    offsets: NDArray[np.int64],
    mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    groups: NDArray[np.int64],
    pool_offsets: NDArray[np.int64],
    pool_mz: NDArray[np.float32],
    pool_intensity: NDArray[np.float32],
    pool_member: NDArray[np.uint8],
) -> None:
    end = 0
    for cluster in range(len(groups) - 1):
        start, first, last = end, groups[cluster], groups[cluster + 1]
        for spectrum in range(first, last if last - first > 1 else first):
            # Merging from the back needs no second buffer.
            old = end - 1
            end += offsets[spectrum + 1] - offsets[spectrum]
            to = end - 1
            for peak in range(offsets[spectrum + 1] - 1, offsets[spectrum] - 1, -1):
                while old >= start and pool_mz[old] > mz[peak]:
                    pool_mz[to], pool_intensity[to] = pool_mz[old], pool_intensity[old]
                    pool_member[to] = pool_member[old]
                    old, to = old - 1, to - 1
                pool_mz[to], pool_intensity[to] = mz[peak], intensity[peak]
                pool_member[to] = spectrum - first
                to -= 1
        pool_offsets[cluster + 1] = end


@kernel()
def _strongest_of_each_member(
    mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    member: NDArray[np.uint8],
    start: int,
    end: int,
    strongest: NDArray[np.int64],
) -> tuple[int, float, float]:
    """How many members have a peak in `start:end`, and the mean m/z and intensity of those."""
    for peak in range(start, end):
        strongest[member[peak]] = peak
    for peak in range(end - 1, start - 1, -1):
        if intensity[peak] >= intensity[strongest[member[peak]]]:
            strongest[member[peak]] = peak
    count, mz_sum, intensity_sum = 0, 0.0, 0.0
    for peak in range(start, end):
        if strongest[member[peak]] == peak:
            count += 1
            mz_sum += np.float64(mz[peak])
            intensity_sum += np.float64(intensity[peak])
    return count, mz_sum / count, intensity_sum / count


@kernel()
def _bin(
    pool_offsets: NDArray[np.int64],
    mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    member: NDArray[np.uint8],
    sizes: NDArray[np.int64],
    quorum: NDArray[np.int64],
    offsets: NDArray[np.int64],
    min_mz: float,
    max_mz: float,
    bin_size: float,
    edge_case_threshold: float,
) -> None:
    strongest = np.empty(256, np.int64)
    kept = 0
    for cluster in range(len(sizes)):
        start, stop = pool_offsets[cluster], pool_offsets[cluster + 1]
        while start < stop and mz[start] < min_mz:
            start += 1
        while start < stop and mz[stop - 1] > max_mz:
            stop -= 1
        # The joined bins so far are `joined:start`; `held` is what they would give.
        joined, held, previous_mz = start, (0, 0.0, 0.0), -np.inf
        while joined < stop:
            end, found = start, (0, np.inf, 0.0)
            if start < stop:
                index, end = np.floor((mz[start] - min_mz) / bin_size), start + 1
                while end < stop and np.floor((mz[end] - min_mz) / bin_size) == index:
                    end += 1
                found = (1, np.float64(mz[start]), np.float64(intensity[start]))
                if end - start > 1:
                    found = _strongest_of_each_member(mz, intensity, member, start, end, strongest)
            if found[1] - previous_mz < edge_case_threshold * bin_size:
                held = _strongest_of_each_member(mz, intensity, member, joined, end, strongest)
            else:
                if joined < start and held[0] >= quorum[cluster]:
                    mz[kept], intensity[kept] = held[1], held[2]
                    kept += 1
                joined, held = start, found
            start, previous_mz = end, found[1]
        offsets[cluster + 1] = kept


@kernel()
def _average(
    pool_offsets: NDArray[np.int64],
    mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    member: NDArray[np.uint8],
    sizes: NDArray[np.int64],
    quorum: NDArray[np.int64],
    offsets: NDArray[np.int64],
    diff_thresh: float,
    relative_thresh: float,
    dyn_range: float,
    weighted: bool,
) -> None:
    for cluster in range(len(sizes)):
        stop, kept, highest = pool_offsets[cluster + 1], offsets[cluster], 0.0
        members = holders = count = 0
        mz_sum = weighted_sum = total = 0.0
        limit = np.inf
        for peak in range(pool_offsets[cluster], stop):
            gap = diff_thresh + relative_thresh * mz[peak]
            if count == 0 and relative_thresh:
                limit = mz[peak] + 2 * gap
            holders += (members >> member[peak] & 1) == 0
            members |= 1 << member[peak]
            count += 1
            mz_sum += np.float64(mz[peak])
            weighted_sum += np.float64(mz[peak]) * intensity[peak]
            total += np.float64(intensity[peak])
            following = np.float64(mz[peak + 1]) if peak + 1 < stop else np.inf
            if following - mz[peak] >= gap or following > limit:
                if holders >= quorum[cluster]:
                    mz[kept] = weighted_sum / total if weighted and total > 0 else mz_sum / count
                    intensity[kept] = total / sizes[cluster]
                    highest = max(highest, np.float64(intensity[kept]))
                    kept += 1
                members = holders = count = 0
                mz_sum = weighted_sum = total = 0.0
        end = offsets[cluster]
        for peak in range(offsets[cluster], kept):
            if intensity[peak] >= highest / dyn_range:
                mz[end], intensity[end] = mz[peak], intensity[peak]
                end += 1
        offsets[cluster + 1] = end
