"""Everything that Dagster is to know, put together."""

import dagster as dg

from spectrafuse_assets.defs.adding import register_and_run
from spectrafuse_assets.defs.maintenance import JOBS, publish_when_drained
from spectrafuse_assets.defs.pipeline import PIPELINE
from spectrafuse_assets.defs.sensors import SENSORS

defs = dg.Definitions.merge(
    PIPELINE,
    dg.Definitions(jobs=[register_and_run, *JOBS], sensors=[*SENSORS, publish_when_drained]),
)
