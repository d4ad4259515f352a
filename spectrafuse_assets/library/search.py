"""Matching spectra, or no-ID clusters, to the identified clusters. The DB is only read."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from spectrafuse_assets import progress
from spectrafuse_assets.clustering.screening import screen
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.library.hits import HIT, OF_FDR, match
from spectrafuse_assets.library.options import Scope, SearchOptions
from spectrafuse_assets.library.scope import partitions_in, simulated_warnings
from spectrafuse_assets.readers.dataset import open_dataset
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.spectra import read_spectra
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot

_OF_SPECTRUM = ["run", "scan", "scan_id", "charge", "precursor_mz", "retention_time"]
_OF_CLUSTER = ["cluster_id", "species", "instrument", "member_count", "project_count"]
_CLUSTERS_PER_BATCH = 65536


class FileSearch(NamedTuple):
    searched: int
    rejected: dict[str, int]  # by reason
    matches: pl.DataFrame  # in the file's order
    warnings: list[str]


class ClusterSearch(NamedTuple):
    searched: int
    matches: pl.DataFrame  # largest first
    unidentified: pl.DataFrame  # those that recur across datasets, largest first
    warnings: list[str]


def search_file(snapshot: Snapshot, path: Path, options: SearchOptions) -> FileSearch:
    library = partitions_in(options, snapshot, Kind.IDENTIFIED)
    dataset = open_dataset(
        path.name, path, identified=options.identified, decoy_prefix=options.decoy_prefix
    )
    known = {"query_peptidoform": "peptidoform"} if dataset.identified else {}
    rejected: Counter[str] = Counter()
    notes = Notes(list(dataset.warnings))

    def queries() -> Iterator[tuple[pl.DataFrame, Peaks]]:
        searched = 0
        with progress.track("Reading spectra") as advance:
            for source in dataset.sources:
                for batch in read_spectra(source, notes):
                    # A file's own identifications are reported, but never help the search.
                    kept, peaks, bins, rejects = screen(
                        batch,
                        identified=False,
                        assume_charge=options.assume_charge,
                        isotope_correction=False,
                    )
                    rejected.update(dict(rejects["reason"].value_counts().iter_rows()))
                    if len(kept):
                        yield kept.select(*_OF_SPECTRUM, **known, bins=pl.Series(bins)), peaks
                    searched += len(kept)
                    advance(len(batch))
        if not searched:
            causes = "; ".join(f"{reason}: {count:,}" for reason, count in rejected.most_common())
            hint = ". Try --assume-charge." if "no charge" in rejected else ""
            raise InputError(f"{path} has no spectrum to search ({causes or 'no MS2 scans'}){hint}")

    results, warnings = match(queries(), library, options)
    warnings = [*notes.warnings, *simulated_warnings(snapshot, library), *warnings]
    matches = results.drop_nulls("log10_p")
    return FileSearch(len(results), dict(rejected.most_common()), matches, warnings)


def search_clusters(snapshot: Snapshot, options: SearchOptions) -> ClusterSearch:
    """The options' scope narrows the library; every no-ID cluster is a query."""
    views = partitions_in(Scope(), snapshot, Kind.NOID)

    def queries() -> Iterator[tuple[pl.DataFrame, Peaks | None]]:
        for view in views:
            for some in view.representatives().iter_slices(_CLUSTERS_PER_BATCH):
                clusters = view.take_clusters(some["cluster_row"]).select(
                    pl.col(*_OF_CLUSTER, "source_datasets").name.prefix("noid_"), "charge"
                )
                peaks = view.consensus(some["cluster_row"]) if options.fdr else None
                yield clusters.hstack(some.drop("cluster_row")), peaks

    # Without a library nothing matches, but the recurring clusters can still be listed.
    has_library = snapshot.partitions(Kind.IDENTIFIED)
    library = partitions_in(options, snapshot, Kind.IDENTIFIED) if has_library else []
    results, warnings = match(queries(), library, options)
    results = results.sort(
        "noid_member_count", "noid_project_count", descending=True, maintain_order=True
    )
    unidentified = results.filter(
        pl.col("log10_p").is_null(),
        pl.col("noid_project_count") > 1,
        pl.col("noid_member_count") >= options.min_members,
    ).drop(*HIT, *OF_FDR, strict=False)
    warnings = [*simulated_warnings(snapshot, library), *warnings]
    return ClusterSearch(len(results), results.drop_nulls("log10_p"), unidentified, warnings)
