"""`search --fdr`: each query's best entry by exact fragments, with a target-decoy q-value.

The queries are held a chunk at a time, and the library streams past them.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets import progress
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.mass_fit import fits, peptide_masses
from spectrafuse_assets.formats.masses import ISOTOPE_SPACING, PROTON
from spectrafuse_assets.formats.peaks import Peaks, offsets_of, spans
from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.library.fragment_score import fragments_of, prepared, score_pairs
from spectrafuse_assets.library.options import SearchOptions
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store.view import PartitionView

_CHUNK_PEAKS = 30_000_000
_BATCH_ENTRIES = 8192
_BATCH_PEPTIDES = 200_000
_BATCH_PAIRS = 2_000_000
# The precursor's error is weighed last, so a few candidates wait for it.
_SHORTLIST = 5
_SHORTLIST_AFTER_ROWS = 3_000_000

# The file's own mass error is taken from the queries that score this much, if there are enough.
_SURE_SCORE, _MIN_SURE_QUERIES = 2, 20
_WIDTH_IN_MADS, _LEAST_WIDTH_PPM = 3.5, 2
_PRECURSOR_EXPONENT = 0.4
_PER_ISOTOPE = 0.75

_CANDIDATE = pl.Schema(
    {
        "query": pl.UInt32(),
        "score": pl.Float64(),
        "is_decoy": pl.Boolean(),
        "isotope_error": pl.Int8(),
        "partition": pl.Int32(),
        "cluster_row": pl.Int32(),
        "ppm": pl.Float64(),
    }
)


class TargetDecoySearch:
    """Entries whose peptide has no known mass, or does not fit their precursor, take no part."""

    def __init__(self, library: list[PartitionView], options: SearchOptions, fdr: float) -> None:
        self._library, self._options = library, options
        self._entries = [_entries(view) for view in library]
        ions = sum(
            pl.concat(self._entries[place]["peptidoform"] for place in self._of(charge)).n_unique()
            for charge in {view.partition.charge for view in library}
        )
        if ions < least_matches(fdr):
            raise InputError(
                f"the library is too small to estimate an FDR of {fdr:g}: that takes at least "
                f"{least_matches(fdr):,} peptide ions that fit their precursor, and it has "
                f"{ions:,}. Add data, or search without --fdr."
            )

    def hits(self, batches: Iterable[pl.DataFrame]) -> pl.DataFrame:
        """The queries whose best candidate is no decoy, with `score`, `qvalue` and that entry.

        A batch has `query` numbers, `charge`, `precursor_mz`, and `mz` and `intensity` lists.
        """
        found = [pl.DataFrame(schema=_CANDIDATE)]
        for chunk in _chunks(batches):
            for (charge,), queries in chunk.group_by("charge"):
                found.append(self._shortlists(queries, charge))
        best = _best_first(_with_precursor_error(pl.concat(found)))
        best = best.unique("query", keep="first", maintain_order=True)
        qvalue = qvalues(best["score"].to_numpy(), best["is_decoy"].to_numpy())
        return best.with_columns(qvalue=qvalue).filter(~pl.col("is_decoy")).drop("is_decoy", "ppm")

    def _of(self, charge: int) -> list[int]:
        return [n for n, view in enumerate(self._library) if view.partition.charge == charge]

    def _shortlists(self, queries: pl.DataFrame, charge: int) -> pl.DataFrame:
        options, tolerance = self._options, self._options.fragment_tolerance_ppm
        # By precursor, so that an entry's queries are neighbours in memory.
        queries = queries.sort("precursor_mz")
        peaks = Peaks.from_arrow(queries["mz"].to_arrow(), queries["intensity"].to_arrow())
        spectra = prepared(peaks, tolerance)
        tries = isotope_tries(
            queries.select("query", "precursor_mz").with_row_index("spectrum"), charge, options
        ).sort("mz")
        tried_mz, spectrum = tries["mz"].to_numpy(), tries["spectrum"].to_numpy().astype(np.int64)
        reach = 1 + options.precursor_tolerance_ppm / 1e6

        def batches() -> Iterator[pl.DataFrame]:
            for place in self._of(charge):
                mz = self._entries[place]["calculated_mz"].to_numpy()
                first, end = np.searchsorted(tried_mz, [mz / reach, mz * reach])
                entries = self._entries[place].with_columns(
                    first=first, count=end - first, partition=place, charge=charge
                )
                for some in entries.filter(pl.col("count") > 0).iter_slices(_BATCH_ENTRIES):
                    lists = self._library[place].consensus(some["cluster_row"]).to_arrow()
                    some = some.with_columns(mz=pl.Series(lists[0]), intensity=pl.Series(lists[1]))
                    yield from (some[a:b] for a, b in spans(some["count"].to_numpy(), _BATCH_PAIRS))

        def candidates(entries: pl.DataFrame) -> pl.DataFrame:
            first, count = entries["first"].to_numpy(), entries["count"].to_numpy()
            entry, offsets = np.repeat(np.arange(len(entries)), count), offsets_of(count)
            tried = np.arange(len(entry)) + (first - offsets[:-1])[entry]
            fragments = fragments_of(entries, tolerance)
            score, is_decoy = score_pairs(fragments, spectra, offsets, spectrum[tried], tolerance)
            kept = score > 0
            return (
                entries.select("partition", "cluster_row", "calculated_mz")[entry[kept]]
                .hstack(tries[tried[kept]])
                .with_columns(score=score[kept], is_decoy=is_decoy[kept])
                .with_columns(ppm=(pl.col("mz") / pl.col("calculated_mz") - 1) * 1e6)
                .select(*_CANDIDATE)
                .cast(_CANDIDATE)
            )

        found = pl.DataFrame(schema=_CANDIDATE)
        with progress.track(f"Scoring charge {charge}") as advance:
            for some in thread_map(candidates, batches(), options.threads or available_cores()):
                found = found.vstack(some)
                if len(found) > _SHORTLIST_AFTER_ROWS + _SHORTLIST * len(queries):
                    found = _shortlisted(found)
                advance(len(some))
        return _shortlisted(found)


def least_matches(fdr: float) -> int:
    """With fewer, the estimate cannot get as low as `fdr`."""
    return math.ceil(round(1 / fdr, 9))


def isotope_tries(queries: pl.DataFrame, charge: int, options: SearchOptions) -> pl.DataFrame:
    """An instrument often picks the second isotope, where the library holds the first."""
    errors = pl.DataFrame({"isotope_error": range(options.max_isotope_error + 1)})
    return queries.join(errors, how="cross").with_columns(mz=monoisotopic_mz(charge))


def monoisotopic_mz(charge: int) -> pl.Expr:
    return pl.col("precursor_mz") - pl.col("isotope_error") * ISOTOPE_SPACING / charge


def qvalues(scores: NDArray[np.float64], is_decoy: NDArray[np.bool_]) -> NDArray[np.float64]:
    """For falling scores: the lowest (decoys + 1) / targets of any cut that takes each."""
    decoys = np.cumsum(is_decoy)
    targets = np.arange(1, len(scores) + 1) - decoys
    # Equal scores pass or fail together.
    last_equal = np.searchsorted(-scores, -scores, "right") - 1
    fdr = ((decoys + 1) / np.maximum(targets, 1))[last_equal]
    return np.minimum.accumulate(np.minimum(fdr, 1)[::-1])[::-1]


def _entries(view: PartitionView) -> pl.DataFrame:
    """Those that take part: `cluster_row`, ascending, `peptidoform` and `calculated_mz`."""
    clusters = view.clusters().select("cluster_row", "peptidoform", "precursor_mz", "charge")
    parts = []
    for batch in clusters.collect_batches(chunk_size=_BATCH_PEPTIDES):
        peptidoforms = normalise(batch["peptidoform"])
        calculated = peptide_masses(peptidoforms) / view.partition.charge + PROTON
        entries = batch.select("cluster_row", peptidoforms, calculated_mz=calculated)
        parts.append(entries.filter(fits(peptidoforms, batch["precursor_mz"], batch["charge"])))
    return pl.concat(parts).sort("cluster_row")


def _chunks(batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    waiting, peaks = [], 0
    for batch in batches:
        waiting.append(batch)
        peaks += int(batch["mz"].list.len().sum())
        if peaks >= _CHUNK_PEAKS:
            yield pl.concat(waiting)
            waiting, peaks = [], 0
    if waiting:
        yield pl.concat(waiting)


def _best_first(candidates: pl.DataFrame) -> pl.DataFrame:
    return candidates.sort(
        -pl.col("score"), "is_decoy", "isotope_error", "partition", "cluster_row"
    )


def _shortlisted(candidates: pl.DataFrame) -> pl.DataFrame:
    return _best_first(candidates).filter(pl.int_range(pl.len()).over("query") < _SHORTLIST)


def _with_precursor_error(candidates: pl.DataFrame) -> pl.DataFrame:
    """A peptide that was isolated along with the selected one is seldom as near in mass."""
    score = pl.col("score") * _PER_ISOTOPE ** pl.col("isotope_error").cast(pl.Float64)
    sure = _best_first(candidates.filter(pl.col("score") >= _SURE_SCORE))
    errors = sure.unique("query", keep="first")["ppm"].to_numpy()
    if len(errors) >= _MIN_SURE_QUERIES:
        centre = np.median(errors)
        width = max(_WIDTH_IN_MADS * np.median(np.abs(errors - centre)), _LEAST_WIDTH_PPM)
        score /= (1 + ((pl.col("ppm") - centre) / width) ** 2) ** _PRECURSOR_EXPONENT
    return candidates.with_columns(score=score)
