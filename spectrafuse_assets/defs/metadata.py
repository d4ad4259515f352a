"""What the UI shows for each materialization. Numbers are plotted across partitions."""

import os
from typing import Any

import dagster as dg
import polars as pl
import pyarrow as pa
import xxhash
from pydantic_core import to_json

from spectrafuse_assets.library.publishing import Library
from spectrafuse_assets.settings import REPORT_URL_VARIABLE
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cluster_metadata import Outcome
from spectrafuse_assets.steps.dat_files.dataset import Staged, staged_folder
from spectrafuse_assets.steps.maracluster_tsv.partitions import Clustered
from spectrafuse_assets.steps.qpx_metadata import Inspection
from spectrafuse_assets.store.ledger import DatasetRecord
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import largest_clusters, totals

Metadata = dict[str, Any]

_ROW_COUNT = "dagster/row_count"
_RUNS_SHOWN = 50
_CLUSTERS_SHOWN = 10
_COLUMNS = {
    "cluster_id": "Never changes or disappears",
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


def report_link() -> Metadata:
    url = os.environ.get(REPORT_URL_VARIABLE)
    return {"report": dg.MetadataValue.url(url)} if url else {}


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
        _ROW_COUNT: len(inspection.runs),
        "kind": inspection.kind.label,
        "project_accession": inspection.dataset.project_accession,
        "files": len(inspection.states),
        "input_bytes": sum(state.size for state in inspection.states),
        **_table("runs", runs),
    }


def of_staged(staged: Staged, batch: Batch) -> Metadata:
    reasons = [{"reason": reason, "rows": rows} for reason, rows in staged.rejected.items()]
    return {
        _ROW_COUNT: staged.kept,
        "rows_read": staged.read,
        "rejected": sum(staged.rejected.values()),
        **_table("rejects_by_reason", reasons),
        "rejects": dg.MetadataValue.path(batch.home.rejects(staged.name)),
        "path": dg.MetadataValue.path(staged_folder(batch, staged.name)),
    }


def of_clustering(clustered: Clustered, batch: Batch, **counts: int) -> dg.MaterializeResult:
    spectra = sum(each.spectra for each in clustered.partitions)
    representatives = sum(each.representatives for each in clustered.partitions)
    return dg.MaterializeResult(
        metadata={
            _ROW_COUNT: spectra + representatives,
            "new_spectra": spectra,
            "representatives": representatives,
            "windows": sum(each.windows for each in clustered.partitions),
            "parent_round": clustered.head,
            "path": dg.MetadataValue.path(batch.folder),
            **counts,
        },
        data_version=version([clustered.version, clustered.partitions]),
    )


def of_dataset(record: DatasetRecord) -> Metadata:
    metadata: Metadata = {
        "rows_read": record.read,
        "members_added": record.added,
        "already_present": record.already_present,
        "rejected": sum(record.rejected.values()),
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
            _ROW_COUNT: whole.clusters,
            **columns(kind.metadata_schema),
            **_table("largest_clusters", preview.to_dicts()),
        },
        "psm_membership": {_ROW_COUNT: whole.members, **columns(kind.membership_schema)},
    }
    last = {"settings": dg.MetadataValue.json(record.settings)}
    content = version([each.checksums for each in head.partitions(kind)])
    return [
        dg.MaterializeResult(
            asset_key=name, metadata=shared | metadata | last, data_version=content
        )
        for name, metadata in own.items()
    ]


def of_library(library: Library, head: Snapshot) -> dg.MaterializeResult:
    return dg.MaterializeResult(
        metadata={
            _ROW_COUNT: sum(each.entries for each in library.files),
            "files": len(library.files),
            "files_changed": sum(each.round == head.number for each in library.files),
            "round": head.number,
            "parent_round": head.manifest.history[-1].parent or 0,
            "path": dg.MetadataValue.path(head.home.root / library.files[0].msp.split("/")[0]),
            "report": dg.MetadataValue.path(head.home.report),
        },
        data_version=version([each.checksums[each.msp] for each in library.files]),
    )


def _table(name: str, rows: list[dict[str, Any]]) -> Metadata:
    """Not Markdown, in which a name from an input file would be markup."""
    if not rows:
        return {}
    schema = dg.TableSchema([dg.TableColumn(key, type(v).__name__) for key, v in rows[0].items()])
    return {name: dg.MetadataValue.table([dg.TableRecord(row) for row in rows], schema=schema)}
