"""Everything that Dagster is to know, put together."""

import dagster as dg

from spectrafuse_assets.defs.assets import ASSETS
from spectrafuse_assets.defs.checks import CHECKS
from spectrafuse_assets.defs.jobs import cluster_dataset
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.defs.sensors import SENSORS

defs = dg.Definitions(
    assets=ASSETS,
    asset_checks=CHECKS,
    jobs=[cluster_dataset],
    sensors=SENSORS,
    resources={"spectrafuse": SpectraFuseResource()},
    # A process for each step would cost seconds of start-up; the steps use threads instead.
    executor=dg.in_process_executor,
)
