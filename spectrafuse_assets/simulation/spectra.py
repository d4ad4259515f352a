"""Simulated tryptic peptides and their fragment spectra.

A peptide is a hash of the seed and its number, so a pool of any size takes no memory. All of it
is plain NumPy, which leaves nothing to compile before the demo starts.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.masses import ISOTOPE_SPACING, PROTON
from spectrafuse_assets.formats.peaks import Peaks, offsets_of

WATER, AMMONIA, ACETYL = 18.0105647, 17.0265491, 42.010565
MIN_LENGTH, MAX_LENGTH = 8, 25

# A modified residue is its letter in lower case.
MODIFIED = {"c": "C[Carbamidomethyl]", "m": "M[Oxidation]", "s": "S[Phospho]"}
# Mass, and frequency out of 256. K and R only end a peptide. pyteomics has the masses too, but
# takes a second to import.
_RESIDUE_TABLE = {
    "A": (71.037114, 23), "D": (115.026943, 16), "E": (129.042593, 21), "F": (147.068414, 11),
    "G": (57.021464, 20), "H": (137.058912, 7), "I": (113.084064, 15), "K": (128.094963, 0),
    "L": (113.084064, 28), "M": (131.040485, 4), "N": (114.042927, 12), "P": (97.052764, 15),
    "Q": (128.058578, 13), "R": (156.101111, 0), "S": (87.032028, 21), "T": (101.047678, 15),
    "V": (99.068414, 18), "W": (186.079313, 3), "Y": (163.063329, 8),
    "c": (160.030649, 3), "m": (147.035400, 2), "s": (166.998359, 1),
}  # fmt: skip
_RESIDUES = np.array([ord(a) for a, (_, n) in _RESIDUE_TABLE.items() for _ in range(n)], np.uint8)
_MASSES = np.array([_RESIDUE_TABLE.get(chr(code), (0, 0))[0] for code in range(128)])

# A random byte looks up a normal deviate many times faster than one can be drawn.
_NORMAL = np.array([NormalDist().inv_cdf((i + 0.5) / 256) for i in range(256)], np.float32)

# Relative heights of y, b, y + 1 isotope, b - water, y - ammonia and doubly charged y ions.
_SERIES_HEIGHTS = np.array([1, 0.6, 0.35, 0.3, 0.25, 0.25], np.float32)
_FRAGMENT_SLOTS = len(_SERIES_HEIGHTS) * (MAX_LENGTH - 1)
_NOISE_PEAKS = (30, 146)
_MZ_RANGE = (100, 2000)
_MASS_PER_NOMINAL_DALTON = 1.000508
_FRAGMENT_ERROR = 5e-6
_HEIGHT_SCATTER = 0.3
# With these two, about half as many clusters as spectra are left at p30.
_NOISE_HEIGHT = 0.08
_NOISE_SPREAD = 0.6


class Peptides(NamedTuple):
    """One row for each spectrum."""

    residues: NDArray[np.uint8]  # letters, padded with 0
    length: NDArray[np.int64]
    acetylated: NDArray[np.bool_]
    charge: NDArray[np.int16]
    pattern: NDArray[np.uint8]  # decides the height of each fragment

    @property
    def b_masses(self) -> NDArray[np.float64]:
        """Neutral masses of the first one, two, ... residues."""
        return _MASSES[self.residues].cumsum(axis=1) + ACETYL * self.acetylated[:, None]

    @property
    def precursor_mz(self) -> NDArray[np.float64]:
        return (self.b_masses[:, -1] + WATER) / self.charge + PROTON

    def reversed_up_to(self, count: NDArray[np.int64]) -> NDArray[np.uint8]:
        """Other sequences of the same mass: the first `count` residues run backwards."""
        place = np.arange(MAX_LENGTH)
        source = np.where(place < count[:, None], count[:, None] - 1 - place, place)
        return np.take_along_axis(self.residues, source, axis=1)


def elution_order(seed: int, numbers: NDArray[np.int64]) -> NDArray[np.float64]:
    """Where in the gradient each peptide elutes, from 0 to 1."""
    return _hash_words(seed, numbers, 1)[:, 0] / 2.0**64


def peptides_of(seed: int, numbers: NDArray[np.int64]) -> Peptides:
    words = _hash_words(seed, numbers, 2 + (MAX_LENGTH + _FRAGMENT_SLOTS + 7) // 8)
    draws = words.astype("<u8", copy=False).view(np.uint8)
    size, last, acetyl, charging = draws[:, 8:12].T / 256
    length = MIN_LENGTH + (size**2.2 * (MAX_LENGTH - MIN_LENGTH + 1)).astype(np.int64)
    residues = _RESIDUES[draws[:, 16 : 16 + MAX_LENGTH]]
    residues[np.arange(MAX_LENGTH) >= length[:, None]] = 0
    residues[np.arange(len(numbers)), length - 1] = np.where(last < 0.55, ord("K"), ord("R"))
    # Longer peptides take more protons.
    charge = 2 + (charging < 0.225 * size).astype(np.int16) + (charging < 0.03 * size - 0.01)
    return Peptides(residues, length, acetyl < 0.02, charge, draws[:, -_FRAGMENT_SLOTS:])


def spectra_of(peptides: Peptides, quality: NDArray[np.float64], rng: np.random.Generator) -> Peaks:
    """`quality` is a normal deviate for each spectrum: the higher, the lower its noise."""
    fragments, noise = _fragments(peptides, rng), _noise(peptides, quality, rng)
    mz, intensity = np.hstack([fragments[0], noise[0]]), np.hstack([fragments[1], noise[1]])
    intensity *= rng.lognormal(12, 1, (len(quality), 1)).astype(np.float32)
    present = (mz >= _MZ_RANGE[0]) & (mz <= _MZ_RANGE[1])
    # Positive floats sort as their bits do, so one sort of packed pairs orders both arrays.
    packed = np.empty((*mz.shape, 2), "<f4")
    packed[..., 0], packed[..., 1] = intensity, np.where(present, mz, np.float32(np.inf))
    pairs = packed.view("<u8")[..., 0]
    pairs.sort(axis=1)
    counts = present.sum(axis=1)
    kept = pairs[np.arange(mz.shape[1]) < counts[:, None]].view("<f4")
    return Peaks(offsets_of(counts), kept[1::2].copy(), kept[::2].copy())


def _fragments(
    peptides: Peptides, rng: np.random.Generator
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    masses = peptides.b_masses
    b = (masses[:, :-1] + PROTON).astype(np.float32)
    y = (masses[:, -1:] - masses[:, :-1] + WATER + PROTON).astype(np.float32)
    beyond = np.arange(1, MAX_LENGTH) >= peptides.length[:, None]
    b[beyond] = y[beyond] = 0
    mz = np.hstack([y, b, y + ISOTOPE_SPACING, b - WATER, y - AMMONIA, (y + PROTON) / 2])
    mz *= (1 + _FRAGMENT_ERROR * _NORMAL).take(_bytes(rng, mz.shape))
    heights = np.exp(0.8 * _NORMAL).take(peptides.pattern)
    heights *= np.repeat(_SERIES_HEIGHTS, MAX_LENGTH - 1)
    heights *= np.exp(_HEIGHT_SCATTER * _NORMAL).take(_bytes(rng, mz.shape))
    return mz, heights


def _noise(
    peptides: Peptides, quality: NDArray[np.float64], rng: np.random.Generator
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Chemical noise: commoner at low m/z, and with the mass defect of peptides."""
    shape = (len(quality), _NOISE_PEAKS[1])
    top = np.minimum(peptides.precursor_mz * peptides.charge, _MZ_RANGE[1] - 5).astype(np.float32)
    place = rng.random(shape, np.float32)
    nominal = np.ceil(_MZ_RANGE[0] + (top[:, None] - _MZ_RANGE[0]) * place * np.sqrt(place))
    mz = nominal * _MASS_PER_NOMINAL_DALTON + 0.2 * (rng.random(shape, np.float32) - 0.5)
    mz[np.arange(shape[1]) >= rng.integers(*_NOISE_PEAKS, (shape[0], 1))] = 0
    heights = np.exp(0.6 * _NORMAL).take(_bytes(rng, shape))
    heights *= (_NOISE_HEIGHT * np.exp(-_NOISE_SPREAD * quality)).astype(np.float32)[:, None]
    return mz, heights


def _bytes(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.uint8]:
    return np.frombuffer(rng.bytes(int(np.prod(shape))), np.uint8).reshape(shape)


def _hash_words(seed: int, numbers: NDArray[np.int64], count: int) -> NDArray[np.uint64]:
    """SplitMix64 at up to 64 places of its sequence that belong to each number."""
    places = numbers.astype(np.uint64)[:, None] * np.uint64(64) + np.arange(count, dtype=np.uint64)
    x = places * np.uint64(0x9E3779B97F4A7C15)
    x += np.random.SeedSequence(seed).generate_state(1, np.uint64)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)
