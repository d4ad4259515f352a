"""mzML to `.dat` for four simulated files, against a plain pyteomics loop over them."""

import time
from pathlib import Path

from spectrafuse_assets.readers.scans.mzml import vocabulary
from spectrafuse_assets.steps.round import describe_inputs, write_dat_files
from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml
from spectrafuse_assets_tests.support import add

_FILES = 4


def measure(folder: Path, scans: int = 30_000) -> dict[str, float]:
    """`scans` is for each file; one in ten is an MS1 scan.

    Our time covers `qpx_metadata`, which hashes the files, and `dat_files`, with the start of
    its processes. The loop only reads, and its imports and vocabulary are loaded beforehand.
    """
    _to_dat(folder / "compiles", _dataset(folder / "small", 50))
    dataset = _dataset(folder / "simulated", scans)

    start = time.perf_counter()
    kept = _to_dat(folder / "out", dataset)
    ours_s = time.perf_counter() - start

    from pyteomics import mzml

    cv, read = vocabulary(), 0
    start = time.perf_counter()
    for path in sorted(dataset.iterdir()):
        # This is `mzml.read`, which drops a `cv` and would go to the network for each file.
        with mzml.MzML(str(path), use_index=False, cv=cv) as spectra:
            read += sum(spectrum["ms level"] == 2 for spectrum in spectra)
    pyteomics_s = time.perf_counter() - start

    if kept != read:
        raise RuntimeError(f"the .dat files hold {kept:,} spectra, but pyteomics read {read:,}")
    return {
        "ms2_scans": read,
        "mzml_gb": sum(path.stat().st_size for path in dataset.iterdir()) / 1e9,
        "spectrafuse_s": ours_s,
        "pyteomics_s": pyteomics_s,
        "speedup": pyteomics_s / ours_s,
    }


def _dataset(folder: Path, scans: int) -> Path:
    folder.mkdir(parents=True)
    for seed in range(_FILES):
        simulated = make_scans(scans, seed=seed, ms1_peaks=1000, ms2_peaks=160, cycle=10)
        write_mzml(folder / f"run{seed}.mzML", simulated)
    return folder


def _to_dat(outdir: Path, dataset: Path) -> int:
    """The number of spectra written."""
    batch = add(outdir, dataset)
    describe_inputs(batch)
    write_dat_files(batch)
    return sum(path.read_bytes().count(b"\n") for path in outdir.rglob("*.scan_titles.txt"))
