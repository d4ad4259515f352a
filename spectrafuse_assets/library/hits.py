"""The library entry that each query matches: by p-value, or by target-decoy competition."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from spectrafuse_assets import progress
from spectrafuse_assets.clustering.matching import best_matches
from spectrafuse_assets.formats.mass_fit import fits
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.library.options import SearchOptions
from spectrafuse_assets.library.target_decoy import (
    TargetDecoySearch,
    isotope_tries,
    least_matches,
    monoisotopic_mz,
)
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store.view import PartitionView

HIT = pl.Schema(
    {
        "log10_p": pl.Float32(),
        "isotope_error": pl.Int8(),
        "precursor_error_ppm": pl.Float64(),
        "cluster_id": pl.String(),
        "peptidoform": pl.String(),
        "species": pl.String(),
        "instrument": pl.String(),
        "member_count": pl.Int32(),
        "best_pep": pl.Float64(),
        "misfit": pl.Boolean(),
    }
)
OF_FDR = pl.Schema({"score": pl.Float64(), "qvalue": pl.Float64()})


def match(
    batches: Iterable[tuple[pl.DataFrame, Peaks | None]],
    library: list[PartitionView],
    options: SearchOptions,
) -> tuple[pl.DataFrame, list[str]]:
    """The queries, each with the columns of its hit in place of its bins, or nulls; warnings."""
    chosen = None
    warnings: list[str] = []
    if options.fdr is None:
        queries = pl.concat(frame for frame, _ in batches).with_row_index("query")
    else:
        queries, chosen, warnings = _within_fdr(batches, library, options, options.fdr)
    hits = [pl.DataFrame(schema={"query": queries["query"].dtype, **HIT})]
    asked = queries if chosen is None else queries.join(chosen, "query")
    with progress.track("Searching", len(asked)) as advance:
        for (charge,), group in asked.group_by("charge"):
            if entries := [
                view.representatives().select(
                    "cluster_row",
                    "bins",
                    library_mz="precursor_mz",
                    partition=pl.lit(position, pl.Int32),
                )
                for position, view in enumerate(library)
                if view.partition.charge == charge
            ]:
                choose = _by_p_value if chosen is None else _with_p_value
                hits += _described(
                    choose(group, pl.concat(entries), charge, options), library, charge
                )
            advance(len(group))
    results = queries.drop("bins").join(pl.concat(hits), "query", "left")
    if chosen is not None:
        results = results.join(chosen.select("query", *OF_FDR), "query", "left")
    if misfits := results["misfit"].sum():
        warnings.append(
            f"{misfits:,} matches are to entries whose precursor does not fit their peptide; "
            "the column `misfit` marks them."
        )
    return results.sort("query").drop("query"), warnings


def _within_fdr(
    batches: Iterable[tuple[pl.DataFrame, Peaks | None]],
    library: list[PartitionView],
    options: SearchOptions,
    fdr: float,
) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """The numbered queries, the hits that pass, and warnings."""
    seen: list[pl.DataFrame] = []

    def with_peaks() -> Iterator[pl.DataFrame]:
        count = 0
        for frame, peaks in batches:
            assert peaks is not None
            seen.append(frame.with_row_index("query", count))
            count += len(frame)
            mz, intensity = map(pl.Series, peaks.to_arrow())
            yield seen[-1].select("query", "charge", "precursor_mz", mz=mz, intensity=intensity)

    hits = TargetDecoySearch(library, options, fdr).hits(with_peaks())
    passed = hits.filter(pl.col("qvalue") <= fdr).with_columns(pl.col("score").round(4))
    if len(passed):
        return pl.concat(seen), passed, []
    lowest = f"the lowest q-value is {hits['qvalue'][0]:.2g}" if len(hits) else "there are none"
    warning = (
        f"too few matches for an FDR of {fdr:g}, which takes {least_matches(fdr):,} that outscore "
        f"the decoys; {lowest}. The library may be too small or of another sample, or the spectra "
        "too few. Ion-trap spectra need a wider --fragment-tolerance-ppm."
    )
    return pl.concat(seen), passed, [warning]


def _by_p_value(
    queries: pl.DataFrame, entries: pl.DataFrame, charge: int, options: SearchOptions
) -> pl.DataFrame:
    tries = isotope_tries(queries.select("query", "precursor_mz", "bins"), charge, options)
    rows, log10_p = _p_values(tries, entries, charge, options)
    accepted = log10_p <= -options.threshold
    return (
        tries.filter(accepted)
        .drop("bins")
        .hstack(entries.drop("bins")[rows[accepted]])
        .with_columns(log10_p=log10_p[accepted].round(4))
        .sort("log10_p", "isotope_error")
        .unique("query", keep="first")
    )


def _with_p_value(
    hits: pl.DataFrame, entries: pl.DataFrame, charge: int, options: SearchOptions
) -> pl.DataFrame:
    """For hits that have their entry already."""
    hits = hits.join(entries.drop("bins").with_row_index("row"), ["partition", "cluster_row"])
    # The hit is within reach of the peptide's m/z, but need not be of the entry's measured one.
    reach = 1 + 0.99 * options.precursor_tolerance_ppm / 1e6
    mz = monoisotopic_mz(charge).clip(pl.col("library_mz") / reach, pl.col("library_mz") * reach)
    only = hits["row"].cast(pl.Int64).to_numpy()
    _, log10_p = _p_values(hits.with_columns(mz=mz), entries, charge, options, only)
    return hits.with_columns(log10_p=log10_p.round(4))


def _p_values(
    tries: pl.DataFrame,
    entries: pl.DataFrame,
    charge: int,
    options: SearchOptions,
    only: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    return best_matches(
        *_arrays(tries.select("mz", "bins")),
        *_arrays(entries.select("library_mz", "bins")),
        charge,
        options.precursor_tolerance_ppm,
        options.threads or available_cores(),
        only,
    )


def _arrays(spectra: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    mz, bins = spectra.get_columns()
    return mz.cast(pl.Float32).to_numpy(writable=True), bins.to_numpy(writable=True)


def _described(
    hits: pl.DataFrame, library: list[PartitionView], charge: int
) -> Iterator[pl.DataFrame]:
    error = (monoisotopic_mz(charge) / pl.col("library_mz") - 1) * 1e6
    hits = hits.select(
        "query",
        "partition",
        "cluster_row",
        "log10_p",
        "isotope_error",
        precursor_error_ppm=error.round(2),
    )
    for (position,), group in hits.group_by("partition"):
        rows = group["cluster_row"].unique().sort()
        entries = library[position].take_clusters(rows)
        peptidoforms = normalise(entries["peptidoform"])
        fit = fits(peptidoforms, entries["precursor_mz"], entries["charge"])
        entries = entries.with_columns(peptidoforms, misfit=~fit.fill_null(True))
        yield group.join(entries, "cluster_row").select("query", *HIT).cast(HIT)
