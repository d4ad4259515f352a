"""The options of the commands that use a library. Their flags are made from these."""

from typing import Literal, Self

from pydantic import Field, model_validator

from spectrafuse_assets.settings import Frozen, Settings

ExportFormat = Literal["nist-msp", "mzspeclib", "mgf", "dia-tsv"]
Dialect = Literal["nist", "spectrast", "skyline"]

_FRAGMENT_TOLERANCE = Field(
    default=20,
    gt=0,
    le=2000,
    description="How near a peak must be to a b or y ion, or to another spectrum's peak.",
)


class Scope(Frozen):
    species: list[str] = Field(
        default_factory=list, description="Only clusters of this species. Can be repeated."
    )
    instrument: list[str] = Field(
        default_factory=list, description="Only clusters of this instrument. Can be repeated."
    )


class ExportOptions(Scope):
    charge: list[int] = Field(
        default_factory=list, description="Only clusters of this charge. Can be repeated."
    )
    min_members: int = Field(default=1, ge=1, description="Fewest members of a cluster.")
    min_purity: float | None = Field(
        default=None, ge=0, le=1, description="Lowest purity; for no-ID clusters, quality ratio."
    )
    max_pep: float | None = Field(default=None, ge=0, le=1, description="Highest PEP of an entry.")
    max_fdr: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Keep the most entries whose mean PEP is at most this.",
    )
    best_per_ion: bool = Field(
        default=False,
        description="One entry per peptidoform and charge. `dia-tsv` always does this.",
    )
    consensus_per_ion: bool = Field(
        default=False,
        description="One entry per peptidoform and charge, merged from its best members.",
    )
    decoys: bool = Field(default=False, description="Follow each entry with a marked decoy.")
    keep_misfits: bool = Field(
        default=False, description="Keep entries whose precursor does not fit their peptide."
    )
    dialect: Dialect = Field(
        default="nist",
        description="`nist-msp`: the program whose way with modifications to follow.",
    )
    identified: bool = Field(
        default=True, description="Export the identified DB, or else the no-ID DB."
    )
    fragment_tolerance_ppm: float = _FRAGMENT_TOLERANCE

    @model_validator(mode="after")
    def _peptides_are_there(self) -> Self:
        by_peptide = self.best_per_ion or self.max_pep is not None or self.max_fdr is not None
        if by_peptide and not self.identified:
            raise ValueError("max_pep, max_fdr and best_per_ion do not apply to no-ID clusters")
        if (
            self.consensus_per_ion or self.decoys or self.dialect != "nist"
        ) and not self.identified:
            raise ValueError("consensus_per_ion, decoys and dialect do not apply to no-ID clusters")
        if self.best_per_ion and self.consensus_per_ion:
            raise ValueError("give either best_per_ion or consensus_per_ion")
        return self


class SearchOptions(Scope):
    threshold: float = Field(default=25, gt=0, description="Accept at log10 p <= minus this.")
    fdr: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Instead, score by exact fragments and accept at this target-decoy q-value.",
    )
    fragment_tolerance_ppm: float = _FRAGMENT_TOLERANCE
    precursor_tolerance_ppm: float = Field(
        default=20, gt=0, le=1000, description="Compare spectra whose precursors are within this."
    )
    max_isotope_error: int = Field(
        default=1, ge=0, le=3, description="Also try precursors up to this many isotopes lower."
    )
    min_members: int = Field(
        default=3,
        ge=1,
        description="Without a file: fewest members of an unidentified cluster that is listed.",
    )
    identified: bool | None = Settings.model_fields["identified"]  # type: ignore[assignment]
    decoy_prefix: str | None = Settings.model_fields["decoy_prefix"]  # type: ignore[assignment]
    assume_charge: int | None = Settings.model_fields["assume_charge"]  # type: ignore[assignment]
    threads: int | None = Settings.model_fields["threads"]  # type: ignore[assignment]

    @model_validator(mode="after")
    def _one_way_to_accept(self) -> Self:
        if self.fdr is not None and "threshold" in self.model_fields_set:
            raise ValueError("give either threshold or fdr")
        if self.fdr is None and "fragment_tolerance_ppm" in self.model_fields_set:
            raise ValueError("fragment_tolerance_ppm applies only to a search with fdr")
        return self


class CoverageOptions(Scope):
    max_qvalue: float = Field(
        default=0.01, ge=0, le=1, description="Highest q-value of a precursor that counts."
    )
