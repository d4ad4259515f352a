"""The partitions that all assets share: one for each dataset."""

import dagster as dg

PARTITIONS_NAME = "dataset"
DATASETS = dg.DynamicPartitionsDefinition(name=PARTITIONS_NAME)
