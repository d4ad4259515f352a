"""The tables of docs/search.md, from the public MSNet run. They do not depend on the machine."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import click
import numpy as np
import polars as pl
from pyteomics import mgf

from spectrafuse_assets.formats.peptidoform import bare_sequence, normalise
from spectrafuse_assets.library import fragment_score
from spectrafuse_assets.library.decoys import KEPT_ENDS
from spectrafuse_assets.library.export.exporting import export
from spectrafuse_assets.library.options import ExportOptions, SearchOptions
from spectrafuse_assets.library.search import search_file
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets_tests.support import build, make_psms, write_psms

MSNET = Path(__file__).resolve().parents[2] / "shared" / "data" / "msnet"
LEVELS = (0.01, 0.02, 0.05)
DRAWS = 10
# Nearer in time, the entry's peptide may really be in the spectrum, beside the one it is named by.
APART_S = 120
DECOYS = {"one reversed": ((0, 1),), "four": KEPT_ENDS}


def ion(column: str) -> pl.Expr:
    return pl.format("{}/{}", pl.col(column).str.replace_all("I", "L"), "charge")


def sequences(peptidoforms: pl.Series) -> pl.Series:
    return bare_sequence(peptidoforms).str.replace_all("I", "L")


class Split:
    """A library built from some rows of the run, and the other rows as queries."""

    def __init__(self, library: pl.DataFrame, queries: pl.DataFrame, folder: Path) -> None:
        folder.mkdir()
        self.folder, self.queries, self.rows = folder, queries, library
        self.db = build(folder / "db", self._file(library, "library"))
        self.entries = pl.concat(view.clusters() for view in self.db.views()).collect()
        # Against the members, so that every library made from them has the same denominator.
        held, asked = (
            rows.select(peptidoform=normalise(rows["peptidoform"]), charge="precursor_charge")
            .select(ion("peptidoform"))
            .to_series()
            for rows in (library, queries)
        )
        self.findable = asked.is_in(held.implode()).sum()

    def search(
        self, options: SearchOptions, db: Snapshot | None = None, rows: pl.Series | None = None
    ) -> pl.DataFrame:
        queries = self.queries if rows is None else self.queries.filter(rows)
        matches = search_file(db or self.db, self._file(queries, "queries"), options).matches
        return matches.with_columns(agrees=ion("peptidoform") == ion("query_peptidoform"))

    def figures(self, matches: pl.DataFrame) -> list[str]:
        right = int(matches["agrees"].sum())
        return [f"{len(matches):,}", f"{right / self.findable:.1%}", f"{right / len(matches):.1%}"]

    def exported(self, flag: str) -> Snapshot:
        """A DB whose clusters are the entries of that export, one each."""
        path = self.folder / f"{flag}.mgf"
        export(self.db, "mgf", path, ExportOptions.model_validate({flag: True}))
        blank = make_psms([0])[0] | {"sequence": None, "calculated_mz": None}
        with mgf.MGF(str(path)) as entries:
            rows = [
                blank
                | {
                    "peptidoform": each["params"]["seq"],
                    "charge": int(each["params"]["charge"][0]),
                    "observed_mz": each["params"]["pepmass"][0],
                    "scan": [scan],
                    "mz_array": each["m/z array"],
                    "intensity_array": each["intensity array"],
                }
                for scan, each in enumerate(entries, 1)
            ]
        project = write_psms(self.folder / flag, rows)
        return build(self.folder / f"{flag}_db", project, cluster_threshold=199)

    def entrapment(self) -> list[list[str]]:
        """Each draw takes the spectra of half of the sequences out of the queries.

        Those sequences' entries are then traps: real spectra that no query is identified as.
        """
        asked, offered = (
            sequences(self.queries["peptidoform"]),
            sequences(self.entries["peptidoform"]),
        )
        known = pl.concat([asked, offered]).unique().sort()
        seen = self.rows.select(sequence=sequences(self.rows["peptidoform"]), seen="retention_time")
        draws = []
        for seed in range(DRAWS):
            rng = np.random.default_rng(seed)
            traps = known.filter(rng.random(len(known)) < 0.5).implode()
            found = self.search(SearchOptions(fdr=max(LEVELS)), rows=~asked.is_in(traps))
            found = found.with_columns(sequence=sequences(found["peptidoform"])).with_row_index()
            gap = (pl.col("retention_time") - pl.col("seen")).abs().min()
            found = found.join(found.join(seen, "sequence").group_by("index").agg(gap=gap), "index")
            # A wrong match falls on a trap in proportion to the traps' share of the entries.
            wrong = pl.col("sequence").is_in(traps) / offered.is_in(traps).mean()
            draws.append(
                found.select("qvalue", wrong=wrong, apart=wrong * (pl.col("gap") > APART_S))
            )
        pooled = pl.concat(draws)
        means = (pooled.filter(pl.col("qvalue") <= level).mean() for level in LEVELS)
        return [[f"{mean[name].item():.1%}" for name in ("wrong", "apart")] for mean in means]

    def _file(self, rows: pl.DataFrame, name: str) -> Path:
        path = self.folder / f"{name}-MSNet.parquet"
        rows.write_parquet(path)
        return path


def show(*cells: str | Iterable[str]) -> None:
    flat = [text for cell in cells for text in ([cell] if isinstance(cell, str) else cell)]
    print("|", " | ".join(flat), "|", flush=True)


def recall(splits: dict[str, Split]) -> None:
    show("Split", "Accepted at", "Matches", "Recall", "Agreement")
    for name, split in splits.items():
        by_p = split.search(SearchOptions(threshold=10))
        for cut in (30, 25, 20, 15, 10):
            show(
                name, f"`--threshold {cut}`", split.figures(by_p.filter(pl.col("log10_p") <= -cut))
            )
        by_q = split.search(SearchOptions(fdr=max(LEVELS)))
        for level in LEVELS:
            show(name, f"`--fdr {level}`", split.figures(by_q.filter(pl.col("qvalue") <= level)))


def entrapment(splits: dict[str, Split]) -> None:
    show("Split", "Decoys", "Nominal", "Measured", "Eluting apart")
    for name, split in splits.items():
        for decoys, ends in DECOYS.items():
            with mock.patch.object(fragment_score, "KEPT_ENDS", ends):
                for level, figures in zip(LEVELS, split.entrapment(), strict=True):
                    show(name, decoys, f"{level:.0%}", figures)


def per_ion(splits: dict[str, Split]) -> None:
    show("Split", "Library", "Entries", "Matches", "Recall", "Agreement", "Recall at 98% agreement")
    for name, split in splits.items():
        libraries = {flag: split.exported(flag) for flag in ("best_per_ion", "consensus_per_ion")}
        for flag, db in {"every cluster": split.db, **libraries}.items():
            found = split.search(SearchOptions(fdr=1), db).sort("score", descending=True)
            right = pl.col("agrees").cum_sum()
            most = found.select(right.filter(right / pl.col("agrees").cum_count() >= 0.98).max())
            show(
                name,
                flag,
                f"{sum(each.figures.clusters for each in db.partitions()):,}",
                split.figures(found.filter(pl.col("qvalue") <= 0.01)),
                f"{most.item() / split.findable:.1%}",
            )


TABLES = {table.__name__: table for table in (recall, entrapment, per_ion)}


@click.command(help=__doc__)
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
def main(tables: tuple[str, ...]) -> None:
    run = pl.read_parquet(next(MSNET.glob("*.parquet")))
    halves = {
        "Alternate rows": (run.gather_every(2), run.gather_every(2, 1)),
        "Halves": (run[: len(run) // 2], run[len(run) // 2 :]),
    }
    with TemporaryDirectory() as folder:
        splits = {name: Split(*rows, Path(folder) / name) for name, rows in halves.items()}
        for name in tables or TABLES:
            TABLES[name](splits)


if __name__ == "__main__":
    main()
