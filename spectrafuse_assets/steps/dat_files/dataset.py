"""Reads a dataset, and writes its `.dat` files and its table of rejects."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path, safe_name
from spectrafuse_assets.formats.mass_fit import FIT_TOLERANCE_DA
from spectrafuse_assets.formats.names import SIMULATED_SPECIES
from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.formats.schemas import REJECTS
from spectrafuse_assets.formats.tables import conform, scan, table_writer
from spectrafuse_assets.readers.spectra import is_splittable
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.simulation.mark import is_simulated
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.dat_files.parts import Part, write_dat
from spectrafuse_assets.steps.dat_files.pieces import ingest_files
from spectrafuse_assets.steps.dat_files.plan import Plan
from spectrafuse_assets.steps.dat_files.repeats import refuse_shared_scans
from spectrafuse_assets.steps.dat_files.source_file import Findings, Ingested
from spectrafuse_assets.steps.stale import Stale, missing_input
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.partition import Kind, Partition

_STAGED_FOLDER = "dat"
_STAGED_FILE = "staged.json"
# Below this, starting processes takes longer than parsing the files in turn.
_BYTES_WORTH_PROCESSES = 100_000_000

_WHEN_ALL_REJECTED: dict[str, str] = {
    Reason.DECOY: "every PSM is a decoy",
    Reason.DIA: "every scan is DIA, and so a mixture of precursors",
    Reason.NEGATIVE_MODE: "every scan is in negative mode",
    Reason.QVALUE: "every PSM has too high a q-value (--max-qvalue sets the limit)",
    Reason.CHARGE_RULED_OUT: "every spectrum lists other charges than that of --assume-charge",
    Reason.NO_PEAKS: "no spectrum has peaks",
    Reason.BAD_VALUES: "every spectrum has bad values",
    Reason.NO_CHARGE: "no spectrum has a charge (--assume-charge names one to assume)",
    Reason.NO_PRECURSOR: "no spectrum has a precursor m/z",
    Reason.FEW_BINS: "no spectrum has 15 peaks in distinct bins below its precursor mass",
}


class Staged(Frozen):
    plan: Plan
    sources: list[Ingested]
    simulated: bool

    @property
    def name(self) -> str:
        return self.plan.inspection.dataset.name

    @property
    def findings(self) -> Findings:
        return Findings.of_all(source.findings for source in self.sources)

    @property
    def read(self) -> int:
        return self.findings.read

    @property
    def rejected(self) -> dict[str, int]:
        return self.findings.rejected

    @property
    def kept(self) -> int:
        return sum(table.rows for source in self.sources for table in source.tables)

    @property
    def counts(self) -> dict[str, Any]:
        """Further fields of the dataset's `DatasetRecord`."""
        counts = self.findings.model_dump(include={"completed", "misfits", "skipped_scans"})
        return counts | {"simulated": self.simulated}

    @property
    def warnings(self) -> list[str]:
        found = self.findings
        unknown = Counter(found.unknown_modifications)
        listed = ", ".join(f"{name} ({count:,} PSMs)" for name, count in unknown.most_common(10))
        notes = {
            f"{len(unknown)} modifications are not in Unimod and stay as written: {listed}": len(
                unknown
            ),
            f"{self.name}: {found.completed:,} PSMs were completed with a fixed modification that "
            f"their precursor holds, as in {found.a_completed}": found.completed,
            f"{self.name}: {found.misfits:,} PSMs do not fit their precursor, which is over "
            f"{FIT_TOLERANCE_DA} Da from their peptide, such as {found.a_misfit}. They rank last, "
            "and export leaves their entries out without --keep-misfits": found.misfits,
        }
        return [*self.plan.warnings, *found.warnings, *(note for note in notes if notes[note])]

    @property
    def content(self) -> list[str]:
        """What the staged spectra are, apart from where their files lie."""
        return [
            source.segment.name + reading.model_dump_json(exclude={"source"})
            for source, reading in zip(self.sources, self.plan.readings, strict=True)
        ]

    def parts(self, folder: Path) -> Iterator[Part]:
        filled: Counter[Partition] = Counter()
        view = "psm" if self.plan.inspection.kind is Kind.IDENTIFIED else "ms2"
        for position, source in enumerate(self.sources):
            for table in source.tables:
                partition = table.partition
                stem = f"{safe_name(self.name)}.{view}_charge{partition.charge}"
                yield Part(
                    self.name,
                    partition,
                    _source_folder(folder, position) / table.file,
                    table.rows,
                    folder / "partitions" / partition.folder / stem,
                    filled[partition],
                    self.plan.readings[position],
                    source.segment,
                )
                filled[partition] += table.rows


def staged_folder(batch: Batch, name: str) -> Path:
    return batch.dataset_folder(name) / _STAGED_FOLDER


def stage(batch: Batch, plan: Plan) -> Staged:
    name = plan.inspection.dataset.name
    runner = batch.runner()
    files = zip(plan.inspection.dataset.sources, plan.inspection.states, strict=True)
    parsed_bytes = sum(
        state.size for source, state in files if not (is_splittable(source) or source.peak_files)
    )
    with atomic_path(staged_folder(batch, name)) as folder:
        _require_unchanged(plan)
        tasks = [(each, _source_folder(folder, i)) for i, each in enumerate(plan.readings)]
        sources = ingest_files(runner, tasks, processes=parsed_bytes > _BYTES_WORTH_PROCESSES)
        _require_unchanged(plan)
        simulated = any(run.species == SIMULATED_SPECIES for run in plan.inspection.runs) or any(
            map(is_simulated, plan.inspection.dataset.sources)
        )
        staged = Staged(plan=plan, sources=sources, simulated=simulated)
        if not staged.kept:
            raise InputError(_why_nothing_is_usable(staged))
        parts = list(staged.parts(folder))
        refuse_shared_scans([(part.table, part.reading.source) for part in parts])
        by_stem = defaultdict(list)
        for part in parts:
            by_stem[part.stem].append(part)
        list(runner.map(write_dat, list(by_stem.values())))
        save(folder / _STAGED_FILE, staged)
        _write_rejects(batch.home.rejects(name), staged, folder)
    return staged


def staged_as_planned(batch: Batch, plan: Plan) -> Staged:
    """This step's result, which is stale if inputs or settings have changed since."""
    name = plan.inspection.dataset.name
    staged = load(staged_folder(batch, name) / _STAGED_FILE, Staged)
    if staged is None:
        raise missing_input("dat_files", [name])
    if staged.plan.readings != plan.readings:
        raise Stale("dat_files", [name])
    return staged.model_copy(update={"plan": plan})


def _source_folder(folder: Path, position: int) -> Path:
    return folder / "sources" / str(position)


def _require_unchanged(plan: Plan) -> None:
    for reading, state in zip(plan.readings, plan.inspection.states, strict=True):
        state.require_unchanged(reading.source.path)


def _why_nothing_is_usable(staged: Staged) -> str:
    paths = [str(reading.source.path) for reading in staged.plan.readings]
    files = paths[0] + (f" and {len(paths) - 1} more files" if len(paths) > 1 else "")
    start = f"dataset {staged.name} ({files}) has no usable spectrum"
    if not staged.read:
        rows = "PSMs" if staged.plan.inspection.kind is Kind.IDENTIFIED else "MS2 scans"
        return f"{start}: it holds no {rows}"
    counts = ", ".join(f"{count:,} {reason}" for reason, count in staged.rejected.items())
    # Screening stops at a row's first fault, so the last reason is that of the best rows.
    last = [reason for reason in (*staged.rejected, *Reason) if reason in staged.rejected][-1]
    cause = _WHEN_ALL_REJECTED.get(last, f"every row is rejected as {str(last)!r}")
    apart = "apart from other rejects, " if len(staged.rejected) > 1 else ""
    return f"{start}: {apart}{cause}. Rejected: {counts}."


def _write_rejects(path: Path, staged: Staged, folder: Path) -> None:
    """Runs that the dataset had before, and no longer has, keep their rejects."""
    files = [
        _source_folder(folder, position) / name
        for position, source in enumerate(staged.sources)
        for name in source.reject_files
    ]
    tables = [scan(files)]
    if path.exists():
        runs = [*(run.name for run in staged.plan.inspection.runs), *staged.findings.runs]
        tables.append(scan(path).filter(~pl.col("run").is_in(runs)))
    rejects = pl.concat(tables).sort(REJECTS.names).collect()
    with table_writer(path, REJECTS) as writer:
        writer.write_table(conform(rejects, REJECTS))
