"""Output folders that the first release wrote from simulated data. See `make_folders.py`."""

import tarfile
from pathlib import Path


def unpack(target):
    with tarfile.open(Path(__file__).with_name("folders.tar.xz")) as archive:
        archive.extractall(target, filter="data")
    return target
