"""Members that a second dataset also brought, so that they outlive the first.

A dataset that brings nothing else makes no round. So claims are filed beside the rounds, under the
one that was current, and count in that round and its descendants.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.files import atomic_path, remove, safe_name
from spectrafuse_assets.formats.tables import read_column, write_frame
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import DatasetRecord, Manifest


class Claim(NamedTuple):
    dataset: DatasetRecord
    keys: Path  # `key`: hashes of the members' USIs as they are stored


def file_claim(home: Home, number: int, dataset: DatasetRecord, keys: NDArray[np.uint64]) -> None:
    path = home.claims / f"{number:06d}" / f"{safe_name(dataset.name)}.parquet"
    if path.exists():
        keys = np.union1d(keys, read_column(path, "key"))
    with atomic_path(path, durable=True) as temporary:
        write_frame(temporary, pl.DataFrame({"key": keys}))
    save(path.with_suffix(".json"), dataset)


def live_claims(home: Home, manifest: Manifest) -> list[Claim]:
    """Oldest first."""
    withdrawn_in = {name: each.number for each in manifest.history for name in each.withdrawn}
    lineage = set(manifest.lineage)
    return [
        claim
        for claim in every_claim(home)
        if (number := int(claim.keys.parent.name)) in lineage
        and withdrawn_in.get(claim.dataset.name, 0) <= number
    ]


def forget_claims(home: Home, name: str) -> None:
    for folder in home.claims.glob("[0-9]*"):
        for suffix in (".json", ".parquet"):
            remove(folder / f"{safe_name(name)}{suffix}")


def every_claim(home: Home) -> list[Claim]:
    records = (
        (path, load(path, DatasetRecord)) for path in sorted(home.claims.glob("[0-9]*/*.json"))
    )
    return [Claim(dataset, path.with_suffix(".parquet")) for path, dataset in records if dataset]
