"""The list of datasets, and a dataset's runs, rejects and overlap."""

from typing import Any

import polars as pl

from spectrafuse_assets.formats.schemas import REJECTS
from spectrafuse_assets.formats.tables import scan
from spectrafuse_assets.library.lookup import NotFound
from spectrafuse_assets.store.ledger import DatasetRecord
from spectrafuse_assets.store.snapshot import Snapshot, near_matches
from spectrafuse_assets.web.explorer.queries import DatasetQuery, Query
from spectrafuse_assets.web.explorer.site import Paging, Site
from spectrafuse_assets.web.history import readings_of_datasets

_DATASETS_PER_PAGE, _RUNS_PER_PAGE, _REJECTS_PER_PAGE = 200, 50, 20
_MOST_OVERLAPS = 50


def datasets_page(site: Site, snapshot: Snapshot, query: Query) -> dict[str, Any]:
    readings = readings_of_datasets(snapshot.manifest)
    paging = Paging.of(len(readings), _DATASETS_PER_PAGE, query.page)
    return {"paging": paging, "readings": readings[paging.rows]}


def dataset_page(site: Site, snapshot: Snapshot, query: DatasetQuery, name: str) -> dict[str, Any]:
    readings = [each for each in readings_of_datasets(snapshot.manifest) if each.name == name]
    if not readings:
        known = sorted({dataset.name for dataset in snapshot.manifest.datasets})
        raise NotFound(f"This DB has no dataset {name!r}. {near_matches(name, known)}")
    values = {"name": name, "readings": readings, "dataset": (dataset := readings[0].dataset)}
    if readings[0].withdrawn_in:
        return values
    members = site.remember(snapshot, ("runs", name), lambda: _members_by_run(snapshot, dataset))
    shared = site.remember(snapshot, dataset.kind, lambda: snapshot.overlap(dataset.kind))
    path = site.home.rejects(name)
    rejects = scan(path) if path.exists() else pl.LazyFrame(schema=pl.Schema(REJECTS))
    rejected = rejects.group_by("run").agg(rejected=pl.len()).collect()
    runs = members.join(rejected, on="run", how="full", coalesce=True).sort("run", nulls_last=True)
    if query.reason:
        rejects = rejects.filter(pl.col("reason") == query.reason)
    paging = Paging.of(len(runs), _RUNS_PER_PAGE, query.page)
    count = rejects.select(pl.len()).collect().item()
    rejects_paging = Paging.of(count, _REJECTS_PER_PAGE, query.rejects_page)
    return values | {
        "members": members["members"].sum(),
        "paging": paging,
        "runs": runs[paging.rows].with_columns(pl.col(pl.UInt32).fill_null(0)).to_dicts(),
        "rejects_paging": rejects_paging,
        "rejects": rejects.slice(rejects_paging.start, _REJECTS_PER_PAGE).collect().to_dicts(),
        **_overlap(snapshot, shared, dataset.project_accession),
    }


def _members_by_run(snapshot: Snapshot, dataset: DatasetRecord) -> pl.DataFrame:
    schema = {"run": pl.String, "members": pl.UInt32, "species": pl.String, "instrument": pl.String}
    counts = [
        view.members()
        .filter(pl.col("dataset") == dataset.name)
        .group_by(run="reference_file_name")
        .agg(members=pl.len())
        .with_columns(
            species=pl.lit(view.partition.species), instrument=pl.lit(view.partition.instrument)
        )
        for view in snapshot.views(dataset.kind)
    ]
    names = pl.col("species", "instrument").unique().sort().str.join("; ")
    table = pl.concat([pl.LazyFrame(schema=schema), *counts])
    return table.group_by("run").agg(pl.col("members").sum(), names).collect()


def _overlap(snapshot: Snapshot, shared: dict[tuple[str, str], int], own: str) -> dict[str, Any]:
    names: dict[str, set[str]] = {}
    for dataset in snapshot.manifest.datasets:
        names.setdefault(dataset.project_accession, set()).add(dataset.name)
    others = sorted(
        (-count, second if first == own else first)
        for (first, second), count in shared.items()
        if (first == own) != (second == own) and count
    )
    return {
        "clusters": shared.get((own, own), 0),
        "same_project": sorted(names.get(own, ())),
        "overlap_count": len(others),
        "overlap": [
            (project, sorted(names.get(project, ())), -count, shared[project, project])
            for count, project in others[:_MOST_OVERLAPS]
        ],
    }
