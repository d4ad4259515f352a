"""Clusters one partition's `.dat` file window by window, and merges the windows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from spectrafuse_assets import progress
from spectrafuse_assets.clustering.pairs import reach_factor
from spectrafuse_assets.clustering.scoring import Scoring, scoring_for
from spectrafuse_assets.clustering.screening import tidy_peaks
from spectrafuse_assets.clustering.windows import (
    Spectra,
    Window,
    cluster_window,
    first_of_each_window,
    plan_windows,
)
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.cluster_tsv import read_clusters, write_clusters
from spectrafuse_assets.formats.dat import beside, count_records, dat_path, read_dat
from spectrafuse_assets.formats.files import atomic_path, remove, temporary_beside
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.tables import save_array
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.steps.engine import require_maracluster
from spectrafuse_assets.steps.maracluster_tsv import external
from spectrafuse_assets.steps.maracluster_tsv.places import Places
from spectrafuse_assets.steps.maracluster_tsv.sorted_dat import INDEX_STEP, SortedDat
from spectrafuse_assets.store.representatives import Representatives, forget_representatives

# Spectra in a task. Every task also reads its surroundings for the background, so tasks grow
# with the partition, up to a limit that bounds the memory.
TASK_SPECTRA = 1 << 14
_MAX_TASK_SPECTRA = 1 << 18
_TASKS_WANTED = 64


class Prior(NamedTuple):
    """Representatives that are not in the `.dat` file, since few of them will be joined."""

    representatives: Representatives
    # Puts those of these ascending cluster rows at the start of the `.dat` file.
    enlist: Callable[[NDArray[np.int64]], None]


class Windows(NamedTuple):
    tables: list[Path]
    fallbacks: int


class _Manifest(BaseModel):
    """Written after the last window, so it also says that the set is whole."""

    spectra: int
    windows: int
    threshold: float

    def window_path(self, stem: Path, window: int) -> Path:
        return beside(stem, f"_w{window}_p{self.threshold:g}.tsv")

    def merged_path(self, stem: Path) -> Path:
        return beside(stem, f"_p{self.threshold:g}.tsv")


@dataclass(frozen=True)
class _Task:
    spectra: SortedDat
    prior: Representatives | None
    places: Places | None
    window: Window
    scoring: Scoring
    # For MaRaCluster; None selects the built-in engine.
    external_threads: int | None
    output: Path


def cluster_in_windows(
    stem: Path,
    keys: NDArray[np.uint64],
    representatives: int,
    settings: Settings,
    runner: Runner,
    *,
    instrument: str = "",
    prior: Prior | None = None,
    places: Places | None = None,
) -> Windows:
    """Write one cluster table for each window of `<stem>.dat`, which holds one charge.

    Its first `representatives` records stand for existing clusters. `keys` break ties.
    """
    if settings.engine == "maracluster" and not runner.scheduler:
        require_maracluster()
    dat = dat_path(stem)
    if (count := count_records(dat)) != len(keys):
        raise InputError(f"{dat} is damaged: it holds {count} of {len(keys)} spectra")
    _remove_earlier_tables(stem)
    manifest = _Manifest(spectra=count, windows=0, threshold=settings.cluster_threshold)
    streamed = prior.representatives if prior else None
    slots, fallbacks = streamed.slots if streamed else 0, 0

    # Workers may have another working directory.
    spectra = SortedDat(temporary_beside(dat.absolute()))
    spectra.folder.mkdir()
    try:
        tasks = []
        if count:
            charge = int(read_dat(dat, 0, 1)["charge"][0])
            scoring = scoring_for(settings, charge, instrument, representatives + slots)
            firsts = spectra.write(
                dat, keys, charge, settings.mz_window_size, runner.threads, slots
            )
            windows = _plan(spectra, firsts, streamed, settings)
            is_external = settings.engine == "maracluster"
            threads = -(-runner.threads // len(windows)) if is_external else None
            tasks = [
                _Task(
                    spectra, streamed, places, each, scoring, threads, spectra.folder / f"{i}.npy"
                )
                for i, each in enumerate(windows)
            ]
        with progress.track("Clustering", len(tasks)) as advance:
            for found in runner.map(_run_task, tasks):
                fallbacks += found
                advance(1)
        joined = np.empty(0, np.int64)
        if prior:
            listed = (np.load(task.output)[0] for task in tasks)
            joined = np.unique(np.concatenate([joined, *(rows[rows < slots] for rows in listed)]))
            prior.enlist(joined)
        manifest.spectra += len(joined)
        for task in tasks:
            scannr, labels = np.load(task.output)
            listed_at = np.searchsorted(joined, scannr) + np.maximum(scannr - slots, 0)
            _write_window(manifest, stem, listed_at, labels)
    except BaseException:
        for window in range(manifest.windows):
            remove(manifest.window_path(stem, window))
        raise
    finally:
        remove(spectra.folder)
        forget_representatives()

    with atomic_path(_manifest_path(stem)) as temporary:
        temporary.write_text(manifest.model_dump_json(), encoding="utf-8")
    return Windows([manifest.window_path(stem, i) for i in range(manifest.windows)], fallbacks)


def _plan(
    spectra: SortedDat,
    firsts: NDArray[np.float64],
    prior: Representatives | None,
    settings: Settings,
) -> list[Window]:
    size, overlap = settings.mz_window_size, settings.mz_window_overlap
    tolerance, sample = settings.maracluster_precursor_tolerance, spectra.sample()
    reach = reach_factor(tolerance) ** 2
    if prior:
        # A group can start at a representative just below its first new spectrum.
        sample = np.sort(np.concatenate([sample, prior.sample(INDEX_STEP)]))
        firsts = np.concatenate([firsts[:1] / reach, firsts, sample[sample > firsts[0]]])
        firsts = first_of_each_window(np.sort(firsts), size)
    most = min(max(TASK_SPECTRA, len(sample) * INDEX_STEP // _TASKS_WANTED), _MAX_TASK_SPECTRA)
    if settings.engine == "maracluster":
        most = _MAX_TASK_SPECTRA  # it also clusters the surroundings, which small tasks multiply
    windows = plan_windows(firsts, sample, most // INDEX_STEP, size, overlap, tolerance)
    if not prior:
        return windows
    return [each for each in windows if any(map(len, spectra.between(each.low, each.high * reach)))]


def _run_task(task: _Task) -> int:
    prior, reached = task.prior, [np.inf, 0.0]

    def source(low: float, high: float) -> Iterator[Spectra]:
        reached[:] = min(low, reached[0]), max(high, reached[1])
        return chain(task.spectra.between(low, high), prior.between(low, high) if prior else ())

    def peaks_of(scannr: NDArray[np.int64]) -> Peaks:
        assert task.places
        old, new = np.split(scannr, [np.searchsorted(scannr, prior.slots if prior else 0)])
        if not prior or not len(old):
            return task.places.peaks(new - (prior.slots if prior else 0))
        consensus = prior.view.consensus(old, (reached[0], reached[1]))
        # An adopted consensus is kept as it was written, which may be unsorted.
        return Peaks.concat(
            [tidy_peaks(*consensus.to_arrow())[0], task.places.peaks(new - prior.slots)]
        )

    fallbacks = 0
    if task.external_threads is None:
        scannr, labels, fallbacks = cluster_window(source, task.window, task.scoring, peaks_of)
    else:
        scannr, labels = external.cluster_window(
            source, task.window, task.scoring, task.spectra.folder, task.external_threads
        )
    if prior:
        has_new = np.isin(labels, labels[scannr >= prior.slots])
        scannr, labels = scannr[has_new], labels[has_new]
    save_array(task.output, np.array([scannr, labels], np.int64))
    return fallbacks


def _write_window(
    manifest: _Manifest, stem: Path, scannr: NDArray[np.int64], labels: NDArray[np.int64]
) -> None:
    # As in MaRaCluster's own tables, the members of a cluster follow each other.
    lines = np.sort(labels << 32 | scannr)
    cluster = np.cumsum(np.diff(lines >> 32, prepend=-1) > 0) - 1
    path = manifest.window_path(stem, manifest.windows)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        write_clusters(file, _mgf_name(stem, manifest.windows), lines & 0xFFFFFFFF, cluster)
    manifest.windows += 1


def merge_windows(stem: Path) -> NDArray[np.int64]:
    """Write `<stem>_p<threshold>.tsv` and return a label for each `scannr`.

    Labels count up from 0 without a gap. A window lists whole groups only, so giving each spectrum
    to the lowest window that lists it cuts no cluster.
    """
    manifest = _read_manifest(stem)
    labels = np.full(manifest.spectra, -1, np.int64)
    clusters = 0
    with atomic_path(manifest.merged_path(stem)) as temporary, temporary.open("wb") as merged:
        for i in range(manifest.windows):
            scannr, cluster = read_clusters(manifest.window_path(stem, i), manifest.spectra)
            is_new = labels[scannr] < 0
            scannr, cluster = scannr[is_new], cluster[is_new]
            distinct, label = np.unique(cluster, return_inverse=True)
            labels[scannr] = clusters + label
            clusters += len(distinct)
            write_clusters(merged, _mgf_name(stem, i), scannr, cluster, prefix=f"w{i}_")
        if missing := np.count_nonzero(labels < 0):
            raise InputError(f"the windows of {stem} are damaged: {missing} spectra are in none")
    return labels


def _mgf_name(stem: Path, window: int) -> str:
    return f"{stem.name}_w{window}.mgf"


def _manifest_path(stem: Path) -> Path:
    return beside(stem, ".windows.json")


def _read_manifest(stem: Path) -> _Manifest:
    path = _manifest_path(stem)
    try:
        return _Manifest.model_validate_json(path.read_bytes())
    except (FileNotFoundError, ValidationError) as error:
        raise InputError(f"{path} is missing or damaged: cluster the windows again") from error


def _remove_earlier_tables(stem: Path) -> None:
    try:
        manifest = _read_manifest(stem)
    except InputError:
        return
    remove(_manifest_path(stem))
    remove(manifest.merged_path(stem))
    for i in range(manifest.windows):
        remove(manifest.window_path(stem, i))
