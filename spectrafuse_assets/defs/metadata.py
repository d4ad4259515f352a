"""What the UI shows for each materialization. Numbers are plotted across partitions."""

import dagster as dg
import polars as pl
import pyarrow as pa
import xxhash
from pydantic_core import to_json

from spectrafuse_assets.defs import lineage
from spectrafuse_assets.defs.lineage import ROW_COUNT, Metadata, table
from spectrafuse_assets.defs.links import explorer_url, report_url
from spectrafuse_assets.library.publishing import Library
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cluster_metadata import Outcome
from spectrafuse_assets.steps.dat_files.dataset import Staged, staged_folder
from spectrafuse_assets.steps.maracluster_tsv.partitions import Clustered
from spectrafuse_assets.steps.qpx_metadata import Inspection
from spectrafuse_assets.store.ledger import DatasetRecord
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import largest_clusters, totals

_RUNS_SHOWN = 50
_CLUSTERS_SHOWN = 10
_COLUMNS = {
    "cluster_id": "Stays until a withdrawal or a reclustering retires it",
    "species": "Of the partition",
    "instrument": "Of the partition; empty with skip_instrument",
    "charge": "Of the precursor",
    "peptidoform": "ProForma. A cluster has that of its best member, with the charge",
    "peptide_sequence": "Without modifications",
    "consensus_mz_array": "Ascending fragment m/z",
    "consensus_intensity_array": "One for each m/z",
    "consensus_method": "best, most, bin or average",
    "precursor_mz": "Observed for a member, isotope-corrected for a cluster",
    "member_count": "Over all rounds",
    "project_count": "Projects with a member",
    "best_pep": "The members' lowest PEP",
    "best_qvalue": "The members' lowest q-value",
    "purity": "Share of members with the commonest peptidoform",
    "cluster_quality_ratio": "Share of member pairs with a similarity of 0.7 or more",
    "mean_similarity": "Over member pairs",
    "is_reused_cluster": "Older than its partition's latest round",
    "source_datasets": "The members' project accessions",
    "usi": "Names one spectrum",
    "project_accession": "The project that brought the spectrum",
    "reference_file_name": "The run, or the spectrum file",
    "scan": "The scan number, or its first component",
    "posterior_error_probability": "Of the PSM",
    "global_qvalue": "Of the PSM",
}


def version(content: object) -> dg.DataVersion:
    return dg.DataVersion(xxhash.xxh3_128_hexdigest(to_json(content)))


def columns(schema: pa.Schema) -> Metadata:
    listed = [dg.TableColumn(field.name, str(field.type), _COLUMNS[field.name]) for field in schema]
    return {"dagster/column_schema": dg.TableSchema(listed)}


def links() -> Metadata:
    """Of a definition. The UI would hide these behind a materialization's entries of their name."""
    return {
        "open_report": dg.MetadataValue.url(report_url()),
        "open_explorer": dg.MetadataValue.url(explorer_url()),
    }


def of_inspection(inspection: Inspection) -> Metadata:
    runs = [
        {
            "run": run.name,
            "species": run.species,
            "instrument": run.instrument,
            "source_sha384": inspection.states[run.source].sha384,
        }
        for run in inspection.runs[:_RUNS_SHOWN]
    ]
    return {
        ROW_COUNT: len(inspection.runs),
        "kind": inspection.kind.label,
        "project_accession": inspection.dataset.project_accession,
        "files": len(inspection.states),
        "input_bytes": sum(state.size for state in inspection.states),
        **table("runs", runs),
    }


def of_staged(staged: Staged, batch: Batch) -> Metadata:
    return {
        ROW_COUNT: staged.kept,
        "rows_read": staged.read,
        **_screening(staged.rejected, staged.counts),
        "rejects": dg.MetadataValue.path(batch.home.rejects(staged.name)),
        "path": dg.MetadataValue.path(staged_folder(batch, staged.name)),
    }


def of_clustering(clustered: Clustered, batch: Batch, **counts: int) -> dg.MaterializeResult:
    spectra = sum(each.spectra for each in clustered.partitions)
    representatives = sum(each.representatives for each in clustered.partitions)
    return dg.MaterializeResult(
        metadata={
            ROW_COUNT: spectra + representatives,
            "new_spectra": spectra,
            "representatives": representatives,
            "windows": sum(each.windows for each in clustered.partitions),
            "parent_round": clustered.head,
            **counts,
            **lineage.of_round(Snapshot.head(batch.home), clustered.head),
            "path": dg.MetadataValue.path(batch.folder),
        },
        data_version=version([clustered.version, clustered.partitions]),
    )


def of_dataset(record: DatasetRecord) -> Metadata:
    metadata: Metadata = {
        "rows_read": record.read,
        "members_added": record.added,
        "already_present": record.already_present,
        **_screening(record.rejected, record.model_dump()),
        "sources": dg.MetadataValue.json([source.model_dump() for source in record.sources]),
    }
    return metadata | ({"warnings": "\n".join(record.warnings)} if record.warnings else {})


def of_tables(outcome: Outcome, head: Snapshot) -> list[dg.MaterializeResult]:
    record = next(each for each in head.manifest.history if each.number == outcome.round)
    # The schemas shown are those of one DB, should a round add to both.
    kind = outcome.datasets[0].kind
    whole = totals(head.partitions(kind))
    made = outcome.committed
    shared = {
        **lineage.of_round(head, record.number),
        "round": record.number,
        "parent_round": record.parent or 0,
        "new_round": made,
        "clusters_kept": record.clusters_kept if made else record.clusters,
        "clusters_grown": record.clusters_grown if made else 0,
        "clusters_new": record.clusters_new if made else 0,
        "clustered_share": whole.clustered,
        "purity": whole.purity,
        "spectrafuse_version": record.version,
        "path": dg.MetadataValue.path(head.home.root / kind.db_folder),
    }
    preview = largest_clusters(head, kind, _CLUSTERS_SHOWN)
    preview = preview.with_columns(pl.col(pl.Float32, pl.Float64).cast(pl.Float64).round(4))
    own = {
        "cluster_metadata": {
            ROW_COUNT: whole.clusters,
            **columns(kind.metadata_schema),
            **table("largest_clusters", preview.to_dicts()),
        },
        "psm_membership": {ROW_COUNT: whole.members, **columns(kind.membership_schema)},
    }
    last = {"settings": dg.MetadataValue.json(record.settings)}
    content = version(
        [(each.partition, each.round, each.figures) for each in head.partitions(kind)]
    )
    return [
        dg.MaterializeResult(
            asset_key=name, metadata=shared | metadata | last, data_version=content
        )
        for name, metadata in own.items()
    ]


def of_library(library: Library | None, head: Snapshot) -> Metadata:
    """`library` is the one published last, which may be of another round than the head."""
    files = library.files if library else []
    current = library is not None and library.round == head.number
    if current:
        state = f"Round {head.number} is published."
    else:
        held = f"are those of round {library.round}" if library else "have not been written"
        state = (
            f"Round {head.number} is committed but not published: the tables and the MSP {held}. "
            "The job `publish` brings them up to date."
        )
    folder = files[0].msp.split("/")[0] if files else None
    return {
        "publication": state,
        "published": current,
        "published_round": library.round if library else 0,
        ROW_COUNT: sum(each.entries for each in files),
        "files": len(files),
        "files_changed": sum(each.round == head.number for each in files),
        "round": head.number,
        "parent_round": head.manifest.history[-1].parent or 0,
        **lineage.of_round(head, head.number),
        **({"path": dg.MetadataValue.path(head.home.root / folder)} if folder else {}),
        "report": dg.MetadataValue.path(head.home.report),
    }


def library_version(library: Library | None) -> dg.DataVersion:
    return version([each.checksums[each.msp] for each in library.files] if library else [])


def _screening(rejected: dict[str, int], counts: Metadata) -> Metadata:
    reasons = [{"reason": reason, "rows": rows} for reason, rows in rejected.items()]
    return {
        "rejected": sum(rejected.values()),
        **table("rejects_by_reason", reasons),
        "completed_psms": counts.get("completed", 0),
        "misfits": counts.get("misfits", 0),
        "skipped_scans": counts.get("skipped_scans", 0),
        **({"simulated": True} if counts.get("simulated") else {}),
    }
