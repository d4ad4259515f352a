"""The terms by which mzML says what an array holds, and how it is packed."""

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.readers.scans.binary_arrays import Compression, Numpress, decode_array
from spectrafuse_assets.readers.scans.xml_stream import Element

# Drift times and inverse mobilities, raw or mean.
MOBILITY_ARRAYS = {
    *("MS:1002477", "MS:1002816", "MS:1002893", "MS:1003006"),
    *("MS:1003007", "MS:1003008", "MS:1003153"),
}
_DTYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
# Numpress and then zlib is one term, or in older files two.
_PACKINGS: dict[str, tuple[Numpress | None, Compression | None]] = {
    "MS:1000576": (None, None),
    "MS:1000574": (None, "zlib"),
    "MS:1003088": (None, "zlib"),
    "MS:1003780": (None, "zstd"),
    "MS:1003781": (None, "shuffled zstd"),
    "MS:1003782": (None, "dictionary zstd"),
    "MS:1002312": ("linear", None),
    "MS:1002313": ("positive integer", None),
    "MS:1002314": ("short logged", None),
    "MS:1002746": ("linear", "zlib"),
    "MS:1002747": ("positive integer", "zlib"),
    "MS:1002748": ("short logged", "zlib"),
    "MS:1003783": ("linear", "zstd"),
    "MS:1003784": ("positive integer", "zstd"),
    "MS:1003785": ("short logged", "zstd"),
}


def decode(text: str | None, parameters: dict[str, Element], max_peaks: int) -> NDArray[np.number]:
    dtype = numpress = compression = None
    for accession, parameter in parameters.items():
        if accession in _DTYPES:
            dtype = _DTYPES[accession]
        elif packing := _PACKINGS.get(accession):
            numpress, compression = packing[0] or numpress, packing[1] or compression
        elif (name := parameter.get("name", "")).endswith(("compression", "encoding")):
            raise ValueError(f"its peaks use {name}; convert the file with zlib or MS-Numpress")
    if text and not (dtype or numpress):
        raise ValueError("its peaks are not 32-bit or 64-bit numbers")
    return decode_array(
        text, dtype or "<f8", compression=compression, numpress=numpress, max_peaks=max_peaks
    )
