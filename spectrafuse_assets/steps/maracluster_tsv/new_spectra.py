"""Which staged spectra are members already, or stand twice in their batch.

Hashes find the candidates, so that no step holds every USI. An error is only raised after the
texts themselves were compared.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.identifiers import text_keys
from spectrafuse_assets.formats.tables import among, scan, take_rows
from spectrafuse_assets.formats.usi import normalise_usis
from spectrafuse_assets.steps.dat_files.parts import Part
from spectrafuse_assets.store.integrity import repeated_keys
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.statistics import PEP, QVALUE
from spectrafuse_assets.store.view import PartitionView

_SUSPECTS_EXAMINED = 100
_RANKING = [PEP, QVALUE, "precursor_mz", "retention_time"]
_ROW = ["part", "row"]
_SCAN = pl.struct("project_accession", "reference_file_name", "scan").hash()
_KNOWN = pl.Schema(
    {
        "key": pl.UInt64(),  # of its USI in today's normal form
        "stored_key": pl.UInt64(),
        "fingerprint": pl.UInt64(),
        "scan": pl.Int32(),
        "scan_hash": pl.UInt64(),
        "segment": pl.Int32(),
        "holder": pl.Categorical(),  # its dataset
        "view": pl.Int32(),
        "member_row": pl.Int64(),
    }
)


@dataclass
class Novelty:
    is_new: dict[int, NDArray[np.bool_]] = field(default_factory=dict)  # by position of the part
    # The rest is by dataset.
    claims: dict[str, list[pl.Series]] = field(default_factory=lambda: defaultdict(list))
    filed_elsewhere: Counter[str] = field(default_factory=Counter)  # members of another partition
    # New rows of scans that are members, by the dataset that holds those.
    scans_again: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))


def find_new(parts: Sequence[Part], head: Snapshot) -> Novelty:
    """A USI holds the charge but not the species, so one charge's partitions go together."""
    groups: dict[tuple[Kind, int], dict[int, Part]] = defaultdict(dict)
    for position, part in enumerate(parts):
        groups[part.partition.kind, part.partition.charge][position] = part
    novelty = Novelty()
    for group in groups.values():
        _Group(group, head).sort_out(novelty)
    return novelty


class _Group:
    def __init__(self, parts: dict[int, Part], head: Snapshot) -> None:
        self._parts, self._head = parts, head
        self._kind, charge = next((p.partition.kind, p.partition.charge) for p in parts.values())
        projects = {part.reading.project_accession for part in parts.values()}
        stored = {segment.source for segment in head.manifest.stored_spectra}
        # A later release may read a file's scans with another charge. Their peaks tell them.
        any_charge = self._kind is Kind.NOID and any(
            p.reading.sha384 in stored for p in parts.values()
        )
        self._views = [
            head.view(record.partition)
            for record in head.partitions(self._kind)
            if (any_charge or record.partition.charge == charge)
            and projects & set(record.figures.projects)
        ]
        known = (
            _known(batch, position)
            for position, view in enumerate(self._views)
            for batch in _members_of_projects(view, projects)
        )
        self._known = pl.concat([pl.DataFrame(schema=_KNOWN), *known])

    def sort_out(self, novelty: Novelty) -> None:
        rows = self._suspects()
        held = self._held(rows)
        rest = rows.join(held, _ROW, "anti")
        self._refuse_shared_usis(rest)
        # Of equal rows, the best ranked is new.
        firsts = rest.sort(*_RANKING, *_ROW, nulls_last=True).unique(
            ["key", "fingerprint"], keep="first"
        )
        names = {position: part.dataset for position, part in self._parts.items()}
        dataset = pl.col("part").replace_strict(names, return_dtype=pl.String)
        repeats = rest.join(firsts, _ROW, "anti").join(
            firsts.select("key", "fingerprint", stored_key="key", holder=dataset),
            ["key", "fingerprint"],
        )
        columns = [*_ROW, "stored_key", pl.col("holder").cast(pl.String)]
        present = pl.concat([held.select(columns), repeats.select(columns)])
        by_part = present.partition_by("part", as_dict=True)
        for position, part in self._parts.items():
            novelty.is_new[position] = is_new = np.ones(part.rows, bool)
            if (own := by_part.get((position,))) is not None:
                is_new[own["row"].to_numpy()] = False
                if len(others := own.filter(pl.col("holder") != part.dataset)):
                    novelty.claims[part.dataset].append(others["stored_key"])
        for position, view, count in held.group_by("part", "view").len().iter_rows():
            part = self._parts[position]
            if self._views[view].partition.identity != part.partition.identity:
                novelty.filed_elsewhere[part.dataset] += count
        self._count_scans_again(novelty)

    def _staged(self, *columns: str) -> pl.LazyFrame:
        tables = []
        for position, part in self._parts.items():
            table = scan(part.table).with_row_index("row")
            project = pl.lit(part.reading.project_accession)
            table = table.with_columns(part=pl.lit(position, pl.Int32), project_accession=project)
            tables.append(table.select(*_ROW, *columns))
        return pl.concat(tables)

    def _suspects(self) -> pl.DataFrame:
        """The rows whose USI stands twice, or that may be members."""
        rows = self._staged("key", "written_key", "fingerprint", "scan", *_RANKING)
        keys = self._staged("key").select("key").collect().to_series().to_numpy()
        wanted = pl.concat([pl.Series("key", repeated_keys(keys)), self._known["key"]])
        if wanted.is_empty():
            return rows.clear().collect()
        is_near = pl.col("key", "written_key").is_in(wanted.implode())
        same_peaks = pl.col("fingerprint").is_in(self._known["fingerprint"].implode())
        return rows.filter(pl.any_horizontal(is_near, same_peaks)).collect()

    def _held(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows that are members, each with that member's columns."""
        files = [segment.source for segment in self._head.manifest.segments]
        own = [
            (position, segment)
            for position, part in self._parts.items()
            for segment in np.flatnonzero(np.array(files) == part.reading.sha384).tolist()
        ]
        same_file = pl.DataFrame(own, {"part": pl.Int32, "segment": pl.Int32}, orient="row")
        # Members from before a fixed modification was completed have the USI as it was written.
        by_name = pl.concat(
            rows.select(*_ROW, key=name, own_peaks="fingerprint", own_scan="scan").join(
                self._known, "key"
            )
            for name in ("key", "written_key")
        )
        # An adopted member has no fingerprint, so its scan number confirms the USI's hash.
        is_same = (pl.col("fingerprint") == pl.col("own_peaks")).fill_null(
            pl.col("scan") == pl.col("own_scan")
        )
        # A later release may read the same file to other peaks, or to another run and scan.
        matches = [by_name.filter(is_same), by_name.join(same_file, ["part", "segment"], "semi")]
        if self._kind is Kind.NOID:
            by_peaks = rows.select(*_ROW, "fingerprint").join(same_file, "part")
            members = self._known.unique(["segment", "fingerprint"], keep="first")
            matches.append(by_peaks.join(members, ["segment", "fingerprint"]))
        columns = [*_ROW, "stored_key", "holder", "view"]
        return pl.concat(each.select(columns) for each in matches).unique(_ROW, keep="first")

    def _refuse_shared_usis(self, rows: pl.DataFrame) -> None:
        prints = pl.concat(each.select("key", "fingerprint") for each in (rows, self._known))
        prints = prints.drop_nulls().join(rows, on="key", how="semi").unique()
        clashing = prints.filter(pl.col("key").is_duplicated())["key"].unique().sort()
        for key in clashing.head(_SUSPECTS_EXAMINED):
            suspects, members = rows.filter(key=key), self._known.filter(key=key)
            parts = [(self._parts[position], row) for position, row in suspects[_ROW].iter_rows()]
            usis = [take_rows(part.table, np.array([row]), ["usi"]).item() for part, row in parts]
            usis += [
                normalise_usis(self._views[view].members_at([row])["usi"]).item()
                for view, row in members["view", "member_row"].iter_rows()
            ]
            if len(set(usis)) == 1:
                files = " and ".join(sorted({str(part.reading.source.path) for part, _ in parts}))
                where = (
                    "the DB holds other peaks under it" if len(members) else "their peaks differ"
                )
                raise InputError(
                    f"{files}: different spectra have the USI {usis[0]}: {where} "
                    f"({len(clashing):,} such USIs). If the run was processed anew, run its "
                    "dataset with --replace. If it is another run of the same name, give it "
                    "another run name or project accession."
                )

    def _count_scans_again(self, novelty: Novelty) -> None:
        """By name within a project, and by their peaks within the partition that they go to."""
        records = (self._head.find(part.partition) for part in self._parts.values())
        targets = {record.partition for record in records if record}
        if not targets and (self._known.is_empty() or self._kind is Kind.NOID):
            return
        is_new = pl.Series(np.concatenate([novelty.is_new[position] for position in self._parts]))
        table = self._staged("project_accession", "reference_file_name", "scan", "fingerprint")
        rows = table.select(*_ROW, "fingerprint", scan_hash=_SCAN).collect().filter(is_new)
        same_peaks = among("fingerprint", rows["fingerprint"], pl.UInt64())
        holder = pl.coalesce("dataset", "project_accession").alias("holder")
        twins = [
            self._head.view(each)
            .members()
            .filter(same_peaks)
            .select("fingerprint", holder)
            .collect()
            for each in targets
        ]
        found = [rows.join(each, "fingerprint") for each in twins]
        if self._kind is Kind.IDENTIFIED:
            scans = self._known.select("scan_hash", pl.col("holder").cast(pl.String))
            found.append(rows.join(scans, "scan_hash"))
        for position, name, count in (
            pl.concat(found).unique(_ROW).group_by("part", "holder").len().rows()
        ):
            novelty.scans_again[self._parts[position].dataset][name] += count


def _members_of_projects(view: PartitionView, projects: set[str]) -> Iterator[pl.DataFrame]:
    members = view.members().filter(pl.col("project_accession").is_in(projects))
    holder = pl.coalesce("dataset", "project_accession").cast(pl.Categorical)
    columns = ["usi", "misfit", "fingerprint", "scan", "segment", "member_row"]
    return members.select(*columns, scan_hash=_SCAN, holder=holder).collect_batches()


def _known(members: pl.DataFrame, view: int) -> pl.DataFrame:
    keys = stored = pl.Series(text_keys(members["usi"]))
    # Members that were adopted, or taken in by format 1, are stored as they were written.
    if members["misfit"].has_nulls():
        keys = pl.Series(text_keys(normalise_usis(members["usi"])))
    rows = members.with_columns(key=keys, stored_key=stored, view=pl.lit(view, pl.Int32))
    return rows.select(_KNOWN.names())
