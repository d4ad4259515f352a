"""The organisms and instruments that a dataset's small metadata files name, for the filters."""

from pathlib import Path

from spectrafuse_assets.readers.qpx.parquet import open_parquet
from spectrafuse_assets.readers.sdrf import is_sdrf, read_sdrf


def is_sample_metadata(path: Path) -> bool:
    return is_sdrf(path) or path.name.lower().endswith((".run.parquet", ".sample.parquet"))


def sample_names(paths: list[Path]) -> tuple[set[str], set[str]]:
    """Organisms and instruments. Files of other kinds are passed over."""
    organisms: set[str] = set()
    instruments: set[str] = set()
    for path in filter(is_sample_metadata, paths):
        if is_sdrf(path):
            runs = read_sdrf(path).runs
            organisms.update(run.species for run in runs if run.species)
            instruments.update(run.instrument for run in runs if run.instrument)
            continue
        with open_parquet(path) as file:
            columns = file.read(columns=["organism", "instrument"]).to_pydict()
        organisms.update(str(name) for name in columns.get("organism", []) if name)
        instruments.update(str(name) for name in columns.get("instrument", []) if name)
    return organisms, instruments
