"""The job that sensors and `spectrafuse run` launch."""

import dagster as dg

cluster_dataset = dg.define_asset_job(
    "cluster_dataset",
    selection=dg.AssetSelection.all(),
    description="Merges a dataset into the cluster DB as one round. A range of datasets is one "
    "round too.",
)
