"""Every option of a round, once. The CLI's flags and the Launchpad's fields are made from it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_serializer,
    model_validator,
)

from spectrafuse_assets.errors import InputError

# Only what a user gave, by field name, so that everything else can be inherited.
Options = dict[str, Any]
Strategy = Literal["best", "most", "bin", "average"]
Scorer = Literal["p-value", "high-res"]
M = TypeVar("M", bound=BaseModel)

ENVIRONMENT_PREFIX = "SPECTRAFUSE_"
HOME_VARIABLE = "SPECTRAFUSE_HOME"
REPORT_URL_VARIABLE = "SPECTRAFUSE_REPORT_URL"


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ConsensusSettings(Frozen):
    strategytype: Strategy = Field(
        default="best",
        description="Consensus method. Spectra without identifications default to `most`.",
    )
    fragment_mz_tolerance: float = Field(
        default=0.02, gt=0, description="`most`: m/z distance within which peaks match."
    )
    min_mz: float = Field(default=100, ge=0, description="`bin`: lowest m/z kept.")
    max_mz: float = Field(default=2000, gt=0, description="`bin`: highest m/z kept.")
    bin_size: float = Field(default=0.02, ge=1e-5, description="`bin`: bin width in m/z.")
    peak_quorum: float = Field(
        default=0.25, ge=0, le=1, description="`bin`: share of members that must hold a peak."
    )
    edge_case_threshold: float = Field(
        default=0.5, ge=0, description="`bin`: join neighbours closer than this share of a bin."
    )
    diff_thresh: float = Field(
        default=0.01, gt=0, description="`average`: m/z gap that splits groups of peaks."
    )
    dyn_range: float = Field(
        default=1000, ge=1, description="`average`: drop peaks below the highest over this."
    )
    min_fraction: float = Field(
        default=0.5, ge=0, le=1, description="`average`: share of members that must hold a peak."
    )
    pepmass: Literal["lower_median", "naive_average", "neutral_average"] = Field(
        default="lower_median", description="`average`: how the precursor m/z is combined."
    )
    msms_avg: Literal["weighted", "naive"] = Field(
        default="weighted", description="`average`: weigh fragment m/z by intensity, or not."
    )

    @model_validator(mode="after")
    def _mz_range_is_not_empty(self) -> Self:
        if self.min_mz >= self.max_mz:
            raise ValueError("min_mz must be below max_mz")
        return self


class DatabaseSettings(ConsensusSettings):
    """What shapes a DB. Stored with its first round; later rounds inherit it."""

    skip_instrument: bool = Field(
        default=False, description="Partition by species and charge only."
    )
    isotope_correction: bool = Field(
        default=True, description="Move precursors picked on a higher isotope to the first."
    )
    scorer: Scorer = Field(
        default="p-value",
        description="How pairs are scored. `high-res` also uses exact masses and intensities.",
    )
    # The high-res score is scaled so that its own best default is the p-value's too. Spectra that
    # fall back on the p-value are then cut just as they are without it.
    cluster_threshold: float = Field(
        default=30,
        gt=0,
        le=200,
        description="Cut clusters at this score; higher is stricter. For `p-value` the score is "
        "-log10 p.",
    )
    maracluster_precursor_tolerance: float = Field(
        default=20, gt=0, le=1000, description="Compare spectra whose precursors are within (ppm)."
    )
    maracluster_pvalue_threshold: float = Field(
        default=-10, lt=0, description="log10 p of the weakest edge kept."
    )

    @field_serializer("cluster_threshold")
    def _whole_cuts_as_integers(self, cut: float) -> int | float:
        return int(cut) if cut == int(cut) else cut

    def overridden(self, options: Mapping[str, Any]) -> Options:
        """These settings under `options`. A cut chosen for one scorer does not pass to another."""
        inherited = self.model_dump()
        if options.get("scorer", self.scorer) != self.scorer:
            del inherited["cluster_threshold"]
        return inherited | dict(options)


class Settings(DatabaseSettings):
    default_species: str | None = Field(
        default=None, description="Species of runs whose metadata names none."
    )
    default_instrument: str | None = Field(
        default=None, description="Instrument of runs whose metadata names none."
    )
    force_species: str | None = Field(
        default=None, description="Species of all runs, whatever their metadata says."
    )
    force_instrument: str | None = Field(
        default=None, description="Instrument of all runs, whatever their metadata says."
    )
    identified: bool | None = Field(
        default=None,
        description="Take an annotated MGF as PSMs; or, with --no-identified, read only a "
        "folder's spectra.",
    )
    max_qvalue: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Reject PSMs above this q-value. Unset: 0.05 for PSM tables, 0.01 for search "
        "results.",
    )
    decoy_prefix: str | None = Field(
        default=None, description="Start of decoy proteins' names, where it is not a usual one."
    )
    sdrf: str | None = Field(
        default=None, description="SDRF file, if it is not in the dataset's folder."
    )
    assume_charge: int | None = Field(
        default=None, ge=1, le=127, description="Charge of spectra that have none."
    )
    existing_cluster_db: str | None = Field(
        default=None, description="Cluster DB of the Nextflow pipeline to start from. Only read."
    )
    engine: Literal["native", "maracluster"] = Field(
        default="native", description="The built-in engine, or a MaRaCluster on PATH."
    )
    mz_window_size: float = Field(
        default=300, ge=1, description="Width of a precursor window in m/z."
    )
    mz_window_overlap: float = Field(
        default=1, ge=0, description="Least overlap of neighbouring windows in m/z."
    )
    min_quality_ratio: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Leave no-ID clusters below this quality ratio out of the MSP. "
        "Holds for later rounds until set again.",
    )
    publish: bool = Field(
        default=True, description="Bring cluster_db/ and msp/ up to date after the round."
    )
    replace: bool = Field(
        default=False, description="Withdraw what the dataset brought before, in the same round."
    )
    keep_rounds: int | None = Field(
        default=None, ge=1, description="Rounds that stay readable; all if unset."
    )
    threads: int | None = Field(default=None, ge=1, description="Threads; all cores if unset.")
    scheduler: str | None = Field(
        default=None, description="Address of a Dask scheduler whose workers share the storage."
    )

    @model_validator(mode="after")
    def _engine_has_the_scorer(self) -> Self:
        if self.engine == "maracluster" and self.scorer != "p-value":
            raise ValueError(
                f"engine 'maracluster' computes only the p-value, but the scorer is "
                f"{self.scorer!r}. Leave the engine out to use the built-in one."
            )
        return self

    @property
    def thread_count(self) -> int:
        return self.threads or available_cores()

    @property
    def log10_p_cut(self) -> float:
        """An edge that is scored by its p-value must pass both thresholds."""
        return min(-self.cluster_threshold, self.maracluster_pvalue_threshold)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_outdir() -> Path:
    return Path(os.environ.get(HOME_VARIABLE) or "results").absolute()


def environment_options(model: type[BaseModel], prefix: str = ENVIRONMENT_PREFIX) -> Options:
    """The fields of `model` that are set as `<prefix><FIELD>`. An empty value counts as unset."""
    values = {name: os.environ.get(prefix + name.upper()) for name in model.model_fields}
    return {name: value for name, value in values.items() if value}


def parse(model: type[M], options: Mapping[str, Any]) -> M:
    """Validate options, naming each one that is wrong."""
    try:
        return model.model_validate(dict(options))
    except ValidationError as error:
        faults = [
            f"{'.'.join(map(str, fault['loc']))} = {fault['input']!r}: {fault['msg']}"
            if fault["loc"]
            else fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        ]
        raise InputError(f"invalid setting: {'; '.join(faults)}") from error
