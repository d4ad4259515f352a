"""SpectraFuse clusters tandem mass spectra into a growing database."""

from typing import TYPE_CHECKING, Any

from spectrafuse_assets.version import __version__ as __version__

if TYPE_CHECKING:
    from spectrafuse_assets.api import (
        Database,
        NotFound,
        SpectraFuseError,
        Spectrum,
        open_database,
    )

__all__ = ["Database", "NotFound", "SpectraFuseError", "Spectrum", "open_database"]


def __getattr__(name: str) -> Any:
    """The API loads Polars, which `spectrafuse --help` must not wait for."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from spectrafuse_assets import api

    return getattr(api, name)
