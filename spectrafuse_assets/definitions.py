"""The Dagster code location."""

from spectrafuse_assets.defs.location import defs

__all__ = ["defs"]
