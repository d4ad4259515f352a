"""Where a round comes from and what it leaves, as the UI shows it."""

from textwrap import shorten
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
_LONGEST_SUMMARY = 100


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
    corrections = any(each.action not in ("add", "adopt") for each in shown)
    return {
        **table("lineage", [_row(record, corrections=corrections) for record in reversed(shown)]),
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


def found_in(head: Snapshot, key: dg.AssetKey, name: str, number: int) -> dg.AssetMaterialization:
    """For a dataset of the DB whose run the instance never saw, or has lost."""
    return dg.AssetMaterialization(
        key,
        description=f"Found in the DB, as of round {number}.",
        partition=name,
        metadata={"round": number, **of_round(head, number), **of_dataset(name)},
    )


def _row(record: RoundRecord, *, corrections: bool) -> dict[str, Any]:
    lost = {"changed": record.clusters_changed, "retired": record.clusters_retired}
    return {
        "round": record.number,
        "parent": record.parent or 0,
        "datasets": shorten(record.summary, _LONGEST_SUMMARY, placeholder=" …"),
        "kept": record.clusters_kept,
        "grown": record.clusters_grown,
        "new": record.clusters_new,
        **(lost if corrections else {}),
    }
