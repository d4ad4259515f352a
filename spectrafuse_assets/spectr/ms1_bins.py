"""MS1 intensity summed over bins of one second and one m/z, in the JSON that spectr gives."""

import io
import json

import numpy as np
from isal import igzip
from numpy.typing import NDArray

_CONTENTS = "Summed MS1 intensity by the floor of the retention time in seconds, then of the m/z."


class Ms1Bins:
    def __init__(self) -> None:
        # By second: the m/z bins that have a peak, and their sums.
        self._rows: dict[int, tuple[NDArray[np.float64], NDArray[np.number]]] = {}

    def add(self, seconds: float, mz: NDArray[np.number], intensity: NDArray[np.number]) -> None:
        if not len(mz):
            return
        second = int(seconds // 1)
        bins, sums = self._rows.get(second, (np.empty(0), np.empty(0)))
        bins, owner = np.unique(np.concatenate((bins, np.floor(mz))), return_inverse=True)
        self._rows[second] = bins, np.bincount(owner, np.concatenate((sums, intensity)))

    def to_gzipped_json(self) -> bytes:
        buffer = io.BytesIO()
        with igzip.open(buffer, "wt", encoding="ascii") as text:
            head = json.dumps({"jsonContents": _CONTENTS, "summaryData": self._summary()})
            # A second at a time: as one dictionary, a long run would take gigabytes.
            text.write(head.removesuffix("}") + ', "ms1_IntensitiesBinnedSummedMap": {')
            for position, (second, (bins, sums)) in enumerate(sorted(self._rows.items())):
                pairs = zip(bins.tolist(), sums.tolist(), strict=True)
                cells = ",".join(f'"{int(mz)}":{total!r}' for mz, total in pairs)
                text.write(f'{"," if position else ""}"{second}":{{{cells}}}')
            text.write("}}")
        return buffer.getvalue()

    def _summary(self) -> dict[str, object]:
        rows = self._rows.values()
        last_second = max(self._rows, default=0)
        last_mz = int(max((bins[-1] for bins, _ in rows), default=0))
        return {
            "jsonContents": _CONTENTS,
            "binnedSummedIntensityCount": sum(len(bins) for bins, _ in rows),
            "rtBinSizeInSeconds": 1,
            "rtBinMinInSeconds": min(self._rows, default=0),
            "rtBinMaxInSeconds": last_second,
            "rtMaxPossibleValueInSeconds": last_second + 1,
            "mzBinSizeInMZ": 1,
            "mzBinMinInMZ": int(min((bins[0] for bins, _ in rows), default=0)),
            "mzBinMaxInMZ": last_mz,
            "mzMaxPossibleValueInMZ": last_mz + 1,
            "intensityBinnedMin": float(min((sums.min() for _, sums in rows), default=0)),
            "intensityBinnedMax": float(max((sums.max() for _, sums in rows), default=0)),
        }
