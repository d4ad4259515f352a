"""Spectra that stand twice: in a dataset, in a batch, or in a batch and the DB.

Hashes find the candidates, so that no step holds every USI. An error is only raised after the
texts themselves were compared.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.identifiers import text_keys
from spectrafuse_assets.formats.tables import batches, read_column, take_rows
from spectrafuse_assets.formats.usi import normalise_usis, parse_usi
from spectrafuse_assets.readers.dataset import SourceFile
from spectrafuse_assets.store.integrity import repeated_keys
from spectrafuse_assets.store.statistics import PEP, QVALUE
from spectrafuse_assets.store.tables import MEMBERS_PER_GROUP, PartitionFiles

# Search engines round differently, but no two of them put one scan this far apart.
_SAME_SCAN_WITHIN_S = 10
_SUSPECTS_EXAMINED = 100

Table = tuple[Path, SourceFile]  # a staged table, and where its spectra come from


def refuse_shared_scans(tables: Sequence[Table]) -> None:
    """Several PSMs may share a scan, but only if they are of one spectrum."""
    rows = _rows_with(tables, "scan_key", None, ["fingerprint", "retention_time"])
    # Peaks that are joined by run and scan are the same for all such rows; their times are not.
    joined = [i for i, (_, source) in enumerate(tables) if source.peak_files]
    time = pl.col("retention_time").filter(pl.col("table").is_in(joined))
    differ = (pl.col("fingerprint").n_unique() > 1) | (
        time.max() - time.min() > _SAME_SCAN_WITHIN_S
    )
    clashing = rows.group_by("scan_key").agg(differ=differ).filter("differ")["scan_key"].sort()
    for key in clashing.head(_SUSPECTS_EXAMINED):
        suspects = rows.filter(scan_key=key)
        scans = {parse_usi(usi)[1:3] for usi in _usis(tables, suspects)}
        if len(scans) == 1:
            run, scan_id = scans.pop()
            raise InputError(
                f"{_files(tables, suspects)}: different spectra share a run and scan "
                f"({len(clashing):,} scans, such as {scan_id} of run {run!r}). This happens when "
                "all rows carry one run name, as quantms 1.8.0 could write them, or when two "
                "files have one name. Put the run names right and run again."
            )


def new_rows(
    tables: Sequence[Table], stored: Sequence[PartitionFiles], projects: set[str]
) -> list[NDArray[np.bool_]]:
    """For each table, which rows are not members yet. Of equal rows, the best ranked is new."""
    known = _members(stored, projects)
    ranking = [PEP, QVALUE, "precursor_mz", "retention_time"]
    rows = _rows_with(tables, "key", known["key"].to_numpy(), ["fingerprint", "scan", *ranking])
    _refuse_shared_usis(tables, stored, rows, known)

    # An adopted member has no fingerprint, so its scan number confirms the USI's hash instead.
    adopted = known.filter(pl.col("fingerprint").is_null())
    new = (
        rows.join(known, on=["key", "fingerprint"], how="anti")
        .join(adopted, on=["key", "scan"], how="anti")
        .sort(*ranking, "table", "row", nulls_last=True)
        .unique(["key", "fingerprint"], keep="first")
    )
    present = rows.join(new, on=["table", "row"], how="anti").partition_by("table", as_dict=True)
    masks = [np.ones(pq.read_metadata(path).num_rows, bool) for path, _ in tables]
    for (position,), part in present.items():
        masks[position][part["row"].to_numpy()] = False
    return masks


def _refuse_shared_usis(
    tables: Sequence[Table],
    stored: Sequence[PartitionFiles],
    rows: pl.DataFrame,
    known: pl.DataFrame,
) -> None:
    prints = pl.concat(each.select("key", "fingerprint") for each in (rows, known)).drop_nulls()
    prints = prints.unique().join(rows, on="key", how="semi")
    clashing = prints.filter(pl.col("key").is_duplicated())["key"].unique().sort()
    for key in clashing.head(_SUSPECTS_EXAMINED):
        suspects, members = rows.filter(key=key), known.filter(key=key)
        usis = _usis(tables, suspects) + [
            take_rows(stored[position].membership, np.array([row]), ["usi"]).item()
            for position, row in members.select("table", "row").iter_rows()
        ]
        if len(set(usis)) == 1:
            where = "the DB holds other peaks under it" if len(members) else "their peaks differ"
            raise InputError(
                f"{_files(tables, suspects)}: different spectra have the USI {usis[0]}: {where} "
                f"({len(clashing):,} such USIs). If the run was processed anew, or is another "
                "run of the same name, give it another run name or project accession."
            )


def _rows_with(
    tables: Sequence[Table], key: str, known: NDArray[np.uint64] | None, columns: list[str]
) -> pl.DataFrame:
    """The rows whose `key` stands twice, or is among the known ones."""
    keys = [read_column(path, key) for path, _ in tables]
    all_keys = np.concatenate(keys)
    repeated = repeated_keys(all_keys)
    wanted = pl.Series(repeated if known is None else np.concatenate([repeated, known]))
    everything = pl.Series(all_keys).is_in(wanted.implode()).to_numpy()
    masks = np.split(everything, np.cumsum([len(each) for each in keys])[:-1])
    return pl.concat(
        take_rows(path, np.flatnonzero(mask), [key, *columns]).with_columns(
            table=pl.lit(position, pl.Int32), row=pl.Series(np.flatnonzero(mask))
        )
        for position, ((path, _), mask) in enumerate(zip(tables, masks, strict=True))
    )


def _members(stored: Sequence[PartitionFiles], projects: set[str]) -> pl.DataFrame:
    schema = {
        "key": pl.UInt64,
        "fingerprint": pl.UInt64,
        "scan": pl.Int32,
        "table": pl.Int32,
        "row": pl.UInt32,
    }
    parts = [pl.DataFrame(schema=schema)]
    for position, files in enumerate(stored):
        pairs = zip(
            batches(files.membership, MEMBERS_PER_GROUP, ["usi", "project_accession", "scan"]),
            batches(files.member_index, MEMBERS_PER_GROUP, ["fingerprint"]),
            strict=True,
        )
        for number, (membership, index) in enumerate(pairs):
            members = pl.DataFrame(membership).hstack(pl.DataFrame(index))
            members = members.with_row_index("row", number * MEMBERS_PER_GROUP).filter(
                pl.col("project_accession").is_in(projects)
            )
            usis = members["usi"]
            if members["fingerprint"].has_nulls():
                usis = normalise_usis(usis)
            members = members.with_columns(
                key=pl.Series(text_keys(usis)), table=pl.lit(position, pl.Int32)
            )
            parts.append(members.select(list(schema)))
    return pl.concat(parts)


def _usis(tables: Sequence[Table], rows: pl.DataFrame) -> list[str]:
    return [
        usi
        for (position,), part in rows.partition_by("table", as_dict=True).items()
        for usi in take_rows(tables[position][0], part["row"].sort().to_numpy(), ["usi"])["usi"]
    ]


def _files(tables: Sequence[Table], rows: pl.DataFrame) -> str:
    return " and ".join(sorted({str(tables[position][1].path) for position in rows["table"]}))
