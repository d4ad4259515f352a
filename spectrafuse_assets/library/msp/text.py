"""The text of MSP entries, with every number as Python's `repr` writes its value as a double."""

from functools import cache
from uuid import NAMESPACE_URL

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.identifiers import uuid5
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.text_columns import Texts, text_bytes, words_at_each_byte
from spectrafuse_assets.jit import kernel
from spectrafuse_assets.store.partition import Kind, Partition

u64 = np.uint64

# The metadata columns that an entry's header shows.
HEADER_COLUMNS = {
    Kind.IDENTIFIED: ["peptidoform", "precursor_mz", "member_count", "best_pep"],
    Kind.NOID: ["cluster_id", "precursor_mz", "member_count", "cluster_quality_ratio"],
}

# The kernel writes values in this range, where 64 bits are exact. Polars writes the others.
_LOW, _HIGH = 1.0, 1e8
_LOW_BITS, _HIGH_BITS = np.array([_LOW, _HIGH], np.float32).view(np.uint32).astype(np.uint64)
_MAX_NUMBER_BYTES = 25
_ZEROS = u64(0x3030303030303030)
_LINE_BREAKS = r"[\p{Cc}\u{2028}\u{2029}]"


def msp_ids(representative_usis: pl.Series) -> pl.Series:
    """The `clusterID` of identified entries."""
    return uuid5(NAMESPACE_URL, representative_usis)


def _repr(values: pl.Expr) -> pl.Expr:
    """Null is `nan`. Polars finds the same digits as Python, but places exponents otherwise."""
    text = values.cast(pl.Float64).fill_nan(None).cast(pl.String).fill_null("nan")
    text = text.str.replace(r"^(-?)0\.0000([1-9])([0-9]*)$", "${1}${2}.${3}e-05")
    return text.str.replace(".e", "e", literal=True).str.replace(r"e-([0-9])$", "e-0${1}")


def headers(clusters: pl.DataFrame, partition: Partition, peak_counts: NDArray[np.int64]) -> Texts:
    """`clusters` has the HEADER_COLUMNS and, with identifications, `representative_usi`."""
    name_column, *_, score_column = HEADER_COLUMNS[partition.kind]
    name = pl.col(name_column).fill_null("").str.replace_all(_LINE_BREAKS, " ")
    cluster_id, score_name = name, "qualityRatio"
    if partition.kind is Kind.IDENTIFIED:
        # An adopted DB leaves the charge out of some names, and an entry has it nowhere else.
        name = name.str.strip_suffix(f"/{partition.charge}") + f"/{partition.charge}"
        cluster_id, score_name = pl.lit(msp_ids(clusters["representative_usi"])), "PEP"
    header = pl.format(
        f"Name: {{}}\nMW: {{}}\nComment: clusterID={{}} Nreps={{}} {score_name}={{}}\n"
        "Num peaks: {}\n",
        name,
        _repr(pl.col("precursor_mz")),
        cluster_id,
        pl.col("member_count").fill_null(0),
        _repr(pl.col(score_column)),
        pl.lit(pl.Series(peak_counts)),
    )
    return text_bytes(clusters.select(header).to_series())


def entries(heads: Texts, peaks: Peaks) -> Texts:
    """Each header, then its peaks, then two blank lines. The offsets need not start at 0."""
    first, last = peaks.offsets[0], peaks.offsets[-1]
    mz, intensity = peaks.mz[first:last], peaks.intensity[first:last]
    others = Texts(np.zeros(0, np.uint8), np.zeros(1, np.int64))
    if not (_all_in_range(mz) and _all_in_range(intensity)):
        values = np.column_stack([mz, intensity]).ravel()
        outside = pl.Series(values[~((values >= _LOW) & (values < _HIGH))])
        others = text_bytes(pl.select(_repr(pl.lit(outside))).to_series())
    size = heads.offsets[-1] - heads.offsets[0] + 2 * len(heads.offsets)
    # With room for the kernel's last eight-byte store.
    text = np.empty(size + 2 * _MAX_NUMBER_BYTES * len(mz) + 8, np.uint8)
    offsets = np.zeros(len(heads.offsets), np.int64)
    bits = peaks.mz.view(np.uint32), peaks.intensity.view(np.uint32)
    words = words_at_each_byte(text)
    _write_entries(*heads, peaks.offsets, *bits, *others, _scales(), text, words, offsets)
    return Texts(text, offsets)


def _all_in_range(values: NDArray[np.float32]) -> bool:
    return bool(values.min(initial=_LOW) >= _LOW and values.max(initial=_LOW) < _HIGH)


@cache
def _scales() -> NDArray[np.uint64]:
    """How to get 17 digits of a float32: a row for each exponent, below and above a power of ten.

    A row holds the mantissa at which the next power of ten starts, the digits before the point, a
    factor and a shift that turn the mantissa into 17 digits, the weight of the units digit among
    those, and the factor that pads the fraction to 16 digits.
    """
    rows = []
    for exponent in range(int(np.log2(_HIGH)) + 1):
        fewest = len(str(1 << exponent))
        boundary = -(-(10**fewest << 23) >> exponent)
        for digits in (fewest, fewest + 1):
            places = 17 - digits
            shift = 23 - exponent - places
            factor = 5**places << max(0, -shift)
            rows.append([boundary, digits, factor, max(0, shift), 10**places, 10 ** (digits - 1)])
    return np.array(rows, np.uint64)


@kernel()
def _eight_digits(number: np.uint64) -> np.uint64:
    """One digit a byte, the first in the lowest. Each step splits all parts at once."""
    high = number // u64(10_000)
    parts = high | (number - high * u64(10_000)) << u64(32)
    high = parts * u64(10_486) >> u64(20) & u64(0x0000007F0000007F)
    parts = high | (parts - high * u64(100)) << u64(16)
    high = parts * u64(103) >> u64(10) & u64(0x000F000F000F000F)
    return high | (parts - high * u64(10)) << u64(8)


@kernel()
def _without_last_zeros(digits: np.uint64) -> np.uint64:
    """How many of the eight digits are left."""
    marks = digits + u64(0x7F7F7F7F7F7F7F7F) & u64(0x8080808080808080)
    marks |= marks >> u64(8)
    marks |= marks >> u64(16)
    marks |= marks >> u64(32)
    return (marks >> u64(7)) * u64(0x0101010101010101) >> u64(56)


@kernel()
def _rounded(exact: np.uint64, shift: np.uint64, unit: np.uint64) -> np.uint64:
    """`exact / 2**shift` to the nearest multiple of `unit`, ties to even."""
    count = (exact >> shift) // unit
    twice_rest = exact - (count * unit << shift) << u64(1)
    return (count + u64(twice_rest + (count & u64(1)) > unit << shift)) * unit


@kernel()
def _write_entries(
    heads: NDArray[np.uint8],
    head_offsets: NDArray[np.int64],
    peak_offsets: NDArray[np.int64],
    mz_bits: NDArray[np.uint32],
    intensity_bits: NDArray[np.uint32],
    others: NDArray[np.uint8],
    other_offsets: NDArray[np.int64],
    scales: NDArray[np.uint64],
    text: NDArray[np.uint8],
    words: NDArray[np.uint64],
    offsets: NDArray[np.int64],
) -> None:
    """The shortest digits that read back as the same double are the nearest of 15, 16 or 17.

    The float32 nearest 115.0507 is 115.05069732666015625. Doubles are 1.4e-14 apart there, and
    115.0506973266602 misses by more than half of that, so it takes 115.05069732666016.
    """
    one, at, other = u64(1), u64(0), 0
    for entry in range(len(offsets) - 1):
        for i in range(head_offsets[entry], head_offsets[entry + 1]):
            text[at] = heads[i]
            at += one
        for i in range(2 * peak_offsets[entry], 2 * peak_offsets[entry + 1]):
            bits = u64(intensity_bits[u64(i >> 1)] if i & 1 else mz_bits[u64(i >> 1)])
            if _LOW_BITS <= bits < _HIGH_BITS:
                mantissa = bits & u64(0x7FFFFF) | u64(0x800000)
                exponent = bits - _LOW_BITS >> u64(23)
                row = u64(2) * exponent + u64(mantissa >= scales[u64(2) * exponent, 0])
                length, factor, shift = scales[row, 1], scales[row, 2], scales[row, 3]
                # A double has 29 more bits, so half its gap is 2**-30 of the mantissa's step.
                exact, half_gap = mantissa * factor, factor >> u64(30)
                digits = _rounded(exact, shift, one)
                for unit in (u64(10), u64(100)):
                    shorter = _rounded(exact, shift, unit)
                    is_close = (shorter << shift) + half_gap - exact <= half_gap << one
                    digits = shorter if is_close else digits

                whole = mantissa << exponent >> u64(23)
                words[at] = (_eight_digits(whole) | _ZEROS) >> u64(64) - u64(8) * length
                at += length
                text[at] = 46  # "."
                fraction = (digits - whole * scales[row, 4]) * scales[row, 5]
                early = fraction // u64(100_000_000)
                late = _eight_digits(fraction - early * u64(100_000_000))
                early = _eight_digits(early)
                words[at + one], words[at + u64(9)] = early | _ZEROS, late | _ZEROS
                at += _without_last_zeros(late if late else early | one) + u64(9 if late else 1)
            else:
                for j in range(other_offsets[other], other_offsets[other + 1]):
                    text[at] = others[j]
                    at += one
                other += 1
            text[at] = 10 if i & 1 else 32  # a line break or a space
            at += one
        text[at] = text[at + one] = 10
        at += u64(2)
        offsets[entry + 1] = at
