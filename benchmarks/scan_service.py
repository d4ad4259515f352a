"""The scan service over real HTTP on loopback, with one simulated file of 100,000 scans."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml
from spectrafuse_assets_tests.spectr.running import Client, serving

_CLIENTS = 8
_CYCLE, _MS1_PEAKS, _MS2_PEAKS = 10, 1000, 160


def measure(folder: Path, scans: int = 100_000, requests: int = 500) -> dict[str, float]:
    """A time runs from sending the request to having parsed the reply. Scans are random."""
    folder.mkdir(parents=True, exist_ok=True)
    simulated = make_scans(scans, ms1_peaks=_MS1_PEAKS, ms2_peaks=_MS2_PEAKS, cycle=_CYCLE)
    path = write_mzml(folder / "simulated.mzML", simulated)
    with serving(folder / "served") as server:
        start = time.perf_counter()
        key = server.upload(path, seconds=3600)
        import_s = time.perf_counter() - start

        def fetch(seed: int) -> list[float]:
            with Client(server.base_url) as client:
                numbers = np.random.default_rng(seed).integers(1, scans + 1, requests)
                return [_milliseconds(client, key, number) for number in numbers.tolist()]

        alone = np.array(fetch(_CLIENTS))
        start = time.perf_counter()
        with ThreadPoolExecutor(_CLIENTS) as pool:
            together = np.concatenate(list(pool.map(fetch, range(_CLIENTS))))
        together_s = time.perf_counter() - start
    return {
        "scans": scans,
        "upload_and_import_s": import_s,
        "median_ms": float(np.median(alone)),
        "p99_ms": float(np.percentile(alone, 99)),
        "eight_clients_median_ms": float(np.nanmedian(together)),
        "eight_clients_requests_per_s": len(together) / together_s,
        "errors": int(np.isnan(alone).sum() + np.isnan(together).sum()),
    }


def _milliseconds(client: Client, key: str, number: int) -> float:
    """NaN unless the reply is the scan that was asked for, with all its peaks."""
    start = time.perf_counter()
    try:
        scan = client.scans(key, [number]).find("scans/scan")
    except (AssertionError, httpx.HTTPError):
        return np.nan
    elapsed = 1000 * (time.perf_counter() - start)
    peaks = _MS2_PEAKS if (number - 1) % _CYCLE else _MS1_PEAKS
    right = scan is not None and (scan.get("scanNumber"), len(scan[0])) == (str(number), peaks)
    return elapsed if right else np.nan
