"""A partition's members as tables of new spectra, as `dat_files` would have left them."""

import uuid
from pathlib import Path
from typing import NamedTuple

import polars as pl

from spectrafuse_assets.clustering.screening import isotope_corrected
from spectrafuse_assets.formats.dat import pack_bins
from spectrafuse_assets.formats.identifiers import text_keys
from spectrafuse_assets.formats.names import UNKNOWN
from spectrafuse_assets.formats.tables import write_frame
from spectrafuse_assets.settings import DatabaseSettings
from spectrafuse_assets.store.clusters import member_bins
from spectrafuse_assets.store.ledger import SegmentFile
from spectrafuse_assets.store.log_view import LogView
from spectrafuse_assets.store.partition import Kind

_ROWS_PER_GROUP = 8192


class Task(NamedTuple):
    view: LogView
    place: int  # of the view among those that are clustered together
    file: SegmentFile
    before: DatabaseSettings
    after: DatabaseSettings
    folder: Path


class Table(NamedTuple):
    path: Path  # a member's columns, its `bins`, its `key` and its `old` cluster
    instrument: str
    unknown_instruments: int
    uncorrected: int


def old_cluster(place: int) -> pl.Expr:
    return (pl.col("cluster_row").cast(pl.Int64) + (place << 32)).alias("old")


def stage(task: Task) -> list[Table]:
    partition = task.view.partition
    members = task.view.member_log.rows_in(task.file).collect()
    members = members.with_columns(
        old_cluster(task.place),
        key=text_keys(members["usi"]),
        # What the partition knew must not be lost where it is about to be left out.
        run_instrument=pl.coalesce(
            "run_instrument", pl.lit(partition.instrument or None, pl.String)
        ),
    )
    is_stored = pl.col("fingerprint").is_not_null()
    uncorrected = pl.lit(False)
    if task.after.isotope_correction != task.before.isotope_correction:
        mz = isotope_corrected() if task.after.isotope_correction else pl.col("precursor_mz")
        members = members.with_columns(
            corrected_mz=pl.when(is_stored).then(mz).otherwise("corrected_mz")
        )
        members = members.with_columns(
            mz=pl.coalesce(pl.col("corrected_mz").cast(pl.Float32), "mz")
        )
        if task.after.isotope_correction and partition.kind is Kind.IDENTIFIED:
            uncorrected = is_stored & pl.col("misfit").is_null()
    located = members.with_columns(pl.col("peak_count", "corrected_mz").fill_null(0))
    bins = member_bins(located, task.view.peaks, partition.charge)

    instrument, unknown = pl.lit(partition.instrument), pl.lit(False)
    if task.after.skip_instrument:
        instrument = pl.lit("")
    elif not partition.instrument:
        instrument = pl.col("run_instrument").fill_null(UNKNOWN)
        unknown = pl.col("run_instrument").is_null()
    members = members.with_columns(
        pack_bins(bins), instrument=instrument, unknown=unknown, uncorrected=uncorrected
    ).drop("cluster_id", "cluster_row", "member_row", "edit", "change", "species", "charge")
    return [
        Table(
            write_frame(task.folder / uuid.uuid4().hex, rows, _ROWS_PER_GROUP),
            name,
            int(rows["unknown"].sum()),
            int(rows["uncorrected"].sum()),
        )
        for (name,), rows in members.partition_by("instrument", as_dict=True).items()
    ]
