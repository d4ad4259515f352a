"""A spectrum with its b and y ions, as the exports find them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrafuse_assets.formats.fragments import annotate_spectrum


class Trace(NamedTuple):
    title: str
    mz: ArrayLike
    intensity: ArrayLike
    peptidoform: str | None = None
    charge: int = 1


class Ion(NamedTuple):
    type: str
    number: int
    charge: int
    error_ppm: float

    @property
    def name(self) -> str:
        return f"{self.type}{self.number}{'+' * self.charge if self.charge > 1 else ''}"


@dataclass(frozen=True)
class Annotated:
    """The peaks are sorted by height, and the highest is 1."""

    trace: Trace
    mz: NDArray[np.float64]
    height: NDArray[np.float64]
    ions: dict[int, Ion]  # by peak

    @classmethod
    def of(cls, trace: Trace, tolerance_ppm: float) -> "Annotated":
        mz, intensity = np.asarray(trace.mz, np.float64), np.asarray(trace.intensity, np.float64)
        real = np.flatnonzero(np.isfinite(mz) & np.isfinite(intensity) & (intensity > 0))
        order = real[np.argsort(-intensity[real], kind="stable")]
        mz, intensity = mz[order], intensity[order]
        ions = {}
        if trace.peptidoform and len(mz):
            peaks = np.array([mz, intensity]).tobytes()
            ions = _ions(trace.peptidoform, trace.charge, peaks, tolerance_ppm)
        return cls(trace, mz, intensity / intensity[:1], ions)

    @property
    def explained(self) -> float:
        """The ions' share of the intensity."""
        return float(self.height[list(self.ions)].sum() / self.height.sum()) if self.ions else 0

    def describe(self, peak: int) -> str:
        text = f"m/z {self.mz[peak]:.4f}, {self.height[peak]:.1%}"
        ion = self.ions.get(peak)
        return f"{ion.name}: {text}, {ion.error_ppm:+.1f} ppm" if ion else text


# Each step of a zoom, and each round's report, asks for the same spectra again.
@lru_cache(maxsize=64)
def _ions(peptidoform: str, charge: int, peaks: bytes, tolerance_ppm: float) -> dict[int, Ion]:
    mz, intensity = np.frombuffer(peaks).reshape(2, -1)
    found = annotate_spectrum(peptidoform, charge, mz, intensity, tolerance_ppm)
    return {peak: Ion(*ion) for peak, *ion in found.select("peak", *Ion._fields).rows()}
