"""The partitions' status follows the DB: a dataset is materialized while the DB holds it."""

from collections.abc import Collection

import dagster as dg
import sqlalchemy as sql

from spectrafuse_assets.defs import lineage, metadata
from spectrafuse_assets.defs.partitions import PARTITIONS_NAME, UNFINISHED, datasets_of_run
from spectrafuse_assets.library.publishing import published_library
from spectrafuse_assets.store.claims import live_claims
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import registered_names
from spectrafuse_assets.store.snapshot import Snapshot

_BEFORE_COMMIT = ["qpx_metadata", "dat_files", "maracluster_tsv", "merged_windows"]
_FROM_COMMIT = ["cluster_metadata", "psm_membership", "msp_library"]
_KEYS = {name: dg.AssetKey(name) for name in [*_BEFORE_COMMIT, *_FROM_COMMIT]}

# Dagster cannot wipe one partition, and deleting its key would change the ranges of waiting runs.
# So its materializations are filed under a name that no key may have, from where they can return.
_SET_ASIDE = "removed..."
_EVENTS = sql.table(
    "event_logs", *map(sql.column, ["id", "run_id", "asset_key", "partition", "dagster_event_type"])
)


def record_state(home: Home, instance: dg.DagsterInstance) -> Snapshot:
    """After a change that no run of the assets has made. Returns the head."""
    head = follow_database(home, instance)
    instance.report_runless_asset_event(lineage.observation(head))
    if head.number:
        _record_library(head, instance)
    return head


def _record_library(head: Snapshot, instance: dg.DagsterInstance) -> None:
    """The UI shows an asset's last materialization, and none of the observations after it."""
    key, facts = _KEYS["msp_library"], metadata.of_library(published_library(head.home), head)
    event = instance.get_latest_materialization_event(key)
    shown = event.asset_materialization.metadata if event and event.asset_materialization else {}
    for name in ("round", "published_round", lineage.ROW_COUNT):
        if name not in shown or shown[name].value != facts[name]:
            instance.report_runless_asset_event(dg.AssetMaterialization(key, metadata=facts))
            return


def follow_database(home: Home, instance: dg.DagsterInstance) -> Snapshot:
    """Returns the round that the status now agrees with."""
    with home.file_lock("dagster"):
        # Before the head is read, so that a run which commits meanwhile is not taken for removed.
        latest = {
            asset: instance.get_latest_storage_id_by_partition(
                key, dg.DagsterEventType.ASSET_MATERIALIZATION
            )
            for asset, key in _KEYS.items()
        }
        busy = _in_unfinished_runs(instance)
        head = Snapshot.head(home)
        # An instance may also serve other output folders.
        ours = set(registered_names(home))
        held = _rounds_of_datasets(head)
        shown = {name for asset in _FROM_COMMIT for name in latest[asset]}
        removed = (shown & (ours | head.manifest.withdrawn)) - held.keys()
        back = (held.keys() & ours) - shown
        if back:
            instance.add_dynamic_partitions(PARTITIONS_NAME, sorted(back))
        for asset, key in _KEYS.items():
            for name in removed & latest[asset].keys():
                # What an unfinished run has done before its commit still holds.
                spared = busy.get(name, []) if asset in _BEFORE_COMMIT else []
                _refile(instance, key, name, _SET_ASIDE + name, latest[asset][name], spared)
            for name in sorted(back):
                if last := latest[asset].get(_SET_ASIDE + name):
                    _refile(instance, key, _SET_ASIDE + name, name, last)
                elif name not in busy:
                    instance.report_runless_asset_event(
                        lineage.found_in(head, key, name, held[name])
                    )
        if removed or back:
            instance.wipe_asset_cached_status(list(_KEYS.values()))
    return head


def _in_unfinished_runs(instance: dg.DagsterInstance) -> dict[str, list[str]]:
    """The IDs of each dataset's runs."""
    found: dict[str, list[str]] = {}
    for run in instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)):
        for name in datasets_of_run(run, instance):
            found.setdefault(name, []).append(run.run_id)
    return found


def _rounds_of_datasets(head: Snapshot) -> dict[str, int]:
    """Also those that brought nothing new, and so have a claim in place of a round."""
    live = {each.name for each in head.manifest.datasets}
    claimed = {each.dataset.name: head.number for each in live_claims(head.home, head.manifest)}
    return claimed | {
        each.name: record.number
        for record in head.manifest.history
        for each in record.datasets
        if each.name in live
    }


def _refile(
    instance: dg.DagsterInstance,
    key: dg.AssetKey,
    old: str,
    new: str,
    last_event: int,
    spared_runs: Collection[str] = (),
) -> None:
    change = _EVENTS.update().where(
        _EVENTS.c.asset_key == key.to_string(),
        _EVENTS.c.dagster_event_type == dg.DagsterEventType.ASSET_MATERIALIZATION.value,
        _EVENTS.c.partition == old,
        _EVENTS.c.id <= last_event,
        _EVENTS.c.run_id.not_in(spared_runs),
    )
    with instance.event_log_storage.index_transaction() as connection:  # type: ignore[attr-defined]
        connection.execute(change.values(partition=new))
