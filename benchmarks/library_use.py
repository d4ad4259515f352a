"""How long `show` takes for each kind of ID, and the time and memory of each export."""

import statistics
import sys
from pathlib import Path
from typing import get_args

from benchmarks.measuring import run_measured
from spectrafuse_assets.library.msp import msp_ids
from spectrafuse_assets.library.options import ExportFormat
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot

_SHOW_REPEATS = 3
_PROGRAM = str(Path(sys.executable).with_name("spectrafuse"))


def shows(outdir: Path) -> dict[str, float]:
    """Each command runs as a process of its own, so the times include Python's start."""
    figures = {}
    for kind, identifier in _identifiers(outdir).items():
        command = [_PROGRAM, "show", identifier, "--outdir", str(outdir)]
        runs = [run_measured(command).seconds for _ in range(_SHOW_REPEATS)]
        figures[f"show_{kind}_s"] = statistics.median(runs)
    return figures


def measure(outdir: Path, scratch: Path) -> dict[str, float]:
    figures = shows(outdir)
    exports = {format: ["--format", format] for format in get_args(ExportFormat)}
    exports["consensus-decoys"] = ["--format", "mzspeclib", "--consensus-per-ion", "--decoys"]
    for format, chosen in exports.items():
        output = scratch / f"library.{format}"
        flags = [*chosen, "--output", str(output), "--outdir", str(outdir)]
        measured = run_measured([_PROGRAM, "export", *flags])
        output.unlink()
        name = f"export_{format.replace('-', '_')}"
        figures |= {f"{name}_s": measured.seconds, f"{name}_peak_gb": measured.peak_gb}
    return figures


def _identifiers(outdir: Path) -> dict[str, str]:
    """Of the largest cluster of the largest partition."""
    snapshot = Snapshot.open(outdir)
    record = max(snapshot.partitions(Kind.IDENTIFIED), key=lambda each: each.figures.members)
    cluster = snapshot.view(record.partition).take_clusters(record.figures.largest_rows[:1])
    return {
        "cluster_id": cluster["cluster_id"].item(),
        "msp_id": msp_ids(cluster["representative_usi"]).item(),
        "usi": cluster["representative_usi"].item(),
        "peptide": cluster["peptide_sequence"].item(),
    }
