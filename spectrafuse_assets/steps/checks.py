"""Quick checks of what a round has added. `verify` is the thorough one."""

from typing import Any, NamedTuple

import polars as pl

from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.formats.tables import scan
from spectrafuse_assets.library.msp import spot_check_msp
from spectrafuse_assets.library.publishing import published_library
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cluster_metadata import last_outcome
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.integrity import reference_faults, shared_usi_faults
from spectrafuse_assets.store.ledger import DatasetRecord
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds
from spectrafuse_assets.store.summary import totals

# The real test file loses 0.01% of its rows and has a purity of 99%.
_MOST_REJECTS = 0.25
_LEAST_PURITY = 0.9


class Finding(NamedTuple):
    faults: list[str]
    figures: dict[str, Any]


class Audit:
    """Of the given datasets' round or, without any, of the latest round."""

    def __init__(self, home: Home, names: list[str]) -> None:
        self._head = head = Snapshot.head(home)
        outcome = last_outcome(Batch(home, names)) if names else None
        self._round = outcome.round if outcome else head.number
        latest = head.manifest.history[-1:]
        added = [d for record in latest if record.action != "withdraw" for d in record.datasets]
        self._datasets: list[DatasetRecord] = outcome.datasets if outcome else added
        self._changed = [each for each in head.partitions() if each.round >= self._round]
        self._views = [head.view(each.partition) for each in self._changed]

    def rows_accounted_for(self) -> Finding:
        """Members and rejects are counted in the stored tables, not taken from the ledger."""
        faults = []
        for record in self._datasets:
            own = (v.members().filter(round=self._round, dataset=record.name) for v in self._views)
            added = sum(map(_count, own)) if record.added else 0
            # The table also keeps the rejects of runs that the dataset no longer has.
            rejected = min(
                _count(scan(self._head.home.rejects(record.name))), sum(record.rejected.values())
            )
            if record.read != added + record.already_present + rejected:
                faults.append(
                    f"{record.name}: {record.read:,} rows were read, but {added:,} are new "
                    f"members, {record.already_present:,} were present and {rejected:,} are rejects"
                )
        return Finding(faults, {"rows_read": sum(record.read for record in self._datasets)})

    def usis_unique(self) -> Finding:
        """A USI holds its project, so only the members of the round's projects can repeat one."""
        new = (
            v.members().filter(round=self._round).select("project_accession") for v in self._views
        )
        projects = {name for each in new for name in each.unique().collect().to_series()}
        sharing = [each for each in self._head.partitions() if projects & {*each.figures.projects}]
        views = [self._head.view(each.partition) for each in sharing]
        return Finding(
            shared_usi_faults(views, sorted(projects)), {"members": totals(sharing).members}
        )

    def referential_integrity(self) -> Finding:
        faults = [fault for view in self._views for fault in reference_faults(view, self._round)]
        return Finding(faults, {"partitions": len(self._views)})

    def msp_matches_db(self) -> Finding:
        """A library that was left as it was, for an earlier round, has nothing new to check."""
        home = self._head.home
        with home.writing():
            library = published_library(home)
            if not library or library.round < self._round or library.round not in kept_rounds(home):
                return Finding([], {"entries": 0})
            source, folder = Snapshot.of_round(home, library.round), library.folder(home)
            checked = [each for each in library.files if each.round >= self._round]
            faults = [
                fault
                for each in checked
                for fault in spot_check_msp(
                    folder / each.msp,
                    folder / each.index,
                    source.view(each.partition),
                    each.min_quality_ratio,
                )
            ]
        return Finding(faults, {"entries": sum(each.entries for each in checked)})

    def purity(self) -> Finding:
        purity = totals([e for e in self._changed if e.partition.kind is Kind.IDENTIFIED]).purity
        low = purity is not None and purity < _LEAST_PURITY
        return Finding([f"the mean purity is {purity:.1%}"] if low else [], {"purity": purity})

    def few_rejects(self) -> Finding:
        """Decoys are meant to be rejected, so they do not count."""
        shares = {}
        for record in self._datasets:
            decoys = record.rejected.get(Reason.DECOY, 0)
            shares[record.name] = (sum(record.rejected.values()) - decoys) / (record.read - decoys)
        faults = [
            f"{name}: {share:.0%} of the rows are rejects"
            for name, share in shares.items()
            if share > _MOST_REJECTS
        ]
        return Finding(faults, {"rejected_share": max(shares.values(), default=0.0)})


def _count(rows: pl.LazyFrame) -> int:
    return rows.select(pl.len()).collect().item()
