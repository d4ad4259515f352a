"""The partitions that all assets share: one for each dataset."""

from collections.abc import Sequence

import dagster as dg

PARTITIONS_NAME = "dataset"
DATASETS = dg.DynamicPartitionsDefinition(name=PARTITIONS_NAME)

PARTITION_TAG = "dagster/partition"
_RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")


def tags_for(names: Sequence[str]) -> dict[str, str]:
    """Of a run of these partitions, which must be neighbours in this order."""
    if len(names) == 1:
        return {PARTITION_TAG: names[0]}
    return dict(zip(_RANGE_TAGS, (names[0], names[-1]), strict=True))


def datasets_of_run(run: dg.DagsterRun, instance: dg.DagsterInstance) -> list[str]:
    if PARTITION_TAG in run.tags:
        return [run.tags[PARTITION_TAG]]
    if _RANGE_TAGS[0] not in run.tags:
        return []
    keys = list(instance.get_dynamic_partitions(PARTITIONS_NAME))
    first, last = (keys.index(run.tags[tag]) for tag in _RANGE_TAGS)
    return keys[first : last + 1]
