"""A simulated mzIdentML against a plain pyteomics loop, and the join to its peak files."""

import json
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import click

from spectrafuse_assets.readers.dataset import open_dataset
from spectrafuse_assets.readers.results.confidence import judged
from spectrafuse_assets.readers.results.reading import read_results, survey
from spectrafuse_assets.readers.scans import mzml
from spectrafuse_assets.readers.spectra import read_spectra
from spectrafuse_assets_tests.readers.results.writers import (
    make_psms,
    write_mzidentml,
    write_project,
)

_RUNS = [f"run{number}" for number in range(10)]
_JOINED_PSMS = 10_000
_REFERRED_TO = ("DBSequence", "Peptide", "PeptideEvidence")


def measure(folder: Path, psms: int = 1_000_000, pyteomics_psms: int = 100_000) -> dict[str, Any]:
    """Every PSM has a peptide of its own, which is the hardest case for memory.

    Our time covers the survey, the reading, fixed modifications, decoys and confidence, in a
    process of its own. The plain loop finds each PSM's peptide and proteins as we do, in
    dictionaries: pyteomics' own look-ups take quadratic time. The bare loop finds neither. Both are
    timed on `pyteomics_psms`, and scaled up linearly.
    """
    figures: dict[str, Any] = {"psms": psms}
    for name, count in (("tenth", psms // 10), ("whole", psms)):
        path = _in_process(_write, folder, count)
        figures[name] = {"mzid_gb": path.stat().st_size / 1e9, **_in_process(_ours, path, count)}
        path.unlink()
    count = min(psms, pyteomics_psms)
    path = _write(folder, count)
    for name in ("plain_loop", "bare_loop"):
        timed_s = _in_process(_pyteomics, path, count, name == "plain_loop")
        speedup = timed_s * psms / count / figures["whole"]["seconds"]
        figures[name] = {"psms": count, "seconds": timed_s, "speedup": speedup}
    return figures | {
        "whole_over_tenth": figures["whole"]["seconds"] / figures["tenth"]["seconds"],
        "join": _join(folder / "project", min(psms, _JOINED_PSMS)),
    }


def _in_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _write(folder: Path, count: int) -> Path:
    path: Path = write_mzidentml(folder / f"{count}.mzid", list(make_psms(count, _RUNS)))
    return path


def _ours(path: Path, count: int) -> dict[str, float]:
    start, cpu_start = time.perf_counter(), time.process_time()
    survey(path)
    matches, _ = judged(read_results(path), None)
    seconds, cpu_s = time.perf_counter() - start, time.process_time() - cpu_start
    if matches["peptidoform"].count() != count:
        raise RuntimeError(f"{matches['peptidoform'].count():,} of {count:,} PSMs were read")
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {"seconds": seconds, "cpu_s": cpu_s, "peak_gb": peak_gb}


def _pyteomics(path: Path, count: int, looks_up: bool) -> float:
    cv = mzml.vocabulary()
    from pyteomics import mzid

    def elements(tag: str) -> Iterator[dict[str, Any]]:
        with mzid.MzIdentML(str(path), cv=cv, retrieve_refs=False, use_index=False) as reader:
            yield from reader.iterfind(tag)

    start, read = time.perf_counter(), 0
    by_id = {each["id"]: each for tag in _REFERRED_TO if looks_up for each in elements(tag)}
    for result in elements("SpectrumIdentificationResult"):
        for item in result["SpectrumIdentificationItem"]:
            if looks_up:
                evidence = [by_id[e["peptideEvidence_ref"]] for e in item["PeptideEvidenceRef"]]
                item["peptide"] = by_id[item["peptide_ref"]]
                item["proteins"] = [by_id[each["dBSequence_ref"]] for each in evidence]
            read += 1
    if read != count:
        raise RuntimeError(f"pyteomics read {read:,} of {count:,} PSMs")
    return time.perf_counter() - start


def _join(folder: Path, count: int) -> dict[str, float]:
    write_project(folder, psms=list(make_psms(count, _RUNS)))
    (source,) = open_dataset("simulated", folder).sources
    start = time.perf_counter()
    for path in source.scan_files.values():
        list(mzml.read_spectra(path))
    middle = time.perf_counter()
    with patch.object(mzml, "read_scans", wraps=mzml.read_scans) as reads:
        joined = sum(len(batch) - batch["mz_array"].null_count for batch in read_spectra(source))
    return {
        "psms_joined": joined,
        "reads_per_peak_file": reads.call_count / len(source.scan_files),
        "peak_files_alone_s": middle - start,
        "results_and_join_s": time.perf_counter() - middle,
    }


@click.command()
@click.option("--psms", default=1_000_000, show_default=True, help="PSMs in the mzIdentML.")
@click.option("--pyteomics-psms", default=100_000, show_default=True, help="PSMs for pyteomics.")
@click.option("--scratch", type=click.Path(exists=True), help="A folder with 2 GB free.")
def main(psms: int, pyteomics_psms: int, scratch: str | None) -> None:
    """Print the figures as JSON."""
    with TemporaryDirectory(dir=scratch) as folder:
        print(json.dumps(measure(Path(folder), psms, pyteomics_psms), indent=1))


if __name__ == "__main__":
    main()
