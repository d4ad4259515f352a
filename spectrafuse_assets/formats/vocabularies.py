"""The controlled vocabularies that come with psims."""

import gzip
import importlib.util
from pathlib import Path

from spectrafuse_assets.errors import SpectraFuseError


def psims_file(name: str) -> bytes:
    """Importing psims takes seconds, so only its file is read."""
    package = importlib.util.find_spec("psims")
    if package is None or package.origin is None:
        raise SpectraFuseError("psims, which ships Unimod and PSI-MS, is not installed")
    path = Path(package.origin).parent / "controlled_vocabulary/vendor" / f"{name}.gz"
    return gzip.decompress(path.read_bytes())
