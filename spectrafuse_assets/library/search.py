"""Matching spectra, or no-ID clusters, to the identified clusters. The DB is only read."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from spectrafuse_assets import progress
from spectrafuse_assets.clustering.matching import best_matches
from spectrafuse_assets.clustering.screening import screen
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.masses import ISOTOPE_SPACING
from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.library.options import Scope, SearchOptions
from spectrafuse_assets.library.scope import partitions_in
from spectrafuse_assets.readers.dataset import open_dataset
from spectrafuse_assets.readers.spectra import read_spectra
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

_HIT = pl.Schema(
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
    }
)
_OF_ENTRY = _HIT.names()[3:]


class FileSearch(NamedTuple):
    searched: int
    rejected: dict[str, int]  # by reason
    matches: pl.DataFrame  # in the file's order


class ClusterSearch(NamedTuple):
    searched: int
    matches: pl.DataFrame  # largest first
    unidentified: pl.DataFrame  # those that recur across datasets, largest first


def search_file(snapshot: Snapshot, path: Path, options: SearchOptions) -> FileSearch:
    library = partitions_in(options, snapshot, Kind.IDENTIFIED)
    dataset = open_dataset(path.name, path)
    columns = ["run", "scan", "scan_id", "charge", "precursor_mz", "retention_time"]
    known = {"query_peptidoform": "peptidoform"} if dataset.identified else {}
    batches = []
    rejected: Counter[str] = Counter()
    with progress.track("Reading spectra") as advance:
        for source in dataset.sources:
            for batch in read_spectra(source):
                # A file's own identifications are reported, but never help the search.
                kept, _, bins, rejects = screen(
                    batch,
                    identified=False,
                    assume_charge=options.assume_charge,
                    isotope_correction=False,
                )
                rejected.update(dict(rejects["reason"].value_counts().iter_rows()))
                if len(kept):
                    batches.append(kept.select(*columns, **known, bins=pl.Series(bins)))
                advance(len(batch))
    if not batches:
        causes = "; ".join(f"{reason}: {count:,}" for reason, count in rejected.most_common())
        hint = ". Try --assume-charge." if "no charge" in rejected else ""
        raise InputError(f"{path} has no spectrum to search ({causes or 'no MS2 scans'}){hint}")
    results = _match(pl.concat(batches), library, options)
    return FileSearch(len(results), dict(rejected.most_common()), results.drop_nulls("log10_p"))


def search_clusters(snapshot: Snapshot, options: SearchOptions) -> ClusterSearch:
    """The options' scope narrows the library; every no-ID cluster is a query."""
    described = ["cluster_id", "species", "instrument", "member_count", "project_count"]
    queries = pl.concat(
        view.take_clusters(view.cluster_rows())
        .select(pl.col(*described, "source_datasets").name.prefix("noid_"), "charge")
        .hstack(view.representatives().drop("cluster_row"))
        for view in partitions_in(Scope(), snapshot, Kind.NOID)
    )
    # Without a library nothing matches, but the recurring clusters can still be listed.
    has_library = snapshot.partitions(Kind.IDENTIFIED)
    library = partitions_in(options, snapshot, Kind.IDENTIFIED) if has_library else []
    results = _match(queries, library, options).sort(
        "noid_member_count", "noid_project_count", descending=True, maintain_order=True
    )
    unidentified = results.filter(
        pl.col("log10_p").is_null(),
        pl.col("noid_project_count") > 1,
        pl.col("noid_member_count") >= options.min_members,
    )
    return ClusterSearch(len(results), results.drop_nulls("log10_p"), unidentified.drop(_HIT))


def _match(
    queries: pl.DataFrame, library: list[PartitionView], options: SearchOptions
) -> pl.DataFrame:
    """The queries, each with the columns of its hit in place of its bins, or nulls."""
    queries = queries.with_row_index("query")
    hits = [pl.DataFrame(schema={"query": queries["query"].dtype, **_HIT})]
    with progress.track("Searching", len(queries)) as advance:
        for (charge,), group in queries.group_by("charge"):
            if partitions := [view for view in library if view.partition.charge == charge]:
                hits += _match_charge(group, partitions, charge, options)
            advance(len(group))
    return queries.drop("bins").join(pl.concat(hits), "query", "left").sort("query").drop("query")


def _match_charge(
    queries: pl.DataFrame, partitions: list[PartitionView], charge: int, options: SearchOptions
) -> list[pl.DataFrame]:
    library = pl.concat(
        view.representatives().select(
            "cluster_row", "bins", library_mz="precursor_mz", partition=position
        )
        for position, view in enumerate(partitions)
    )
    # An instrument often picks the second isotope, where the library holds the first.
    errors = pl.DataFrame({"isotope_error": range(options.max_isotope_error + 1)})
    tries = queries.select("query", "precursor_mz", "bins").join(errors, how="cross")
    mz = pl.col("precursor_mz") - pl.col("isotope_error") * ISOTOPE_SPACING / charge
    rows, log10_p = best_matches(
        *_arrays(tries.select(mz, "bins")),
        *_arrays(library.select("library_mz", "bins")),
        charge,
        options.precursor_tolerance_ppm,
        options.threads or available_cores(),
    )
    accepted = log10_p <= -options.threshold
    hits = (
        tries.filter(accepted)
        .drop("bins")
        .hstack(library.drop("bins")[rows[accepted]])
        .with_columns(
            log10_p=log10_p[accepted].round(4),
            precursor_error_ppm=((mz / pl.col("library_mz") - 1) * 1e6).round(2),
        )
        .sort("log10_p", "isotope_error")
        .unique("query", keep="first")
    )
    return [
        _with_entries(group, partitions[position]).select("query", *_HIT).cast(_HIT)
        for (position,), group in hits.group_by("partition")
    ]


def _arrays(spectra: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    mz, bins = spectra.get_columns()
    return mz.cast(pl.Float32).to_numpy(writable=True), bins.to_numpy(writable=True)


def _with_entries(hits: pl.DataFrame, view: PartitionView) -> pl.DataFrame:
    rows = hits["cluster_row"].unique().sort()
    entries = view.take_clusters(rows).select(_OF_ENTRY)
    return hits.join(entries.with_columns(rows, normalise(entries["peptidoform"])), "cluster_row")
