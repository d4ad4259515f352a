"""From rows as read to spectra that can be clustered. Every other row gets a reason."""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.clustering.binning import MIN_BINS, bin_peaks
from spectrafuse_assets.formats.fixed_modifications import complete
from spectrafuse_assets.formats.masses import ISOTOPE_SPACING
from spectrafuse_assets.formats.peaks import (
    MAX_PEAKS_PER_SPECTRUM,
    Peaks,
    flat_values,
    list_lengths,
    offsets_of,
)
from spectrafuse_assets.formats.rejects import Reason as Reason
from spectrafuse_assets.formats.schemas import MAX_POSSIBLE_CHARGE

# A larger or a fractional offset is a mass shift, as in an open search, and must stay.
_MAX_ISOTOPE_ERROR = 5
_MAX_ISOTOPE_RESIDUAL = 0.2
# The DB holds the charge as int8. No instrument reports a precursor near the m/z limit.
_MAX_CHARGE = 127
_MAX_PRECURSOR_MZ = 1e6
# How ProForma writes linked peptides.
_LINKS = ["//", "#XL", "#BRANCH", "[XLMOD:"]


class Screened(NamedTuple):
    kept: (
        pl.DataFrame
    )  # the reader's columns without the peaks, `corrected_mz`, and those of `complete`
    peaks: Peaks
    bins: NDArray[np.int16]
    rejects: pl.DataFrame  # run, scan, reason


def screen(
    batch: pa.RecordBatch,
    *,
    identified: bool,
    assume_charge: int | None,
    isotope_correction: bool,
    max_qvalue: float | None = None,
) -> Screened:
    """PSMs without a q-value pass, as all do without `max_qvalue`."""
    peaks, bad_peaks = tidy_peaks(batch["mz_array"], batch["intensity_array"])
    rows = pl.DataFrame(batch.drop_columns(["mz_array", "intensity_array"]))
    rows = rows.with_columns(pl.col(pl.Float64).fill_nan(None)).with_columns(
        pl.col("charge").fill_null(_assumed(assume_charge)),
        pl.coalesce("precursor_mz", "calculated_mz"),
    )
    if identified:
        rows = complete(rows, peaks)
    rows = rows.with_columns(
        corrected_mz=isotope_corrected() if isotope_correction else pl.col("precursor_mz")
    )
    bins = bin_peaks(
        peaks,
        rows["corrected_mz"].fill_null(0).cast(pl.Float32).to_numpy(writable=True),
        rows["charge"].fill_null(0).to_numpy(writable=True),
    )
    bad_values = (
        pl.lit(pl.Series(bad_peaks))
        | pl.col("scan").is_null()
        | pl.col("scan_id").is_null()
        | (pl.lit(identified) & (pl.col("peptidoform").fill_null("") == ""))
        | ~pl.col("charge").is_between(1, _MAX_CHARGE)
        | ~pl.col("corrected_mz").is_between(0, _MAX_PRECURSOR_MZ, closed="right")
    )
    no_charge = Reason.CHARGE_RULED_OUT if assume_charge else Reason.NO_CHARGE
    tests = {
        Reason.CROSS_LINK: pl.lit(identified) & pl.col("peptidoform").str.contains_any(_LINKS),
        Reason.QVALUE: _above(max_qvalue if identified else None),
        Reason.BAD_VALUES: bad_values,
        Reason.NO_PEAKS: pl.lit(pl.Series(peaks.lengths == 0)),
        no_charge: pl.col("charge").is_null(),
        Reason.NO_PRECURSOR: pl.col("precursor_mz").is_null(),
        Reason.FEW_BINS: pl.lit(pl.Series(bins[:, MIN_BINS - 1] == 0)),
    }
    reason = pl.coalesce(
        pl.when("is_decoy").then(pl.lit(Reason.DECOY.value)),
        "reject",
        *(pl.when(test).then(pl.lit(name.value)) for name, test in tests.items()),
    )
    verdicts = rows.select("run", "scan", reason=reason)
    keep = verdicts["reason"].is_null().to_numpy()
    if not keep.all():
        rows, peaks, bins = rows.filter(keep), _only(peaks, keep), bins[keep]
    return Screened(rows, peaks, bins, verdicts.drop_nulls("reason"))


def _only(peaks: Peaks, keep: NDArray[np.bool_]) -> Peaks:
    """Rejects are few, so the peaks between them are copied in long stretches."""
    ends = peaks.offsets[np.flatnonzero(np.diff(keep, prepend=False, append=False))].tolist()
    stretches = [slice(0, 0), *map(slice, ends[::2], ends[1::2])]
    offsets = offsets_of(peaks.lengths[keep])
    # Arrow's pool hands out memory that it has used before, which spares the page faults.
    mz, intensity = np.frombuffer(pa.allocate_buffer(8 * offsets[-1]), np.float32).reshape(2, -1)
    np.concatenate([peaks.mz[each] for each in stretches], out=mz)
    np.concatenate([peaks.intensity[each] for each in stretches], out=intensity)
    return Peaks(offsets, mz, intensity)


def _assumed(charge: int | None) -> pl.Expr:
    """Null where the file lists the possible charges, and this is none of them."""
    bit = 1 << charge if charge and charge <= MAX_POSSIBLE_CHARGE else 0
    is_possible = ((pl.col("possible_charges") & bit) != 0).fill_null(True)
    return pl.when(is_possible).then(pl.lit(charge, pl.Int16))


def _above(max_qvalue: float | None) -> pl.Expr:
    if max_qvalue is None:
        return pl.lit(False)
    # A q-value of 0.05 that was stored as float32 reads as a little more.
    return pl.col("global_qvalue") > max_qvalue * (1 + 1e-6)


def isotope_corrected() -> pl.Expr:
    observed, spacing = pl.col("precursor_mz"), ISOTOPE_SPACING / pl.col("charge").cast(pl.Float64)
    offset = (observed - pl.col("calculated_mz")) / spacing
    error = offset.round()
    is_isotope = (error.abs() <= _MAX_ISOTOPE_ERROR) & (
        (offset - error).abs() <= _MAX_ISOTOPE_RESIDUAL
    )
    return pl.when(is_isotope).then(observed - error * spacing).otherwise(observed)


def tidy_peaks(mz_array: pa.Array, intensity_array: pa.Array) -> tuple[Peaks, NDArray[np.bool_]]:
    """Sorted, without zero padding. Spectra with bad values are flagged and left empty."""
    lengths, intensity_lengths = list_lengths(mz_array), list_lengths(intensity_array)
    mz, intensity = _values(mz_array), _values(intensity_array)
    bad = (lengths != intensity_lengths) | (lengths > MAX_PEAKS_PER_SPECTRUM)
    if bad.any():
        mz, intensity = mz[np.repeat(~bad, lengths)], intensity[np.repeat(~bad, intensity_lengths)]
        lengths = np.where(bad, 0, lengths)

    if not (_all_positive(mz) and _all_positive(intensity)):
        spectrum = np.repeat(np.arange(len(lengths)), lengths)
        real = (intensity != 0) & (mz != 0)
        sound = (mz > 0) & (intensity > 0) & np.isfinite(mz) & np.isfinite(intensity)
        bad[spectrum[real & ~sound]] = True
        keep = real & ~bad[spectrum]
        mz, intensity = mz[keep], intensity[keep]
        lengths = np.bincount(spectrum[keep], minlength=len(lengths))

    offsets = offsets_of(lengths)
    descents = np.flatnonzero(mz[1:] < mz[:-1]) + 1
    if not np.isin(descents, offsets).all():
        # Positive floats sort as their bits do, so one integer key orders spectrum and m/z.
        spectrum = np.repeat(np.arange(len(lengths)) << 32, lengths)
        order = np.argsort(spectrum | mz.view(np.int32), kind="stable")
        mz, intensity = mz[order], intensity[order]
    return Peaks(offsets, mz, intensity), bad


def _values(column: pa.Array) -> NDArray[np.float32]:
    """Without a copy where it can be. Nothing writes to them, but kernels want to be able to."""
    values = (column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column).flatten()
    data = values.buffers()[1]
    if values.null_count or values.type != pa.float32() or not (data and data.is_mutable):
        return flat_values(column)
    return np.frombuffer(data, np.float32, len(values), 4 * values.offset)


def _all_positive(values: NDArray[np.float32]) -> bool:
    return not len(values) or bool(values.min() > 0 and values.max() < np.inf)
