"""The asset `psm_membership`: the account of each dataset, and what its user should be told."""

from shlex import quote

from spectrafuse_assets.clustering.scoring import fallback_warning
from spectrafuse_assets.formats.names import UNKNOWN, instrument_key, species_key
from spectrafuse_assets.steps.dat_files.dataset import Staged
from spectrafuse_assets.steps.maracluster_tsv.partitions import Clustered
from spectrafuse_assets.store.ledger import DatasetRecord
from spectrafuse_assets.store.partition import Partition
from spectrafuse_assets.store.snapshot import Snapshot


def accounts(batch: list[Staged], clustered: Clustered, head: Snapshot) -> list[DatasetRecord]:
    records = [_account(staged, clustered, head) for staged in batch]
    staying = [each for each in head.manifest.datasets if each.name not in clustered.replaced]
    for record in records:
        if record.added:
            record.warnings.extend(_mixed_with_simulated(record, [*staying, *records]))
    if warning := fallback_warning(sum(each.fallbacks for each in clustered.partitions)):
        records[0].warnings.append(warning)
    return records


def _account(staged: Staged, clustered: Clustered, head: Snapshot) -> DatasetRecord:
    name, inspection = staged.name, staged.plan.inspection
    warnings = list(staged.warnings)
    if count := clustered.filed_elsewhere.get(name):
        warnings.append(
            f"{name}: {count:,} spectra that are members already stay under their first species, "
            "instrument and charge. To move them, run the dataset that brought them with --replace."
        )
    for holder, count in clustered.scans_again.get(name, {}).items():
        remedy = "run it with --replace"
        if holder != name:
            remedy = (
                f"run it with `--replace --dataset-name {holder}` instead, or withdraw {holder}"
            )
        warnings.append(
            f"{name}: {count:,} scans are members already, from {holder}, with other peptides or "
            f"under other names, and now count twice. If this is a new analysis of them, {remedy}."
        )
    if clustered.added[name]:
        warnings += _beside_an_adopted_db(staged, head)
    return DatasetRecord(
        name=name,
        project_accession=inspection.dataset.project_accession,
        kind=inspection.kind,
        sources=staged.plan.sources,
        read=staged.read,
        added=clustered.added[name],
        already_present=staged.kept - clustered.added[name],
        rejected=staged.rejected,
        warnings=warnings,
        **staged.counts,
    )


def _mixed_with_simulated(record: DatasetRecord, everything: list[DatasetRecord]) -> list[str]:
    simulated = sorted({each.name for each in everything if each.simulated})
    if not simulated or all(each.simulated for each in everything):
        return []
    what = "is simulated, and joins real data" if record.simulated else "joins simulated data"
    return [
        f"{record.name} {what}, so libraries made from this folder will hold both. Use another "
        f"--outdir, or take the simulated data out: `spectrafuse withdraw {' '.join(simulated)}`."
    ]


def _beside_an_adopted_db(staged: Staged, head: Snapshot) -> list[str]:
    """The Nextflow pipeline files spectra under its user's defaults, whatever the data says."""
    history = head.manifest.history
    if not any(record.adopted_from for record in history):
        return []
    by_size = sorted(head.partitions(staged.plan.inspection.kind), key=lambda r: -r.figures.members)
    stored = [record.partition for record in by_size]
    warnings = []
    own = {table.partition for source in staged.sources for table in source.tables}
    for partition in sorted(own, key=lambda each: each.key):
        flags = [(each, _flags_that_join(partition, each)) for each in stored]
        apart = [(each, needed) for each, needed in flags if set(needed.values()) == {UNKNOWN}]
        if not apart and history[-1].adopted_from and all(needed for _, needed in flags):
            apart = sorted(flags, key=lambda pair: len(pair[1]))
        for other, needed in apart[:1]:
            options = " ".join(f"--force-{flag} {quote(value)}" for flag, value in needed.items())
            warnings.append(
                f"{staged.name} is filed under {_names(partition)}, and so meets none of the "
                f"adopted clusters under {_names(other)}. To join them, run it with "
                f"`--replace {options}`."
            )
    return list(dict.fromkeys(warnings))


def _flags_that_join(own: Partition, other: Partition) -> dict[str, str]:
    keys = {"species": species_key, "instrument": instrument_key}
    return {
        name: UNKNOWN if key(theirs) == key(UNKNOWN) else theirs
        for name, key in keys.items()
        if key(getattr(own, name)) != key(theirs := getattr(other, name))
    }


def _names(partition: Partition) -> str:
    return "/".join(filter(None, [partition.species, partition.instrument]))
