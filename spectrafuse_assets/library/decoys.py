"""Decoys: a peptide with its inner residues reversed, and its b and y peaks moved to suit."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.fragments import annotate, reordered_mz
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptides import Peptides

# Residues that stay at the N and at the C terminus. A wrong match mostly shares its ends with
# the true peptide, and a short one differs by a swap, so a plain reversal is too easy to beat.
KEPT_ENDS = ((1, 1), (1, 2), (2, 1), (2, 2))
DECOY_PREFIX = "DECOY_"
# Less is rounding, or K against Q.
_LEAST_SHIFT_MZ = 0.1


def inner_reversal(peptides: Peptides, head: int, tail: int) -> NDArray[np.int64]:
    """An order of `peptides.residues`."""
    offsets = peptides.residues[1]
    lengths = np.diff(offsets)
    first, last = (
        np.repeat(offsets[:-1] + head, lengths),
        np.repeat(offsets[1:] - 1 - tail, lengths),
    )
    place = np.arange(offsets[-1])
    return np.where((place >= first) & (place <= last), first + last - place, place)


def sequence_keys(peptides: Peptides) -> pl.Series:
    """Equal where the residues are, with I read as L."""
    return peptides.sequences.str.replace_all("I", "L", literal=True).hash()


def with_decoys(entries: pl.DataFrame, targets: pl.Series, tolerance_ppm: float) -> pl.DataFrame:
    """Each entry followed by its decoy, which is the first of `KEPT_ENDS` that can serve.

    That one moves a peak, and is none of the sorted `sequence_keys` in `targets`.
    """
    entries = entries.with_row_index("place")
    parts, waiting = [entries], entries
    for ends in KEPT_ENDS:
        decoys, has_moved = _reversed(waiting, ends, tolerance_ppm)
        keys = sequence_keys(Peptides(decoys["peptidoform"]))
        is_target = targets.gather(targets.search_sorted(keys).clip(0, len(targets) - 1)) == keys
        serves = has_moved & ~is_target.to_numpy()
        parts.append(decoys.filter(serves))
        waiting = waiting.filter(~serves)
        if waiting.is_empty():
            break
    return pl.concat(parts).sort("place", "is_decoy").drop("place")


def _reversed(
    entries: pl.DataFrame, ends: tuple[int, int], tolerance_ppm: float
) -> tuple[pl.DataFrame, NDArray[np.bool_]]:
    peptides = Peptides(entries["peptidoform"])
    ions, order = annotate(entries, peptides, tolerance_ppm), inner_reversal(peptides, *ends)
    entry, old = ions["entry"].to_numpy(), ions["mz"].to_numpy()
    new = reordered_mz(ions, peptides, order)
    has_moved = np.bincount(entry, np.abs(new - old) > _LEAST_SHIFT_MZ, len(entries)) > 0

    peaks = Peaks.from_arrow(entries["mz"].to_arrow(), entries["intensity"].to_arrow())
    mz = peaks.mz.copy()
    # A peak keeps its mass error, so that no engine can tell a decoy by its exactness.
    mz[peaks.offsets[entry] + ions["peak"].to_numpy()] *= new / old
    rising = np.argsort(
        np.repeat(np.arange(len(entries)) << 32, peaks.lengths) | mz.view(np.int32), kind="stable"
    )
    moved = Peaks(peaks.offsets, mz[rising], peaks.intensity[rising]).to_arrow()
    decoys = entries.with_columns(
        peptides.reordered(order),
        (DECOY_PREFIX + pl.col("cluster_id")).alias("cluster_id"),
        (DECOY_PREFIX + pl.col("proteins").str.replace_all(";", f";{DECOY_PREFIX}")).alias(
            "proteins"
        ),
        mz=pl.Series(moved[0]),
        intensity=pl.Series(moved[1]),
        cluster_ids=pl.lit(None, pl.String),
        is_decoy=True,
    )
    return decoys, has_moved
