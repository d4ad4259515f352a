"""The search page, which is also the first."""

from typing import Any

from spectrafuse_assets.library import lookup
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import totals
from spectrafuse_assets.web.explorer.queries import SearchQuery
from spectrafuse_assets.web.explorer.readings import dataset_names
from spectrafuse_assets.web.explorer.results import search
from spectrafuse_assets.web.explorer.site import Site


def search_page(site: Site, snapshot: Snapshot, query: SearchQuery) -> dict[str, Any]:
    partitions = [record.partition for record in snapshot.partitions()]
    results, text = site.remember(snapshot, query, lambda: search(snapshot, query)), query.q.strip()
    return {
        "results": results,
        "retired": lookup.retired(snapshot, text) if text and not results.clusters else None,
        "totals": totals(snapshot.partitions()),
        "dataset_count": len({dataset.name for dataset in snapshot.manifest.datasets}),
        "named_datasets": dataset_names(snapshot, query.q, whole=False),
        "choices": {
            name: sorted({getattr(partition, name) for partition in partitions} - {""})
            for name in ("species", "instrument", "charge", "kind")
        },
    }
