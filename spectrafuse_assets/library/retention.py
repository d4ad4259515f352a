"""Retention times of all runs on one scale, aligned by the peptides that the runs share."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.library.spellings import peptide_of_member
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot

Floats = NDArray[np.float64]

# With fewer shared peptides, one false identification would bend a run's whole curve.
MIN_SHARED_PEPTIDES = 10
_PEPTIDES_PER_KNOT = 15
_MAX_KNOTS = 40


class RetentionScale(NamedTuple):
    times: pl.DataFrame  # `peptide`, a hash of the peptidoform, and its `irt`
    unlinked_runs: int  # runs that share too few peptides with the others to be aligned


def retention_scale(snapshot: Snapshot) -> RetentionScale:
    """From every identified member, so that the scale does not depend on an export's filters."""
    observed = [
        view.members()
        .select(
            run=pl.struct("project_accession", "reference_file_name").hash(),
            peptide=peptide_of_member(view),
            time="retention_time",
        )
        .filter(pl.col("time").is_finite() & (pl.col("time") > 0))
        .collect(engine="streaming")
        for view in snapshot.views(Kind.IDENTIFIED)
    ]
    return align(pl.concat(observed))


def align(observed: pl.DataFrame) -> RetentionScale:
    """`observed` has a `run`, a `peptide` and a `time` in each row.

    The run with the most peptides sets the scale. The others follow, those that share most with
    it first, and each hands its new peptides on, so that runs can be linked through others.
    """
    table = (
        observed.group_by("run", "peptide")
        .agg(pl.col("time").median())
        .with_columns(size=pl.len().over("run"), total=pl.col("time").sort().sum().over("run"))
        # The total breaks ties by the data, where a run's hash could differ between releases.
        .sort("size", "total", "run", "peptide", descending=True)
    )
    run = table["run"].rle_id().to_numpy().astype(np.intp)
    peptide = table["peptide"].rank("dense").to_numpy().astype(np.intp) - 1
    time = table["time"].to_numpy()
    starts = np.append(np.flatnonzero(np.diff(run, prepend=-1)), len(run))

    scale = np.full(peptide.max(initial=-1) + 1, np.nan)
    aligned = np.empty(len(run))
    pending = np.ones(len(starts) - 1, bool)
    seeds = 0
    while pending.any():
        shared = np.bincount(run, ~np.isnan(scale[peptide])) * pending
        enough = max(MIN_SHARED_PEPTIDES, shared.max() / 2)
        wave = np.flatnonzero(shared >= enough)
        linked = len(wave) > 0
        if not linked:
            wave, seeds = np.flatnonzero(pending)[:1], seeds + 1
        for each in wave:
            rows = slice(starts[each], starts[each + 1])
            known = scale[peptide[rows]]
            aligned[rows] = _follow(time[rows], known) if linked else _spread(time[rows])
            scale[peptide[rows]] = np.where(np.isnan(known), aligned[rows], known)
        pending[wave] = False

    times = table.select("peptide", irt=pl.Series(aligned)).group_by("peptide").median()
    return RetentionScale(times, max(seeds - 1, 0))


def _spread(time: Floats) -> Floats:
    """0 at the run's 1st percentile and 100 at its 99th."""
    first, last = np.percentile(time, [1, 99])
    return 100 * (time - first) / (last - first) if last > first else np.full(len(time), 50.0)


def _follow(time: Floats, known: Floats) -> Floats:
    """A rising curve through the medians of the shared peptides, which ignore the false ones."""
    anchors = np.flatnonzero(~np.isnan(known))
    anchors = anchors[np.lexsort((known[anchors], time[anchors]))]
    knots = np.array_split(anchors, np.clip(len(anchors) // _PEPTIDES_PER_KNOT, 2, _MAX_KNOTS))
    x = np.array([np.median(time[rows]) for rows in knots])
    y = np.sort([np.median(known[rows]) for rows in knots])
    # Beyond the outer knots the curve goes straight on, at the slope of that end's quarter.
    reach = max(1, len(knots) // 4)
    before = np.minimum(time - x[0], 0) * _slope(x, y, 0, reach)
    after = np.maximum(time - x[-1], 0) * _slope(x, y, -1 - reach, -1)
    return np.interp(time, x, y) + before + after


def _slope(x: Floats, y: Floats, first: int, last: int) -> float:
    return (y[last] - y[first]) / (x[last] - x[first]) if x[last] > x[first] else 0.0
