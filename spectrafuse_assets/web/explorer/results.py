"""One page of the clusters that a search finds."""

from typing import Any, NamedTuple

import polars as pl
import polars.selectors as cs

from spectrafuse_assets.formats.names import instrument_key, species_key
from spectrafuse_assets.formats.tables import among
from spectrafuse_assets.store.ledger import PartitionRecord
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView
from spectrafuse_assets.web.cluster_plot import peptide_of
from spectrafuse_assets.web.explorer.queries import By, SearchQuery, Sort
from spectrafuse_assets.web.explorer.ranking import page_in_order
from spectrafuse_assets.web.explorer.readings import Reading, having, readings
from spectrafuse_assets.web.explorer.site import Paging

PAGE_SIZE = 25
_LISTED = [
    *("cluster_row", "cluster_id", "peptidoform", "charge", "precursor_mz", "member_count"),
    *("purity", "cluster_quality_ratio", "best_pep", "project_count"),
]


class Results(NamedTuple):
    by: By | None
    description: str
    paging: Paging
    clusters: list[dict[str, Any]]  # of `for_pages`, with the `member` that was asked for


def search(snapshot: Snapshot, query: SearchQuery, size: int = PAGE_SIZE) -> Results:
    """By the first reading of the text that finds anything."""
    records = [each for each in snapshot.partitions() if _may_match(each, query, snapshot.number)]
    views = [snapshot.view(record.partition) for record in records]
    for reading in readings(snapshot, query.q, query.by):
        matches = [
            _filtered(clusters, view, query, snapshot.number).select(
                key=_key(query.sort, view.partition.kind),
                view=pl.lit(number, pl.Int32),
                row="cluster_row",
                mz=pl.col("precursor_mz").cast(pl.Float64),
            )
            for number, view in enumerate(views)
            if (clusters := reading.select(view)) is not None
        ]
        if matches and len(found := pl.concat(matches).collect()):
            paging = Paging.of(len(found), size, query.page)
            shown = page_in_order(found, query.descending, paging.rows)
            return Results(reading.by, reading.description, paging, _read(views, shown, reading))
    return Results(query.by, "", Paging.of(0, size, 1), [])


def for_pages(fields: dict[str, Any], partition: Partition) -> dict[str, Any]:
    """A cluster's fields, with the same names in both DBs."""
    purity = fields[_purity_column(partition.kind)]
    return fields | {"partition": partition, "purity": purity, "peptidoform": peptide_of(fields)}


def _purity_column(kind: Kind) -> str:
    return "purity" if kind is Kind.IDENTIFIED else "cluster_quality_ratio"


def _may_match(record: PartitionRecord, query: SearchQuery, round_number: int) -> bool:
    partition = record.partition
    return (
        query.db in (None, partition.kind)
        and query.charge in (None, partition.charge)
        and species_key(query.species or partition.species) == species_key(partition.species)
        and instrument_key(query.instrument or partition.instrument)
        == instrument_key(partition.instrument)
        and (not query.change or record.round == round_number)
    )


def _filtered(
    clusters: pl.LazyFrame, view: PartitionView, query: SearchQuery, round_number: int
) -> pl.LazyFrame:
    # As 32-bit floats, or a stored 0.9 would be below the 0.9 that was asked for.
    purity = pl.col(_purity_column(view.partition.kind)).cast(pl.Float32)
    for values, least, most, kind in (
        (pl.col("member_count"), query.min_size, query.max_size, pl.Int32),
        (purity, query.min_purity, query.max_purity, pl.Float32),
    ):
        if least is not None:
            clusters = clusters.filter(values >= pl.lit(least, kind))
        if most is not None:
            clusters = clusters.filter(values <= pl.lit(most, kind))
    if query.change:
        is_new = pl.col("round_created") == round_number
        is_changed = (pl.col("round_changed") == round_number) & ~is_new
        clusters = clusters.filter(is_new if query.change == "new" else is_changed)
    if query.dataset:
        clusters = having(clusters, view.members().filter(pl.col("dataset") == query.dataset))
    return clusters


def _key(sort: Sort, kind: Kind) -> pl.Expr:
    identified = kind is Kind.IDENTIFIED
    return {
        "size": pl.col("member_count"),
        "mz": pl.col("precursor_mz"),
        "projects": pl.col("project_count"),
        "purity": pl.col(_purity_column(kind)).cast(pl.Float32).fill_nan(None),
        "peptide": pl.col("peptide_sequence") if identified else pl.lit(None, pl.String),
        "pep": pl.col("best_pep").fill_nan(None) if identified else pl.lit(None, pl.Float64),
    }[sort]


def _read(
    views: list[PartitionView], shown: pl.DataFrame, reading: Reading
) -> list[dict[str, Any]]:
    clusters = {}
    for (number,), part in shown.partition_by("view", as_dict=True).items():
        view = views[number]
        own = view.clusters().filter(among("cluster_row", part["row"], pl.Int32()))
        # Files are sorted by m/z, so this lets a scan skip most of their row groups.
        if part["mz"].is_finite().all(ignore_nulls=False):
            own = own.filter(pl.any_horizontal(pl.col("precursor_mz") == mz for mz in part["mz"]))
        for fields in own.select(cs.by_name(_LISTED, require_all=False)).collect().to_dicts():
            clusters[number, fields["cluster_row"]] = for_pages(fields, view.partition) | {
                "member": (reading.members or {}).get(fields["cluster_id"])
            }
    return [clusters[place] for place in shown.select("view", "row").iter_rows()]
