"""Knowing the simulator's files, whatever species and names they are given."""

from spectrafuse_assets.formats.names import SIMULATED_SPECIES, SIMULATOR
from spectrafuse_assets.readers.dataset import SourceFile
from spectrafuse_assets.readers.qpx.parquet import open_parquet, read_schema


def is_simulated(source: SourceFile) -> bool:
    """By the mark in each file. A program that writes them anew drops it, but keeps the species."""
    if source.format != "psm":
        return False
    for path in (*source.run_files, *source.sample_files, source.path):
        if (read_schema(path).metadata or {}).get(b"creator") == SIMULATOR.encode():
            return True
    for path in source.sample_files:
        with open_parquet(path) as file:
            if {"organism": SIMULATED_SPECIES} in file.read(["organism"]).to_pylist():
                return True
    return False
