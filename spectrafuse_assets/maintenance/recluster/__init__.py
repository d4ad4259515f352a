"""`spectrafuse recluster`: a round that clusters the stored members afresh."""

from spectrafuse_assets.maintenance.recluster.round import recluster

__all__ = ["recluster"]
