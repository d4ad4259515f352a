"""Which of a project's files SpectraFuse reads, and so downloads."""

import re
from pathlib import Path

from spectrafuse_assets.readers.sdrf import is_sdrf, run_stem

_PSMS = re.compile(r"(\.psm|-msnet)\.parquet$", re.IGNORECASE)
_QPX_VIEW = re.compile(r"\.(mz|run|sample)\.parquet$", re.IGNORECASE)
_MZML = re.compile(r"\.mzml(\.gz)?$", re.IGNORECASE)


def wanted_names(names: list[str]) -> list[str]:
    """QPX if there is any, else mzML, with the SDRF. Empty if there are no such spectra."""
    names = sorted(set(names))
    if any(_PSMS.search(name) for name in names):
        wanted = [name for name in names if _PSMS.search(name) or _QPX_VIEW.search(name)]
    else:
        # Of `a.mzML` and `a.mzML.gz`, the later and smaller one stays.
        wanted = list({run_stem(name): name for name in names if _MZML.search(name)}.values())
    return wanted and wanted + [name for name in names if is_sdrf(Path(name))]


def is_mzml(name: str) -> bool:
    return _MZML.search(name) is not None
