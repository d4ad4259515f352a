"""An export in two passes: the first decides which clusters go in, the second writes them.

The FDR is that of the entries written, and the best entry of an ion is the best that the format
can hold, so both wait for the first pass. Between the passes only a few numbers per cluster are
in memory.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from spectrafuse_assets import progress
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.mass_fit import fits
from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.library.decoys import sequence_keys
from spectrafuse_assets.library.export.dia_tsv import DiaTsv
from spectrafuse_assets.library.export.entries import (
    cluster_peptides,
    read_entries,
)
from spectrafuse_assets.library.export.mgf import Mgf
from spectrafuse_assets.library.export.mzspeclib import MzSpecLib
from spectrafuse_assets.library.export.nist_msp import NistMsp
from spectrafuse_assets.library.export.writer import Reasons, Writer
from spectrafuse_assets.library.export.writing import Choice, threads, write
from spectrafuse_assets.library.options import ExportFormat, ExportOptions
from spectrafuse_assets.library.output import check_output
from spectrafuse_assets.library.retention import retention_scale
from spectrafuse_assets.library.scope import partitions_in, simulated_warnings
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

MISFIT = "precursor does not fit the peptide"

_WRITERS: dict[ExportFormat, Callable[[ExportOptions], Writer]] = {
    "nist-msp": NistMsp,
    "mzspeclib": MzSpecLib,
    "mgf": Mgf,
    "dia-tsv": DiaTsv,
}
_ION = ["peptide", "charge"]
_ALPHADIA_DECOYS = (
    "AlphaDIA misreads the column `Decoy`, and would take the decoys for targets. It makes its "
    "own, so give it an export without --decoys."
)


@dataclass(frozen=True)
class Exported:
    """`clusters` = `entries` + the sum of `filtered` + the sum of `skipped`."""

    clusters: int  # of the chosen species, instruments and charges
    entries: int
    filtered: dict[str, int]  # left out by an option, by reason
    skipped: dict[str, int]  # misfits, and those that the format cannot hold, by reason
    estimated_fdr: float | None  # the mean PEP of the entries that have one
    entries_without_pep: int
    unaligned_runs: int  # `dia-tsv`: runs whose times could not be linked to the others
    decoys: int  # written besides the entries
    warnings: list[str]


def export(
    snapshot: Snapshot, format: ExportFormat, output: Path, options: ExportOptions
) -> Exported:
    check_output(output, snapshot.home)
    partitions = _partitions(snapshot, format, options)
    writer = _WRITERS[format](options)
    scale = retention_scale(snapshot) if format == "dia-tsv" else None
    times = scale.times if scale else pl.DataFrame(schema={"peptide": pl.UInt64, "irt": pl.Float64})
    filtered: Counter[str] = Counter()
    skipped: Counter[str] = Counter()

    candidates = [cluster_peptides(view) for view in partitions]
    clusters = sum(map(len, candidates))
    passed = []
    with progress.track("Choosing entries", clusters) as advance:
        for position, view in enumerate(partitions):
            beside = candidates[position].join(times, "peptide", "left", maintain_order="left")
            batches = read_entries(view, beside)
            for judged in thread_map(lambda b: _judge(b, writer, options), batches, threads()):
                filtered.update(dict(judged["filtered"].drop_nulls().value_counts().iter_rows()))
                judged = judged.filter(pl.col("filtered").is_null())
                skipped.update(dict(judged["skipped"].drop_nulls().value_counts().iter_rows()))
                judged = judged.filter(pl.col("skipped").is_null()).drop("filtered", "skipped")
                passed.append(judged.with_columns(partition=pl.lit(position, pl.Int32)))
            advance(len(beside))
    chosen = pl.concat(passed, rechunk=True)
    del passed, candidates

    merged = None
    if options.consensus_per_ion:
        merged = chosen.select(*_ION, "partition", "cluster_row", "member_count")
        chosen = _best_per_ion(chosen)
        filtered["merged into the entry of its peptide ion"] = len(merged) - len(chosen)
    elif options.best_per_ion or format == "dia-tsv":
        best = _best_per_ion(chosen)
        counts = filtered if options.best_per_ion else skipped
        counts["not the best of its peptide ion"], chosen = len(chosen) - len(best), best
    if options.max_fdr is not None:
        within = _within_fdr(chosen, options.max_fdr)
        filtered["beyond the FDR"], chosen = len(chosen) - len(within), within
    if chosen.is_empty():
        causes = "; ".join(f"{name}: {count:,}" for name, count in (filtered + skipped).items())
        hint = ". --keep-misfits keeps those that do not fit." if skipped[MISFIT] else ""
        raise InputError(
            f"{output} was not written: no entry is left of {clusters:,} ({causes}){hint}"
        )

    chosen = chosen.sort("partition", "cluster_row").with_row_index("ion")
    if merged is not None:
        merged = merged.join(chosen.select(*_ION, "ion"), _ION).sort("ion")
    decoys = write(snapshot, Choice(partitions, chosen, merged), writer, output)
    warnings = simulated_warnings(snapshot, partitions)
    if decoys and format == "dia-tsv":
        warnings.append(_ALPHADIA_DECOYS)
    return Exported(
        clusters=clusters,
        entries=len(chosen),
        filtered=dict((+filtered).most_common()),
        skipped=dict((+skipped).most_common()),
        estimated_fdr=chosen.select(pl.col("pep").mean()).item(),
        entries_without_pep=chosen["pep"].null_count(),
        unaligned_runs=scale.unlinked_runs if scale else 0,
        decoys=decoys,
        warnings=warnings,
    )


def _partitions(
    snapshot: Snapshot, format: ExportFormat, options: ExportOptions
) -> list[PartitionView]:
    if format == "dia-tsv" and not options.identified:
        raise InputError("dia-tsv needs peptides, so it cannot hold no-ID clusters")
    if format != "nist-msp" and options.dialect != "nist":
        raise InputError("--dialect applies only to --format nist-msp")
    if options.identified and snapshot.partitions() == snapshot.partitions(Kind.NOID) != []:
        raise InputError(
            f"{snapshot.home.root} has only no-ID clusters; export them with --no-identified"
        )
    stored = partitions_in(options, snapshot, Kind.IDENTIFIED if options.identified else Kind.NOID)
    charges = sorted({view.partition.charge for view in stored})
    if options.charge and not set(options.charge) & set(charges):
        raise InputError(f"the DB has no clusters of charge {options.charge}; it has {charges}")
    return [view for view in stored if view.partition.charge in (options.charge or charges)]


def _judge(entries: pl.DataFrame, writer: Writer, options: ExportOptions) -> pl.DataFrame:
    pep, purity = pl.col("pep"), pl.col("purity")
    filters: Reasons = {"too few members": pl.col("member_count") < options.min_members}
    if options.min_purity is not None:
        # As the stored type, in which 9 of 10 is a little under 0.9.
        filters["purity too low"] = (purity < pl.lit(options.min_purity, pl.Float32)).fill_null(
            True
        )
    if options.max_pep is not None or options.max_fdr is not None:
        filters["no PEP"] = pep.is_null()
    if options.max_pep is not None:
        filters["PEP too high"] = pep > options.max_pep
    peptides = Peptides(entries["peptidoform"])
    misfit = ~fits(entries["peptidoform"], entries["precursor_mz"], entries["charge"]).fill_null(
        True
    )
    refusals: Reasons = {
        "no peaks": pl.col("mz").list.len().fill_null(0) == 0,
        "no precursor": pl.col("precursor_mz").fill_nan(None).fill_null(0) <= 0,
        "no peptide": pl.col("peptidoform").is_null() & options.identified,
        MISFIT: misfit & (not options.keep_misfits),
        **writer.refusals(entries, peptides),
    }
    return entries.select(
        *("cluster_row", "peptide", "charge", "irt", "pep", "member_count", "purity"),
        *([sequence_keys(peptides).alias("sequence")] if options.decoys else []),
        misfit=misfit,
        filtered=_first_reason(filters),
        skipped=_first_reason(refusals),
    )


def _first_reason(reasons: Reasons) -> pl.Expr:
    return pl.coalesce(pl.when(holds).then(pl.lit(name)) for name, holds in reasons.items())


def _best_per_ion(entries: pl.DataFrame) -> pl.DataFrame:
    ranked = entries.sort(
        *("misfit", "pep", "member_count", "purity"),
        descending=[False, False, True, True],
        nulls_last=True,
        maintain_order=True,
    )
    return ranked.unique(_ION, keep="first")


def _within_fdr(entries: pl.DataFrame, max_fdr: float) -> pl.DataFrame:
    """Entries of equal PEP stay or go together, so that their order decides nothing."""
    pep = entries["pep"].sort()
    # Summing rounds, so a mean that equals the limit can come out just above it.
    beyond = pep.filter((pep - max_fdr).cum_sum() > 1e-12)
    return entries.filter(pl.col("pep") < beyond[0]) if len(beyond) else entries
