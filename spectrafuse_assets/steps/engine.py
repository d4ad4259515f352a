"""Finding the external engine."""

import shutil
from pathlib import Path

from spectrafuse_assets.errors import SpectraFuseError


def require_maracluster() -> Path:
    found = shutil.which("maracluster")
    if found is None:
        raise SpectraFuseError(
            "--engine maracluster needs the program `maracluster` on PATH. Get it from "
            "https://github.com/statisticalbiotechnology/maracluster/releases or with "
            "`conda install -c bioconda maracluster`, or leave the option out to use the "
            "built-in engine, which computes the same method."
        )
    return Path(found).absolute()
