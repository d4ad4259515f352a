"""The spec's files, written from the store when they are asked for."""

from spectrafuse_assets.library.publishing.library import publish_library, quality_filter
from spectrafuse_assets.library.publishing.migration import upgrade, writing
from spectrafuse_assets.library.publishing.publication import (
    Library,
    Publication,
    published_library,
    published_tables,
    rounds_behind,
)
from spectrafuse_assets.library.publishing.tables import publish_tables

__all__ = [
    "Library",
    "Publication",
    "publish_library",
    "publish_tables",
    "published_library",
    "published_tables",
    "quality_filter",
    "rounds_behind",
    "upgrade",
    "writing",
]
