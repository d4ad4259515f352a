"""The columns of every generation of PSM file, turned into those of `schemas.SPECTRA`."""

import threading
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import cast
from urllib.parse import unquote

import numpy as np
import polars as pl
import pyarrow as pa

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.formats.schemas import PEAK_LIST, SPECTRA
from spectrafuse_assets.formats.usi import USI_PATTERN
from spectrafuse_assets.readers.qpx.parquet import (
    KEY_BATCH_ROWS,
    naming_wrong_types,
    read_batches,
    read_schema,
)
from spectrafuse_assets.readers.qpx.scores import SCORE_NAMES, NamedValues
from spectrafuse_assets.readers.qpx.values import (
    check_peak_columns,
    floats_of,
    has_entries,
    is_list,
    joined_proteins,
    scan_ids_of,
)

PEAK_COLUMNS = ("mz_array", "intensity_array")
SCALARS = pa.schema([field for field in SPECTRA if field.name not in PEAK_COLUMNS])

# Today's name first. Where a file has several, each row takes the first that has a value.
ALIASES = {
    "run": ("run_file_name", "reference_file_name"),
    "scan": ("scan", "scan_number"),
    "charge": ("charge", "precursor_charge"),
    "precursor_mz": ("observed_mz", "exp_mass_to_charge"),
    "calculated_mz": ("calculated_mz", "calc_mass_to_charge", "cal_mass_to_charge"),
    "retention_time": ("rt", "retention_time"),
    "peptidoform": ("peptidoform",),
    "posterior_error_probability": ("posterior_error_probability",),
    "global_qvalue": ("global_qvalue", "q-value", "psm_level_qvalue", "peptide_qvalue"),
    "is_decoy": ("is_decoy",),
    "rank": ("rank",),
    "proteins": ("protein_accessions", "pg_accessions", "mp_accessions"),
}
_IN_USI = ("run", "scan", "peptidoform", "charge")
_MAY_BE_LISTS = ("scan", "proteins")
SCORE_LISTS = ("additional_scores", "id_scores")
_RANK_LOCK = threading.Lock()
_CROSS_LINKS = "cross_links"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class PsmColumns:
    """Where one PSM file keeps each value. Making one checks that it has all that is needed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.schema = read_schema(path)
        self._constants = hive_values(path, self.schema)
        self._present = {*self.schema.names, *self._constants}
        self._found = {
            field: [name for name in names if name in self._present]
            for field, names in ALIASES.items()
        }
        self._from_usi = [
            field for field in _IN_USI if not self._found[field] and "usi" in self._present
        ]
        if not self._found["peptidoform"] and self._present & {"sequence", "modifications"} == {
            "sequence"
        }:
            self._found["peptidoform"] = ["sequence"]
        self._check()
        self.peaks = [name for name in PEAK_COLUMNS if is_list(self.schema, name)]
        self._by_index = (self.schema.metadata or {}).get(b"scan_format") == b"index"

    @property
    def run_columns(self) -> list[str]:
        """What `runs` needs. Never empty, because a batch without columns has no length."""
        names = ["usi"] if "run" in self._from_usi else self._found["run"]
        return self._stored(names) or self.scalar_columns[:1]

    @property
    def scalar_columns(self) -> list[str]:
        """What `scalars` needs."""
        names = [name for names in self._found.values() for name in names]
        usi = ["usi"] if self._from_usi else []
        return self._stored([*names, *SCORE_LISTS, _CROSS_LINKS, *usi])

    def runs(self, batch: pa.RecordBatch) -> pl.Series:
        with naming_wrong_types(self.path):
            return self._frame(batch.select(self.run_columns)).select(self._run()).to_series()

    def scalars(self, batch: pa.RecordBatch) -> pl.DataFrame:
        """The columns of `SCALARS`."""
        with naming_wrong_types(self.path):
            return self._scalars(self._frame(batch.select(self.scalar_columns)))

    def _scalars(self, frame: pl.DataFrame) -> pl.DataFrame:
        scores = self._scores(frame)
        scan_ids = [scan_ids_of(frame[name], self._by_index) for name in self._found["scan"]]
        table = frame.select(
            run=self._run(),
            scan_id=self._first("scan", [pl.lit(ids) for ids in scan_ids], "scan_id"),
            charge=self._charge(frame).cast(pl.Int16, strict=False).replace(0, None),
            precursor_mz=self._number(frame, "precursor_mz", missing=0.0),
            calculated_mz=self._number(frame, "calculated_mz", missing=0.0),
            retention_time=self._number(frame, "retention_time"),
            peptidoform=self._first("peptidoform", self._texts("peptidoform")),
            posterior_error_probability=self._number(frame, "posterior_error_probability", scores),
            global_qvalue=self._number(frame, "global_qvalue", scores),
            rank=self._number(frame, "rank", scores),
            is_linked=has_entries(frame, _CROSS_LINKS),
            is_decoy=self._is_decoy(frame).fill_null(False),
            proteins=self._first(
                "proteins", [joined_proteins(frame[n]) for n in self._found["proteins"]]
            ),
        )
        scan = pl.col("scan_id").str.extract("[0-9]+", 0).cast(pl.Int32, strict=False)
        return table.with_columns(
            scan=scan,
            scan_id=pl.when(scan.is_not_null()).then("scan_id"),
            peptidoform=normalise(table["peptidoform"]),
            reject=self._reject(table["rank"]),
            possible_charges=pl.lit(None, pl.Int64),
        ).select(SCALARS.names)

    def _reject(self, ranks: pl.Series) -> pl.Expr:
        is_lower = pl.col("rank") > 1
        if (ranks == 1).any():
            status = self.path.stat()
            with _RANK_LOCK:
                from_zero = _runs_counting_from_zero(self.path, status.st_ino, status.st_ctime_ns)
            is_lower |= (pl.col("rank") == 1) & pl.col("run").is_in(from_zero)
        return pl.coalesce(
            pl.when(is_lower).then(pl.lit(Reason.LOWER_RANK.value)),
            pl.when("is_linked").then(pl.lit(Reason.CROSS_LINK.value)),
        )

    def ranks(self) -> Iterator[pl.DataFrame]:
        """The `run` and `rank` of all rows of the file."""
        names = self._stored([*self.run_columns, *self._found["rank"], *SCORE_LISTS])
        for frame in map(self._frame, read_batches(self.path, names, rows=KEY_BATCH_ROWS)):
            yield frame.select(self._run(), rank=self._number(frame, "rank", self._scores(frame)))

    def _scores(self, frame: pl.DataFrame) -> list[NamedValues]:
        return [NamedValues(frame[name]) for name in self._stored(SCORE_LISTS)]

    def _check(self) -> None:
        for field in (*_IN_USI, "precursor_mz"):
            names = ALIASES[field] + (ALIASES["calculated_mz"] if field == "precursor_mz" else ())
            if not (self._present & set(names) or self._found[field] or field in self._from_usi):
                others = f" (nor {', '.join(names[1:])})" if names[1:] else ""
                raise InputError(f"{self.path} has no column {names[0]}{others}")
        for name in (*self.scalar_columns, *PEAK_COLUMNS):
            if self.schema.names.count(name) > 1:
                raise InputError(f"{self.path} has several columns named {name}")
        for field, found in self._found.items():
            for name in self._stored(found):
                kind = self.schema.field(name).type
                if field in _MAY_BE_LISTS and is_list(self.schema, name):
                    kind = kind.value_type
                if pa.types.is_nested(kind) and field != "proteins":
                    raise self._wrong_type(name, "plain values")
        check_peak_columns(self.path, self.schema, PEAK_COLUMNS)

    def _wrong_type(self, name: str, wanted: str) -> InputError:
        kind = self.schema.field(name).type
        return InputError(f"{self.path}: column {name} holds {kind}, not {wanted}")

    def _stored(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name in self.schema.names]

    def _frame(self, batch: pa.RecordBatch) -> pl.DataFrame:
        frame = to_frame(batch)
        frame = frame.with_columns(
            pl.lit(v, pl.String).alias(k) for k, v in self._constants.items()
        )
        if self._from_usi and "usi" in frame.columns:
            frame = frame.with_columns(
                pl.col("usi").cast(pl.String).str.extract_groups(USI_PATTERN)
            )
        return frame

    def _first(self, field: str, values: list[pl.Expr], usi_part: str = "") -> pl.Expr:
        if field in self._from_usi:
            values = [pl.col("usi").struct.field(usi_part or field), *values]
        return pl.coalesce(*values, pl.repeat(None, pl.len(), dtype=pl.String))

    def _texts(self, field: str) -> list[pl.Expr]:
        return [pl.col(name).cast(pl.String).replace("", None) for name in self._found[field]]

    def _run(self) -> pl.Expr:
        return self._first("run", self._texts("run")).fill_null("").alias("run")

    def _charge(self, frame: pl.DataFrame) -> pl.Expr:
        names = self._found["charge"]
        if len(names) == 1 and frame.schema[names[0]].is_integer():
            return pl.col(names[0])
        text = self._first("charge", self._texts("charge"))
        return text.str.strip_chars(" +").str.strip_suffix(".0")

    def _is_decoy(self, frame: pl.DataFrame) -> pl.Expr:
        if frame.schema.get("is_decoy") == pl.Boolean:
            return pl.col("is_decoy")
        text = self._first("is_decoy", self._texts("is_decoy"))
        return text.str.contains(r"(?i)^\s*(1|1\.0|true|t|yes|decoy|\+)\s*$")

    def _number(
        self,
        frame: pl.DataFrame,
        field: str,
        scores: Sequence[NamedValues] = (),
        missing: float = np.nan,
    ) -> pl.Series:
        """The first number in each row, from the field's columns and then from its scores."""
        columns = chain(
            (frame[name] for name in self._found[field]),
            (each.first_of(SCORE_NAMES[field]) for each in scores),
        )
        values = np.full(len(frame), np.nan)
        for more in map(floats_of, columns):
            np.copyto(values, more, where=np.isnan(values) & (more != missing))
            if not np.isnan(values).any():
                break
        return pl.Series(values, nan_to_null=True)


@lru_cache(maxsize=256)
def _runs_counting_from_zero(path: Path, *version: int) -> list[str]:
    """Remembered, because each piece of a file asks. A few zeros among ones stand for no rank."""
    vote = pl.col("rank").replace_strict({0.0: 2, 1.0: -1}, default=0).sum()
    votes = pl.concat(part.group_by("run").agg(vote) for part in PsmColumns(path).ranks())
    return votes.group_by("run").sum().filter(pl.col("rank") >= 0)["run"].to_list()


def hive_values(path: Path, schema: pa.Schema) -> dict[str, str | None]:
    """Columns that a hive tree keeps in the names of its `column=value` folders."""
    known = {name for names in ALIASES.values() for name in names} - set(schema.names)
    values: dict[str, str | None] = {}
    for folder in path.parents:
        name, equals, value = folder.name.partition("=")
        if not equals:
            break
        if name in known:
            values[name] = None if value == _HIVE_NULL else unquote(value)
    return values


def to_frame(batch: pa.RecordBatch | pa.Table) -> pl.DataFrame:
    return cast(pl.DataFrame, pl.from_arrow(batch))


def spectra_batch(
    scalars: pl.DataFrame, mz: pa.Array | None = None, intensity: pa.Array | None = None
) -> pa.RecordBatch:
    """A batch of `SPECTRA`. A column that `scalars` lacks is null."""
    columns = [
        scalars[field.name].rechunk().to_arrow().cast(field.type)
        if field.name in scalars.columns
        else pa.nulls(len(scalars), field.type)
        for field in SCALARS
    ]
    peaks = [
        pa.nulls(len(scalars), PEAK_LIST) if column is None else column.cast(PEAK_LIST, safe=False)
        for column in (mz, intensity)
    ]
    return pa.RecordBatch.from_arrays([*columns, *peaks], schema=SPECTRA)
