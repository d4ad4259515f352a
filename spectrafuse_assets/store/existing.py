"""A cluster DB of the Nextflow pipeline: finding its partitions and checking its layout."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import pyarrow as pa
import pyarrow.parquet as pq

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import name_key
from spectrafuse_assets.settings import Strategy
from spectrafuse_assets.store.partition import METADATA_FILE, Kind, Partition
from spectrafuse_assets.store.snapshot import Snapshot

# Older DBs lack these; they follow from the membership.
PROVENANCE = ["is_reused_cluster", "source_datasets"]


@dataclass(frozen=True)
class ExistingPartition:
    partition: Partition
    metadata: Path
    membership: Path
    consensus_method: str | None


@dataclass(frozen=True)
class ExistingDatabase:
    root: Path
    partitions: list[ExistingPartition]

    @property
    def skip_instrument(self) -> bool:
        return not self.partitions[0].partition.instrument

    @property
    def strategy(self) -> str | None:
        method = self.partitions[0].consensus_method
        return method if method in get_args(Strategy) else None


def still_to_adopt(path: str | None, kind: Kind, head: Snapshot) -> ExistingDatabase | None:
    """None where no DB is named, or where this output folder already started from it."""
    if not path:
        return None
    root = Path(path).resolve()
    ours = [head.home.store, head.home.published, head.home.root / kind.db_folder]
    is_our_own = root == head.home.root.resolve() or any(
        root.is_relative_to(each.resolve()) for each in ours
    )
    adopted = [record.adopted_from for record in head.manifest.history]
    if head.partitions(kind) and (is_our_own or str(root) in adopted):
        return None
    existing = _open(root, kind)
    if head.partitions(kind):
        raise InputError(
            f"existing_cluster_db {path} can only start a DB, and {head.home.root} already holds "
            "one. Leave the option out to add to that, or use another --outdir."
        )
    if head.home.root.resolve().is_relative_to(root):
        raise InputError(f"--outdir lies inside existing_cluster_db {path}, which is only read")
    return existing


def _open(root: Path, kind: Kind) -> ExistingDatabase:
    if not root.is_dir():
        raise InputError(f"existing_cluster_db {root}: no such folder")
    # The folder of all results may be named in place of the DB inside it.
    inner = [root / each.db_folder for each in (kind, *Kind) if (root / each.db_folder).is_dir()]
    top = inner[0] if inner else root
    folders = sorted(
        Path(folder)
        for folder, _, names in os.walk(top, followlinks=True)
        if METADATA_FILE in names
    )
    partitions = [each for folder in folders if (each := _partition(top, folder, kind))]
    if not partitions:
        raise InputError(f"existing_cluster_db {root} holds no {METADATA_FILE} with clusters")
    seen: dict[Partition, Path] = {}
    for each in partitions:
        if (other := seen.setdefault(each.partition, each.metadata)) != each.metadata:
            raise InputError(f"{other} and {each.metadata} are the same partition")
    if len({bool(each.partition.instrument) for each in partitions}) > 1:
        raise InputError(f"existing_cluster_db {root} mixes both settings of skip_instrument")
    return ExistingDatabase(root, partitions)


def _partition(top: Path, folder: Path, kind: Kind) -> ExistingPartition | None:
    metadata, membership = folder / METADATA_FILE, folder / kind.membership_file
    if not membership.exists():
        other = next(each for each in Kind if each is not kind)
        if (folder / other.membership_file).exists():
            raise InputError(
                f"existing_cluster_db {top} is of the {other.label} kind (it holds "
                f"{other.membership_file}), but the dataset needs the {kind.label} kind. "
                "The two never mix."
            )
        raise InputError(f"{membership} is missing")
    _first_row(membership, kind.membership_schema)
    first = _first_row(metadata, kind.metadata_schema)
    if first is None:
        return None

    levels = folder.relative_to(top).parts
    charges = [i for i, level in enumerate(levels) if re.fullmatch(r"(charge)?_?\d+", level)]
    above = levels[: charges[-1]] if charges else levels
    # The columns hold the real names, which a path may have lost characters of.
    instrument = first["instrument"] or ""
    if len(above) == 1 and name_key(above[0]) != name_key(instrument):
        instrument = ""
    if not first["species"] or not first["charge"]:
        raise InputError(f"{metadata}: its first row has no species or no charge")
    partition = Partition(
        kind=kind, species=first["species"], instrument=instrument, charge=first["charge"]
    )
    return ExistingPartition(partition, metadata, membership, first["consensus_method"])


def _first_row(path: Path, schema: pa.Schema) -> dict | None:
    try:
        with pq.ParquetFile(path) as file:
            found = set(file.schema_arrow.names)
            if missing := [name for name in schema.names if name not in {*found, *PROVENANCE}]:
                raise InputError(f"{path} lacks the columns {', '.join(missing)}")
            wanted = sorted(found & {"species", "instrument", "charge", "consensus_method"})
            batch = next(file.iter_batches(1, columns=wanted), None)
    except pa.ArrowException as error:
        raise InputError(f"{path} is not a readable Parquet file: {error}") from error
    return batch.to_pylist()[0] if batch else None
