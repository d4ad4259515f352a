"""What pyteomics' own readers make of a file: the reference for ours."""

import gzip
import io
import re
from functools import cache
from pathlib import Path

import numpy as np

from spectrafuse_assets.readers.scans.mzml import vocabulary


@cache
def read_mzml(path: Path):
    cv = vocabulary()
    from pyteomics import mzml

    content = path.read_bytes()
    content = gzip.decompress(content) if path.suffix == ".gz" else content
    # Given zlib and Numpress as two terms, pyteomics applies only one, so make them one.
    content = re.sub(
        rb'<cvParam[^>]*"zlib compression"[^>]*>((?:\s*<cvParam[^>]*>)*?\s*<cvParam[^>]*)'
        rb"MS:1002312([^>]*prediction compression)",
        rb"\1MS:1002746\2 followed by zlib compression",
        content,
    )
    with mzml.MzML(io.BytesIO(content), cv=cv, use_index=False) as reader:
        return [_plain(spectrum) for spectrum in reader if "ms level" in spectrum]


def _plain(spectrum):
    time = spectrum["scanList"]["scan"][0].get("scan start time")
    precursor = spectrum.get("precursorList", {}).get("precursor", [{}])[0]
    ion = precursor.get("selectedIonList", {}).get("selectedIon", [{}])[0]
    target = precursor.get("isolationWindow", {}).get("isolation window target m/z")
    return {
        "id": spectrum["id"],
        "level": spectrum["ms level"],
        "seconds": None
        if time is None
        else float(time) * {"minute": 60, "second": 1}[time.unit_info],
        "profile": "profile spectrum" in spectrum,
        "parent_id": precursor.get("spectrumRef"),
        "precursor_mz": ion.get("selected ion m/z") or target,
        "charge": ion.get("charge state") or None,
        "mz": spectrum.get("m/z array", np.empty(0)).astype(np.float64),
        "intensity": spectrum.get("intensity array", np.empty(0)).astype(np.float32),
    }
