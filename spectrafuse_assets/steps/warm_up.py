"""Compiling every kernel of a round, by running tiny simulated rounds."""

from pathlib import Path
from typing import get_args

import numpy as np

from spectrafuse_assets.clustering.binning import BIN_COUNT
from spectrafuse_assets.consensus.quality import cluster_quality
from spectrafuse_assets.settings import Strategy
from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.round import run_round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.registry import register


def warm_up(scratch: Path) -> None:
    projects = simulate(scratch / "simulated", datasets=2, psms=300)
    for strategy in get_args(Strategy):
        home = Home.create(scratch / strategy)
        scorer = "high-res" if strategy == "most" else "p-value"
        for project in projects if strategy == "best" else projects[:1]:
            options = {
                "strategytype": strategy,
                "scorer": scorer,
                "publish": True,
                "engine": "native",
                "scheduler": None,
            }
            register(home, project.name, str(project), options | {"existing_cluster_db": None})
            run_round(Batch(home, [project.name]))
    cluster_quality(np.ones((2, BIN_COUNT), np.int16), np.array([0, 2]))
