"""The partitions that all assets share: one for each dataset."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

PARTITIONS_NAME = "dataset"
DATASETS = dg.DynamicPartitionsDefinition(name=PARTITIONS_NAME)

PARTITION_TAG = "dagster/partition"
_RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")
# A run takes only neighbouring partitions, and reordering keys would change the ranges of waiting
# runs. Other datasets of its round are named in this field of the resource.
ALONG_WITH = "along_with"

UNFINISHED = [
    dg.DagsterRunStatus[name] for name in ("QUEUED", "NOT_STARTED", "STARTING", "STARTED")
]


def as_range(instance: dg.DagsterInstance, names: Sequence[str]) -> Sequence[str] | None:
    """The names in the order of their keys, if they are neighbours."""
    if len(names) == 1:
        return names
    wanted = set(names)
    keys = instance.get_dynamic_partitions(PARTITIONS_NAME)
    places = [place for place, key in enumerate(keys) if key in wanted]
    return keys[places[0] : places[-1] + 1] if places[-1] - places[0] < len(wanted) else None


def tags_for(names: Sequence[str]) -> dict[str, str]:
    """Of a run of these partitions, which must be neighbours in this order."""
    if len(names) == 1:
        return {PARTITION_TAG: names[0]}
    return dict(zip(_RANGE_TAGS, (names[0], names[-1]), strict=True))


def partitions_of_run(run: dg.DagsterRun, instance: dg.DagsterInstance) -> list[str]:
    if PARTITION_TAG in run.tags:
        return [run.tags[PARTITION_TAG]]
    if _RANGE_TAGS[0] not in run.tags:
        return []
    keys = list(instance.get_dynamic_partitions(PARTITIONS_NAME))
    ends = [run.tags[tag] for tag in _RANGE_TAGS]
    if not set(ends) <= set(keys):  # deleted by hand, which fails the run
        return []
    return keys[keys.index(ends[0]) : keys.index(ends[1]) + 1]


def datasets_of_run(run: dg.DagsterRun, instance: dg.DagsterInstance) -> list[str]:
    others = resource_config(run).get(ALONG_WITH) or []
    return list(dict.fromkeys([*partitions_of_run(run, instance), *others]))


def resource_config(run: dg.DagsterRun) -> dict[str, Any]:
    config: Any = run.run_config
    for key in ("resources", "spectrafuse", "config"):
        config = config.get(key) or {}
    return config
