"""The list of rounds, and what one round changed."""

from typing import Any

from spectrafuse_assets.library.lookup import NotFound
from spectrafuse_assets.store.retired import retired_in
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.explorer.queries import Query, SearchQuery
from spectrafuse_assets.web.explorer.results import search
from spectrafuse_assets.web.explorer.site import Paging, Site
from spectrafuse_assets.web.history import growth_charts, readings_of_datasets

_ROUNDS_PER_PAGE = 100
_CLUSTERS_SHOWN = 10


def rounds_page(site: Site, snapshot: Snapshot, query: Query) -> dict[str, Any]:
    history = snapshot.manifest.history
    paging = Paging.of(len(history), _ROUNDS_PER_PAGE, query.page)
    return {
        "paging": paging,
        "records": history[::-1][paging.rows],
        "growth": growth_charts(history),
    }


def round_page(site: Site, snapshot: Snapshot, query: Query, number: int) -> dict[str, Any]:
    """The ledger tells of every ancestor, but only a kept round still has its clusters."""
    history = snapshot.manifest.history
    is_ancestor = any(record.number == number for record in history)
    try:
        own = snapshot if number == snapshot.number else site.snapshot(number)
    except NotFound:
        own = None
    records = {each.number: each for each in (*(own or snapshot).manifest.history, *history)}
    if number not in records:
        raise NotFound(f"This DB has no round {number}. Its latest is {snapshot.number}.")
    record = records[number]
    parent = records.get(record.parent or 0)
    readings = readings_of_datasets((snapshot if is_ancestor else own or snapshot).manifest)
    paging = Paging.of(record.clusters_retired, _CLUSTERS_SHOWN, query.page)
    retired = retired_in(site.home, record).slice(paging.start, paging.size)
    return {
        "record": record,
        "paging": paging,
        "retired": retired.collect().to_dicts(),
        "parent": parent,
        "child": next((each for each in history if each.parent == number), None),
        "is_ancestor": is_ancestor,
        "readings": [each for each in readings if each.round == number],
        "changes": own and site.remember(own, "changes", lambda: _changes(own)),
    }


def _changes(own: Snapshot) -> dict[str, Any]:
    return {
        "partitions": [each for each in own.partitions() if each.round == own.number],
        "changed": search(own, SearchQuery(change="changed"), _CLUSTERS_SHOWN),
        "new": search(own, SearchQuery(change="new"), _CLUSTERS_SHOWN),
    }
