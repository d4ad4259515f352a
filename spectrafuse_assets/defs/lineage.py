"""Where a round comes from and what it leaves, as the UI shows it."""

from typing import Any

import dagster as dg

from spectrafuse_assets.defs.links import explorer_url
from spectrafuse_assets.store.ledger import DatasetRecord, RoundRecord
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import totals
from spectrafuse_assets.web import addresses

Metadata = dict[str, Any]

DATABASE = dg.AssetKey("prior_cluster_db")
ROW_COUNT = "dagster/row_count"
_ROUNDS_SHOWN = 3
_NAMES_SHOWN = 5


def table(name: str, rows: list[dict[str, Any]]) -> Metadata:
    """Not Markdown, in which a name from an input file would be markup."""
    if not rows:
        return {}
    schema = dg.TableSchema([dg.TableColumn(key, type(v).__name__) for key, v in rows[0].items()])
    return {name: dg.MetadataValue.table([dg.TableRecord(row) for row in rows], schema=schema)}


def of_round(head: Snapshot, number: int) -> Metadata:
    """This round and the few before it, so that an event does not grow with the history."""
    shown = [each for each in head.manifest.history if each.number <= number][-_ROUNDS_SHOWN:]
    if not shown:
        return {}
    return {
        **table("lineage", [_row(record) for record in reversed(shown)]),
        "round_in_explorer": dg.MetadataValue.url(explorer_url(addresses.round_page(number))),
    }


def of_dataset(name: str) -> Metadata:
    return {"dataset_in_explorer": dg.MetadataValue.url(explorer_url(addresses.dataset(name)))}


def account(record: DatasetRecord) -> str:
    return (
        f"{record.name}: {record.read:,} rows read, {record.added:,} members added, "
        f"{record.already_present:,} already present, {sum(record.rejected.values()):,} rejected"
    )


def of_database(head: Snapshot) -> Metadata:
    whole = totals(head.partitions())
    return {
        ROW_COUNT: whole.clusters,
        "round": head.number,
        "datasets": len({each.name for each in head.manifest.datasets}),
        "members": whole.members,
        "clusters": whole.clusters,
        **of_round(head, head.number),
    }


def observation(head: Snapshot) -> dg.AssetObservation:
    """It has no data version: a new one would make every finished partition stale."""
    return dg.AssetObservation(DATABASE, metadata=of_database(head))


def found_in(head: Snapshot, key: dg.AssetKey, name: str) -> dg.AssetMaterialization:
    """For a dataset of the DB whose run the instance never saw, or has lost."""
    history = reversed(head.manifest.history)
    number = next(r.number for r in history if any(each.name == name for each in r.datasets))
    return dg.AssetMaterialization(
        key,
        description=f"Found in the DB, in round {number}.",
        partition=name,
        metadata={"round": number, **of_round(head, number), **of_dataset(name)},
    )


def _row(record: RoundRecord) -> dict[str, Any]:
    names = [each.name for each in record.datasets]
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return {
        "round": record.number,
        "parent": record.parent or 0,
        "datasets": ", ".join(names[:_NAMES_SHOWN]) + more,
        "kept": record.clusters_kept,
        "grown": record.clusters_grown,
        "new": record.clusters_new,
    }
