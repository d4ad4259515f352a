"""What a round needs of Dagster. The command line loads no more than this."""

import dagster as dg

from spectrafuse_assets.defs.assets import ASSETS
from spectrafuse_assets.defs.checks import CHECKS
from spectrafuse_assets.defs.jobs import cluster_dataset
from spectrafuse_assets.defs.resources import SpectraFuseResource

PIPELINE = dg.Definitions(
    assets=ASSETS,
    asset_checks=CHECKS,
    jobs=[cluster_dataset],
    resources={"spectrafuse": SpectraFuseResource()},
    # A process for each step would cost seconds of start-up; the steps use threads instead.
    executor=dg.in_process_executor,
)
