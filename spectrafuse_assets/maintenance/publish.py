"""Bringing the published files up to the current round, and writing a release of any round."""

import hashlib
import json
from pathlib import Path

import polars as pl

from spectrafuse_assets.errors import InputError, StoreError
from spectrafuse_assets.formats.files import atomic_path, remove
from spectrafuse_assets.library.output import check_outside_the_db, write_table
from spectrafuse_assets.library.publishing import (
    Publication,
    publish_library,
    publish_tables,
    quality_filter,
    writing,
)
from spectrafuse_assets.library.publishing.library import write_library
from spectrafuse_assets.library.publishing.tables import write_tables
from spectrafuse_assets.parallel import Runner, thread_map
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.removal import adopted_projects
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.version import __version__

_DATASET_COLUMNS = ["dataset", "project_accession", "kind", "round", "simulated", "file", "sha384"]


def publish(
    home: Home, runner: Runner | None = None, min_quality_ratio: float | None = None
) -> Publication:
    """Returns the library. Files that are current already are checked, and mended if damaged."""
    runner = runner or Runner(available_cores())
    _require_a_round(Snapshot.head(home))
    with writing(home):
        head = Snapshot.head(home)
        quality_filter(home, min_quality_ratio)
        publish_tables(head, runner)
        return publish_library(head, runner)


def write_release(
    snapshot: Snapshot, output: Path, runner: Runner, min_quality_ratio: float | None = None
) -> int:
    """A folder of plain files, whole or absent. Returns their number. The DB is only read."""
    _require_a_round(snapshot)
    check_outside_the_db(output, snapshot.home)
    if output.exists() and not (output.is_dir() and not any(output.iterdir())):
        raise InputError(f"{output} is not empty, and a release is never written over")
    if min_quality_ratio is None:
        min_quality_ratio = quality_filter(snapshot.home)
    with atomic_path(output.resolve(), durable=True) as folder:
        folder.mkdir()
        write_tables(snapshot, snapshot.partitions(), folder, runner)
        write_library(snapshot, min_quality_ratio, folder, runner)
        remove(folder / "index")
        write_table(_datasets(snapshot), folder / "datasets.tsv")
        settings = json.dumps(_settings(snapshot, min_quality_ratio), indent=2)
        (folder / "settings.json").write_text(settings + "\n", encoding="utf-8")
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        sums = zip(thread_map(_sha256, files, runner.threads), files, strict=True)
        lines = [f"{value}  {path.relative_to(folder).as_posix()}\n" for value, path in sums]
        (folder / "SHA256SUMS").write_text("".join(lines), encoding="utf-8")
    return len(files) + 1


def _require_a_round(snapshot: Snapshot) -> None:
    if not snapshot.number:
        raise StoreError(f"{snapshot.home.root} has no round yet, so there is nothing to publish")


def _settings(snapshot: Snapshot, min_quality_ratio: float | None) -> dict[str, object]:
    record = snapshot.manifest.history[-1]
    return {
        "round": record.number,
        "committed_at": record.committed_at.isoformat(timespec="seconds"),
        "members": record.members,
        "clusters": record.clusters,
        "spectrafuse_version": __version__,
        "settings": {kind: each.model_dump() for kind, each in snapshot.manifest.settings.items()},
        "min_quality_ratio": min_quality_ratio,
    }


def _datasets(snapshot: Snapshot) -> pl.DataFrame:
    """A row for each source file. An adopted project has none."""
    live = {id(each) for each in snapshot.manifest.datasets}
    rows: list[tuple[object, ...]] = [
        (d.name, d.project_accession, d.kind.value, record.number, d.simulated, s.name, s.sha384)
        for record in snapshot.manifest.history
        for d in record.datasets
        if id(d) in live
        for s in d.sources
    ]
    adopted = sorted(adopted_projects(snapshot))
    rows += [(name, name, "adopted", None, False, None, None) for name in adopted]
    table = pl.DataFrame(rows, _DATASET_COLUMNS, orient="row", infer_schema_length=None)
    return table.unique(["dataset", "file", "sha384"], keep="first", maintain_order=True)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
