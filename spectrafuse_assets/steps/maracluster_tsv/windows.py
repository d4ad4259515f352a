"""Clusters one partition's `.dat` file window by window, and merges the windows."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from spectrafuse_assets import progress
from spectrafuse_assets.clustering.windows import Scoring, Window, cluster_window, plan_windows
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.cluster_tsv import read_clusters, write_clusters
from spectrafuse_assets.formats.dat import beside, count_records, dat_path, read_dat
from spectrafuse_assets.formats.files import atomic_path, remove, temporary_beside
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.steps.maracluster_tsv import external as maracluster
from spectrafuse_assets.steps.maracluster_tsv.sorted_dat import INDEX_STEP, SortedDat

# Spectra in a task. Every task also reads its surroundings for the background, so tasks grow
# with the partition, up to a limit that bounds the memory.
TASK_SPECTRA = 1 << 14
_MAX_TASK_SPECTRA = 1 << 18
_TASKS_WANTED = 64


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
    window: Window
    scoring: Scoring
    # For MaRaCluster; None selects the built-in engine.
    external_threads: int | None
    mgf_name: str
    output: Path


def cluster_in_windows(
    stem: Path, keys: NDArray[np.uint64], representatives: int, settings: Settings, runner: Runner
) -> list[Path]:
    """Write one cluster table for each window of `<stem>.dat`, which holds one charge.

    Its first `representatives` records stand for existing clusters. `keys` break ties.
    """
    is_external = settings.engine == "maracluster"
    if is_external and not runner.scheduler:
        maracluster.require_maracluster()
    dat = dat_path(stem)
    manifest = _Manifest(
        spectra=count_records(dat), windows=0, threshold=settings.cluster_threshold
    )
    if manifest.spectra != len(keys):
        raise InputError(f"{dat} is damaged: it holds {manifest.spectra} of {len(keys)} spectra")
    _remove_earlier_tables(stem)

    tasks: list[_Task] = []
    if manifest.spectra:
        # Workers may have another working directory.
        spectra = SortedDat(temporary_beside(dat.absolute()))
        spectra.folder.mkdir()
        try:
            scoring = Scoring(
                int(read_dat(dat, 0, 1)["charge"][0]),
                settings.maracluster_precursor_tolerance,
                settings.log10_p_cut,
                representatives,
            )
            size, overlap = settings.mz_window_size, settings.mz_window_overlap
            firsts = spectra.write(dat, keys, scoring.charge, size, runner.threads)
            # MaRaCluster also clusters the surroundings, which small tasks would multiply.
            most = _MAX_TASK_SPECTRA if is_external else _task_spectra(len(keys))
            windows = plan_windows(
                firsts, spectra.sample(), most // INDEX_STEP, size, overlap, scoring.tolerance_ppm
            )
            threads = -(-runner.threads // len(windows)) if is_external else None
            for i, window in enumerate(windows):
                output = manifest.window_path(stem.absolute(), i)
                tasks.append(_Task(spectra, window, scoring, threads, _mgf_name(stem, i), output))
            with progress.track("Clustering", len(tasks)) as advance:
                for _ in runner.map(_run_task, tasks):
                    advance(1)
        except BaseException:
            for task in tasks:
                remove(task.output)
            raise
        finally:
            remove(spectra.folder)

    manifest.windows = len(tasks)
    with atomic_path(_manifest_path(stem)) as temporary:
        temporary.write_text(manifest.model_dump_json(), encoding="utf-8")
    return [manifest.window_path(stem, i) for i in range(manifest.windows)]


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


def _task_spectra(spectra: int) -> int:
    return min(max(TASK_SPECTRA, spectra // _TASKS_WANTED), _MAX_TASK_SPECTRA)


def _run_task(task: _Task) -> None:
    source = task.spectra.between
    if task.external_threads is None:
        scannr, labels, _ = cluster_window(source, task.window, task.scoring)
    else:
        scannr, labels = maracluster.cluster_window(
            source, task.window, task.scoring, task.spectra.folder, task.external_threads
        )
    # As in MaRaCluster's own tables, the members of a cluster follow each other.
    lines = np.sort(labels << 32 | scannr)
    cluster = np.cumsum(np.diff(lines >> 32, prepend=-1) > 0) - 1
    with atomic_path(task.output) as temporary, temporary.open("wb") as file:
        write_clusters(file, task.mgf_name, lines & 0xFFFFFFFF, cluster)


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
