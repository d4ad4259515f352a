"""Simulated QPX projects, for the demo and the benchmarks. Equal arguments give equal files."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.formats.masses import ISOTOPE_SPACING
from spectrafuse_assets.formats.names import SIMULATED_SPECIES, SIMULATOR
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.progress import track
from spectrafuse_assets.readers.qpx.schemas import PSM, QPX_VERSION, RUN
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.simulation import spectra as model

# Not real names, so that simulated spectra never share a partition with measured ones.
SPECIES = SIMULATED_SPECIES
INSTRUMENT = "Simulated instrument"

_LABEL = {"creator": SIMULATOR, "description": "Simulated data, not measurements"}
_MIN_RUNS, _MAX_PSMS_PER_RUN = 3, 50_000
_BLOCK_PSMS, _ROW_GROUP_BLOCKS = 1000, 8
_PEPTIDES_PER_PROTEIN = 12
_GRADIENT_S = 5400
_PRECURSOR_ERROR = 2e-6
_WRONG_SHARE, _DECOY_SHARE, _ISOTOPE_ERROR_SHARE = 0.01, 0.005, 0.05
# The commonest peptide is measured this many times as often as the rarest.
_ABUNDANCE_RANGE = 3000


@dataclass(frozen=True)
class _Dataset:
    name: str
    number: int
    psms: int
    seed: int
    peptides: int
    decoy_share: float = _DECOY_SHARE

    @property
    def runs(self) -> list[str]:
        count = max(min(_MIN_RUNS, self.psms), -(-self.psms // _MAX_PSMS_PER_RUN))
        return [f"{self.name}_run{run + 1:02d}" for run in range(count)]


@dataclass(frozen=True)
class _Block:
    """Consecutive PSMs of one run."""

    dataset: _Dataset
    run: str
    first_row: int
    peptides: NDArray[np.int64]
    scans: NDArray[np.int64]
    retention_times: NDArray[np.float64]
    rng: np.random.Generator


def simulate(
    folder: Path,
    *,
    datasets: int,
    psms: int,
    seed: int = 0,
    first: int = 0,
    peptides: int | None = None,
) -> list[Path]:
    """Write `datasets` projects of `psms` rows each, numbered from `first + 1`.

    They draw on one pool of `peptides` peptides, by default as many as there are PSMs in all.
    To add datasets to an earlier call's world, pass its `seed` and the size of its pool.
    """
    pool = datasets * psms if peptides is None else peptides
    if min(datasets, psms, pool) < 1 or min(seed, first) < 0:
        raise InputError(
            "a simulation needs at least one dataset, PSM and peptide, and a seed of 0 or more"
        )
    numbers = range(first + 1, first + datasets + 1)
    return _write(folder, [_Dataset(f"SIM{n:06d}", n, psms, seed, pool) for n in numbers])


def simulate_one_ion(folder: Path, psms: int, seed: int = 0) -> Path:
    """A project whose spectra all come from one peptide ion: the worst case for clustering."""
    return _write(folder, [_Dataset("SIM000000", 0, psms, seed, peptides=1, decoy_share=0)])[0]


def _write(folder: Path, datasets: list[_Dataset]) -> list[Path]:
    with track("Simulating spectra", sum(dataset.psms for dataset in datasets)) as advance:
        for dataset in datasets:
            with atomic_path(folder / dataset.name) as project:
                project.mkdir()
                _write_metadata(project, dataset)
                with pq.ParquetWriter(
                    project / f"{dataset.name}.psm.parquet",
                    _labelled(PSM, "psm"),
                    compression="zstd",
                    use_dictionary=["run_file_name"],
                    write_statistics=False,
                ) as writer:
                    for group in _row_groups(dataset):
                        writer.write_table(group)
                        advance(len(group))
    return [folder / dataset.name for dataset in datasets]


def _labelled(schema: pa.Schema, view: str) -> pa.Schema:
    return schema.with_metadata({**_LABEL, "qpx_version": QPX_VERSION, "file_type": f"{view}_file"})


def _write_metadata(project: Path, dataset: _Dataset) -> None:
    accession = f"{dataset.name}-sample"
    sample = {"sample_accession": accession, "organism": SPECIES, "organism_part": "not applicable"}
    runs = [
        {
            "run_accession": run,
            "run_file_name": run,
            "samples": [{"sample_accession": accession, "label": "label free sample"}],
            "instrument": INSTRUMENT,
            "enzymes": ["Trypsin"],
        }
        for run in dataset.runs
    ]
    sample_schema = pa.schema(dict.fromkeys(sample, pa.string()))
    for view, schema, rows in (("sample", sample_schema, [sample]), ("run", RUN, runs)):
        table = pa.Table.from_pylist(rows, _labelled(schema, view))
        pq.write_table(table, project / f"{dataset.name}.{view}.parquet", compression="zstd")


def _row_groups(dataset: _Dataset) -> Iterator[pa.Table]:
    def build(blocks: list[_Block]) -> pa.Table:
        return pa.concat_tables([_psms(block) for block in blocks])

    groups = (
        blocks[start : start + _ROW_GROUP_BLOCKS]
        for blocks in _runs(dataset)
        for start in range(0, len(blocks), _ROW_GROUP_BLOCKS)
    )
    return thread_map(build, groups, min(available_cores(), 4))


def _runs(dataset: _Dataset) -> Iterator[list[_Block]]:
    edges = np.linspace(0, dataset.psms, len(dataset.runs) + 1).astype(int)
    for index, (run, (start, end)) in enumerate(zip(dataset.runs, pairwise(edges), strict=True)):
        rng, count = np.random.default_rng([dataset.seed, dataset.number, index]), end - start
        # Abundance falls as 1 / (rank + constant), so clusters are as large in a pool of any size.
        rank = (_ABUNDANCE_RANGE ** rng.random(count) - 1) / (_ABUNDANCE_RANGE - 1)
        peptides = (rank * dataset.peptides).astype(np.int64)
        times = model.elution_order(dataset.seed, peptides) * _GRADIENT_S * rng.uniform(0.9, 1.1)
        times += rng.uniform(300, 600) + rng.normal(0, 8, count)
        order = np.argsort(times, kind="stable")
        scans = rng.integers(1, 4, count).cumsum()
        firsts = range(0, count, _BLOCK_PSMS)
        parts = (np.split(each, firsts[1:]) for each in (peptides[order], scans, times[order]))
        yield [
            _Block(dataset, run, start + first, *block)
            for first, *block in zip(firsts, *parts, rng.spawn(len(firsts)), strict=True)
        ]


def _psms(block: _Block) -> pa.Table:
    rng, count = block.rng, len(block.peptides)
    peptides = model.peptides_of(block.dataset.seed, block.peptides)
    quality = rng.standard_normal(count)
    mz, intensity = model.spectra_of(peptides, quality, rng).to_arrow()

    decoy = rng.random(count) < block.dataset.decoy_share
    wrong = rng.random(count) < _WRONG_SHARE
    called = peptides.reversed_up_to(np.select([decoy, wrong], [peptides.length - 1, 5], 0))
    letters = pl.Series(called.view(f"S{model.MAX_LENGTH}")[:, 0]).cast(pl.String)
    peptidoform = pl.Series(np.where(peptides.acetylated, "[Acetyl]-", ""))
    peptidoform += letters.str.replace_many(model.MODIFIED)
    pep = 10 ** -np.abs(np.where(decoy | wrong, 1.5, 5 + quality) + rng.normal(0, 0.7, count))

    calculated = peptides.precursor_mz
    observed = calculated * rng.normal(1, _PRECURSOR_ERROR, count)
    observed += (rng.random(count) < _ISOTOPE_ERROR_SHARE) * ISOTOPE_SPACING / peptides.charge
    protein = pl.Series(block.peptides // _PEPTIDES_PER_PROTEIN).cast(pl.String).str.zfill(6)
    protein = pl.Series(np.where(decoy, "DECOY_SIMP", "SIMP")) + protein
    qvalue = pa.StructArray.from_arrays(
        [pa.repeat("global_qvalue", count), pa.array(pep / 10), pa.repeat(False, count)],
        ["score_name", "score_value", "higher_better"],
    )
    one_each = pa.array(np.arange(count + 1), pa.int32())
    columns = {
        "psm_id": block.first_row + np.arange(count),
        "sequence": letters.str.to_uppercase().to_arrow(),
        "peptidoform": peptidoform.to_arrow(),
        "charge": peptides.charge,
        "posterior_error_probability": pep,
        "is_decoy": decoy,
        "calculated_mz": calculated,
        "observed_mz": observed,
        "additional_scores": pa.ListArray.from_arrays(one_each, qvalue),
        "run_file_name": pa.repeat(block.run, count),
        "scan": pa.ListArray.from_arrays(one_each, pa.array(block.scans)),
        "rt": block.retention_times,
        "protein_accessions": pa.ListArray.from_arrays(
            one_each, protein.to_arrow().cast(pa.string())
        ),
        "mz_array": mz,
        "intensity_array": intensity,
    }
    arrays = [columns.get(field.name, pa.nulls(count, field.type)) for field in PSM]
    return pa.table(arrays, PSM.names).cast(PSM)
