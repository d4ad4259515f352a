"""How each source file of a batch is to be read, given what the DB holds."""

from spectrafuse_assets.formats.names import instrument_key, species_key
from spectrafuse_assets.readers.dataset import SourceFile
from spectrafuse_assets.readers.scans.files import run_name
from spectrafuse_assets.settings import Frozen, Settings
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.dat_files.source_file import Reading
from spectrafuse_assets.steps.qpx_metadata import Inspection, inspected
from spectrafuse_assets.store.ledger import Owner, SourceRecord
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot

# The makers of a PSM table have filtered it, perhaps by another measure. A search is raw.
_MAX_QVALUE_OF_TABLES = 0.05
_MAX_QVALUE_OF_SEARCHES = 0.01


class Plan(Frozen):
    inspection: Inspection
    readings: list[Reading]
    sources: list[SourceRecord]
    warnings: list[str]


def plan_batch(batch: Batch, head: Snapshot) -> dict[str, Plan]:
    owners = head.manifest.owners(without=batch.replacing())
    plans = {}
    for name in batch.names:
        inspection = inspected(batch, name, head)
        plans[name] = _plan(inspection, batch.settings(inspection.kind, head, name), owners)
    return plans


def _plan(inspection: Inspection, settings: Settings, owners: dict[str, Owner]) -> Plan:
    dataset = inspection.dataset
    partitions = _partition_of_runs(inspection, settings.skip_instrument)
    instruments = [
        {run: instrument for run, (_, instrument) in of_source.items()}
        for of_source in _partition_of_runs(inspection, skip_instrument=False)
    ]
    readings, sources, warnings = [], [], list(inspection.warnings)
    for position, source in enumerate(dataset.sources):
        sha384 = inspection.states[position].sha384
        this = Owner(dataset.name, dataset.project_accession, source.path.name)
        owner = owners.setdefault(sha384, this)
        if owner != this:
            warnings.append(
                f"{source.path} is the same file as {owner.file} of dataset {owner.dataset}, "
                "and is not counted twice"
            )
        is_one_run = inspection.kind is Kind.NOID or source.format == "mgf"
        readings.append(
            Reading(
                source=source,
                sha384=sha384,
                kind=inspection.kind,
                first_dataset=owner.dataset,
                project_accession=owner.project_accession,
                first_run_name=run_name(source.path.with_name(owner.file)) if is_one_run else None,
                partition_of_run=partitions[position],
                instrument_of_run=instruments[position],
                assume_charge=settings.assume_charge,
                isotope_correction=settings.isotope_correction,
                max_qvalue=_max_qvalue(source, settings),
            )
        )
        duplicate_of = None if owner == this else owner.dataset
        sources.append(SourceRecord(name=this.file, sha384=sha384, duplicate_of=duplicate_of))
    return Plan(inspection=inspection, readings=readings, sources=sources, warnings=warnings)


def _max_qvalue(source: SourceFile, settings: Settings) -> float:
    if settings.max_qvalue is not None:
        return settings.max_qvalue
    return _MAX_QVALUE_OF_TABLES if source.format == "psm" else _MAX_QVALUE_OF_SEARCHES


def _partition_of_runs(
    inspection: Inspection, skip_instrument: bool
) -> list[dict[str, tuple[str, str]]]:
    """For each source. Of several spellings, the one that sorts first stands for all."""
    species = {species_key(n): n for n in sorted({r.species for r in inspection.runs})[::-1]}
    instruments = {
        instrument_key(n): n for n in sorted({r.instrument for r in inspection.runs})[::-1]
    }
    partitions: list[dict[str, tuple[str, str]]] = [{} for _ in inspection.states]
    for run in inspection.runs:
        instrument = "" if skip_instrument else instruments[instrument_key(run.instrument)]
        partitions[run.source][run.name] = (species[species_key(run.species)], instrument)
    return partitions
