"""The one join of PSMs to their spectra. The PSMs are held without peaks; the spectra stream by."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.masses import ISOTOPE_SPACING
from spectrafuse_assets.readers.qpx.columns import spectra_batch
from spectrafuse_assets.readers.qpx.parquet import BATCH_ROWS

# Engines recalibrate and round a precursor, and move it to the first isotope.
AGREES_WITHIN_MZ = 0.05
MAX_ISOTOPE_STEPS = 5
# They also find second peptides, which were isolated together with the precursor.
CO_ISOLATED_WITHIN_MZ = 2.0
# More peaks than this wait on disk.
HELD_BYTES = 256 << 20

_AGREEMENT = ("agrees", "is_exact", "same_charge")
# What makes one spectrum a better find for a PSM than another, the weightiest first.
_MERITS = ("preferred", "agrees", "is_exact", "keys", "same_charge")


class Spectra(NamedTuple):
    """A batch of one peak source."""

    # Every key under which a spectrum can be found: `stem`, `key`, `spectrum` (a row number), and
    # whether the key `is_name`, and not a position, which could be off by one
    keys: pl.DataFrame
    # A row for each spectrum. Its `retention_time` serves a PSM that has none. With `run`, `scan`,
    # `scan_id`, `charge`, `precursor_mz` and `reject` it is also checked, and names the PSM.
    facts: pl.DataFrame
    peaks: Callable[[NDArray[np.integer]], Sequence[pa.Array]]  # m/z and intensity of some rows


class Join:
    """`psms` has a column `stem`, the run. Of `keys`, the first that finds a spectrum decides."""

    def __init__(self, psms: pl.DataFrame, keys: Sequence[pl.Expr]) -> None:
        self._psms = psms
        numbered = psms.with_row_index("psm")
        self._keys = pl.concat(
            numbered.select(
                "stem", "psm", key=key, preferred=pl.lit(-choice, pl.Int16)
            ).drop_nulls()
            for choice, key in enumerate(keys)
        ).partition_by("stem", as_dict=True)
        self._candidates: list[pl.DataFrame] = []
        self._held: list[pa.RecordBatch] = []
        self._digests = np.zeros(len(psms), np.uint64)
        self.joined = np.zeros(len(psms), bool)
        self.disagrees = np.zeros(len(psms), bool)  # its spectrum has another precursor, or none
        self.is_confirmed = np.zeros(len(psms), bool)  # a PSM has its spectrum's very precursor
        self.has_no_precursor = np.zeros(len(psms), bool)
        self.is_ambiguous = np.zeros(len(psms), bool)  # different spectra fit equally well

    def offer(self, spectra: Spectra) -> None:
        stems = spectra.keys["stem"].unique()
        if not (near := [self._keys[(stem,)] for stem in stems if (stem,) in self._keys]):
            return
        found = spectra.keys.join(pl.concat(near), on=["stem", "key"])
        found = found.group_by("psm", "spectrum").agg(
            pl.col("preferred").max(), pl.col("is_name").any(), keys=pl.len()
        )
        if found.is_empty():
            return
        rows, places = np.unique(found["spectrum"].to_numpy(), return_inverse=True)
        facts = spectra.facts[found["spectrum"]]
        mz, intensity = spectra.peaks(rows)
        digests = pl.Series(mz).list.sum().fill_null(0).hash()
        self._candidates.append(
            found.hstack(facts).with_columns(
                **self._agreement(found, facts),
                digest=digests.gather(places),
                held=pl.lit(len(self._held)),
                place=pl.Series(places),
            )
        )
        peaks = pa.record_batch([mz, intensity], ["mz", "intensity"])
        is_full = sum(batch.nbytes for batch in self._held) > HELD_BYTES
        self._held.append(_on_disk(peaks) if is_full else peaks)

    def settle(self) -> Iterator[pa.RecordBatch]:
        """Choose among the spectra offered so far. The flags are set before any batch is drawn."""
        if not self._candidates:
            return iter(())
        found, held = pl.concat(self._candidates), self._held
        self._candidates, self._held = [], []
        if found["psm"].n_unique() < len(found):
            for merit in map(pl.col, _MERITS):
                found = found.filter(merit == merit.max().over("psm"))
        wrong = found.filter(~pl.col("agrees"))
        self.disagrees[wrong["psm"].to_numpy()] = True
        if len(wrong):
            self.has_no_precursor[wrong["psm"].filter(wrong["precursor_mz"].is_null())] = True
        found = found.filter("agrees").sort("held", "place", "psm")
        rows, digests = found["psm"].to_numpy(), found["digest"].to_numpy()
        confirmed = found.select(pl.col("is_exact").any().over("held", "place"))
        self.is_confirmed[rows] = confirmed.to_series().to_numpy()
        fresh = found["psm"].is_first_distinct().to_numpy() & ~self.joined[rows]
        self._digests[rows[fresh]] = digests[fresh]
        self.is_ambiguous[rows[self._digests[rows] != digests]] = True
        fresh &= ~self.is_ambiguous[rows]
        self.joined[rows[fresh]] = True
        return self._batches(found.filter(fresh), held)

    def rest(self, reject: pl.Series | None = None) -> Iterator[pa.RecordBatch]:
        """The PSMs that got no peaks. `reject` is for all PSMs."""
        psms = self._psms
        if reject is not None:
            psms = psms.with_columns(reject=pl.col("reject").fill_null(reject))
        return map(spectra_batch, psms.filter(~self.joined).iter_slices(BATCH_ROWS))

    def _agreement(
        self, found: pl.DataFrame, facts: pl.DataFrame
    ) -> dict[str, pl.Expr | pl.Series]:
        if "precursor_mz" not in facts.columns:
            return dict.fromkeys(_AGREEMENT, pl.lit(True))
        psms = self._psms.select("charge", "precursor_mz", "calculated_mz")[found["psm"]]
        stated = psms["precursor_mz"].fill_null(psms["calculated_mz"])
        step = ISOTOPE_SPACING / psms["charge"].fill_null(facts["charge"]).fill_null(1).abs()
        apart = facts["precursor_mz"] - stated
        steps = (apart / step).round().clip(-MAX_ISOTOPE_STEPS, MAX_ISOTOPE_STEPS)
        is_exact = (apart - steps * step).abs() <= AGREES_WITHIN_MZ
        # A PSM that states no m/z cannot contradict a name, but neither can it confirm a position.
        is_exact |= stated.is_null() & found["is_name"]
        is_near = found["is_name"] & (apart.abs() <= CO_ISOLATED_WITHIN_MZ)
        return {
            "agrees": (is_exact | is_near).fill_null(False),
            "is_exact": is_exact.fill_null(False),
            "same_charge": psms["charge"].eq_missing(facts["charge"]),
        }

    def _batches(self, found: pl.DataFrame, held: list[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        named = [name for name in ("run", "scan", "scan_id") if name in found.columns]
        filled = [n for n in ("retention_time", "charge", "precursor_mz", "reject") if n in found]
        if "precursor_mz" in filled:
            found = found.with_columns(pl.when("is_exact").then("precursor_mz"))
        for (number,), group in found.group_by("held", maintain_order=True):
            for part in group.iter_slices(len(held[number])):
                psms = self._psms[part["psm"]]
                psms = psms.with_columns(
                    *(part[name] for name in named),
                    *(psms[name].fill_null(part[name]) for name in filled),
                )
                if "stated_time" in psms.columns:
                    psms = psms.with_columns(pl.coalesce("retention_time", "stated_time"))
                yield spectra_batch(psms, *held[number].take(part["place"].to_numpy()).columns)


def _on_disk(batch: pa.RecordBatch) -> pa.RecordBatch:
    """The mapping outlives the file's name, so nothing is left behind."""
    with tempfile.NamedTemporaryFile(prefix="spectrafuse-") as file:
        with pa.ipc.new_file(file, batch.schema) as writer:
            writer.write_batch(batch)
        file.flush()
        with pa.memory_map(file.name) as mapped:
            return pa.ipc.open_file(mapped).get_batch(0)
