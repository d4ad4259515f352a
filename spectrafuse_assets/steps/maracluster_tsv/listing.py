"""The `.dat` files of one partition in one round: representatives first, then the new spectra."""

import glob
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.dat import (
    DatWriter,
    beside,
    count_records,
    dat_path,
    read_dat,
    scan_info_path,
    titles_path,
    unpack_bins,
)
from spectrafuse_assets.formats.files import link_or_copy
from spectrafuse_assets.formats.tables import batches, read_column, save_array, scan, write_frame
from spectrafuse_assets.formats.usi import titles_of
from spectrafuse_assets.steps.dat_files.parts import Part
from spectrafuse_assets.steps.maracluster_tsv.places import Places
from spectrafuse_assets.store.growth import prior_columns
from spectrafuse_assets.store.log_view import LogView

_ROWS_PER_BATCH = 65_536
_REPRESENTATIVES_PER_READ = 1 << 19


@dataclass(frozen=True)
class Listing:
    stem: Path
    prior: LogView | None
    parts: list[Part]
    masks: list[NDArray[np.bool_]]  # of each part, the rows that are new

    def write(self, cluster_rows: NDArray[np.integer]) -> NDArray[np.uint64]:
        """With the representatives of these ascending rows. Returns each record's key for ties."""
        keys: list[NDArray[np.uint64]] = []
        sizes = [np.empty(0, np.int32)]
        if len(cluster_rows) or not self._link():
            self._copy(cluster_rows, keys, sizes)
        pairs = zip(self.parts, self.masks, strict=True)
        all_keys = np.concatenate(
            [*keys, *(read_column(p.table, "key")[mask] for p, mask in pairs)]
        )
        listed = np.array([cluster_rows, np.concatenate(sizes)], np.int32)
        save_listing(self.stem, listed, all_keys, np.concatenate(self.masks))
        return all_keys

    def _link(self) -> bool:
        """Where the new spectra are just those of one staged file, that file serves."""
        staged = self.parts[0].stem
        is_whole = all(
            p.stem == staged and m.all() for p, m in zip(self.parts, self.masks, strict=True)
        )
        if not is_whole or count_records(dat_path(staged)) != sum(map(len, self.masks)):
            return False
        for path in (dat_path, scan_info_path, titles_path):
            link_or_copy(path(staged), path(self.stem))
        return True

    def _copy(
        self, cluster_rows: NDArray[np.integer], keys: list[NDArray], sizes: list[NDArray]
    ) -> None:
        charge = self.parts[0].partition.charge
        with DatWriter(self.stem) as dat:
            for some in self._representatives(cluster_rows):
                titles = "rep:" + some["cluster_id"]
                dat.append(charge, some["mz"].to_numpy(), unpack_bins(some["bins"]), titles)
                keys.append(some["key"].to_numpy())
                sizes.append(some["member_count"].to_numpy())
            for part, mask in zip(self.parts, self.masks, strict=True):
                for number, table in enumerate(batches(part.table, _ROWS_PER_BATCH, ["usi"])):
                    start = number * _ROWS_PER_BATCH
                    chosen = mask[start : start + len(table)]
                    start += part.first_scannr
                    records = read_dat(dat_path(part.stem), start, start + len(table))[chosen]
                    titles = titles_of(pl.Series(table["usi"]).filter(chosen))
                    dat.append(charge, records["precursor_mz"], records["bins"], titles)

    def enlist(self, cluster_rows: NDArray[np.int64]) -> None:
        if len(cluster_rows):
            self.write(cluster_rows)

    def places(self) -> Places:
        tables = [
            scan(part.table)
            .select("peak_start", "peak_count", segment=number)
            .collect()
            .filter(mask)
            for number, (part, mask) in enumerate(zip(self.parts, self.masks, strict=True))
        ]
        return Places.write(
            self.stem, pl.concat(tables), [part.table.parent for part in self.parts]
        )

    def _representatives(self, rows: NDArray[np.integer]) -> Iterable[pl.DataFrame]:
        """They are also kept for the commit, which would have to search all segments again."""
        for start in range(0, len(rows), _REPRESENTATIVES_PER_READ):
            assert self.prior
            columns = [*prior_columns(self.prior.partition.kind), "key"]
            some = self.prior.take(rows[start : start + _REPRESENTATIVES_PER_READ], columns)
            write_frame(beside(self.stem, f".prior{start}.parquet"), some)
            yield some


def listed_clusters(stem: Path) -> list[Path]:
    return sorted(stem.parent.glob(f"{glob.escape(stem.name)}.prior*.parquet"))


def save_listing(
    stem: Path, listed: NDArray[np.int32], keys: NDArray[np.uint64], is_new: NDArray[np.bool_]
) -> None:
    """`listed` has the cluster rows and the sizes of the representatives."""
    for suffix, array in (("listed", listed), ("keys", keys), ("new", is_new)):
        save_array(beside(stem, f".{suffix}.npy"), array)
