"""Simulated scans, written as mzML, mzXML and MGF. The benchmarks use them too."""

import base64
import gzip
import zlib
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

_TERMS = {
    "<f4": ("MS:1000521", "32-bit float"),
    "<f8": ("MS:1000523", "64-bit float"),
    "none": ("MS:1000576", "no compression"),
    "zlib": ("MS:1000574", "zlib compression"),
    "linear": ("MS:1002312", "MS-Numpress linear prediction compression"),
    "pic": ("MS:1002313", "MS-Numpress positive integer compression"),
    "slof": ("MS:1002314", "MS-Numpress short logged float compression"),
    "zstd": ("MS:1003780", "zstd compression"),
    "shuffled+zstd": ("MS:1003781", "byte-shuffled zstd compression"),
    "dict+zstd": ("MS:1003782", "dictionary-encoded zstd compression"),
    "linear+zstd": ("MS:1003783", "MS-Numpress linear prediction and zstd compression"),
    "linear+zlib": (
        "MS:1002746",
        "MS-Numpress linear prediction compression followed by zlib compression",
    ),
}


@dataclass
class SimulatedScan:
    number: int
    level: int
    seconds: float
    mz: np.ndarray
    intensity: np.ndarray
    precursor_mz: float | None = None
    charge: int | None = None
    parent: int | None = None
    profile: bool = False


def make_scans(count, *, seed=0, ms1_peaks=60, ms2_peaks=40, cycle=5):
    """An MS1 scan, then `cycle - 1` MS2 scans, and so on. The peaks are random."""
    rng = np.random.default_rng(seed)
    for number in range(1, count + 1):
        step = (number - 1) % cycle
        peaks = ms2_peaks if step else ms1_peaks
        mz, intensity = np.sort(rng.uniform(150, 1200, peaks)), rng.lognormal(8, 1, peaks)
        scan = SimulatedScan(number, 2 if step else 1, number / 4, mz, intensity.astype(np.float32))
        if step:
            scan.precursor_mz = rng.uniform(620, 900)
            scan.charge = 2 + number % 2
            scan.parent = number - step
        yield scan


def term(accession, name, value="", unit=None):
    units = (
        f' unitCvRef="{unit[0][:2]}" unitAccession="{unit[0]}" unitName="{unit[1]}"' if unit else ""
    )
    return f'<cvParam cvRef="MS" accession="{accession}" name="{name}" value="{value}"{units}/>\n'


def encode(values, dtype, compression):
    data = np.asarray(values, dtype).tobytes()
    if (numpress := compression.partition("+")[0]) in ("linear", "pic", "slof"):
        import pynumpress

        scale = {"linear": [1e6], "pic": [], "slof": [4000]}[numpress]
        data = getattr(pynumpress, f"encode_{numpress}")(np.asarray(values, "f8"), *scale).tobytes()
    if compression == "shuffled+zstd":
        data = _shuffled(np.asarray(values, dtype))
    if compression == "dict+zstd":
        distinct, indices = np.unique(np.asarray(values, dtype), return_inverse=True)
        data = np.array([16 + distinct.nbytes, len(distinct)], "<u8").tobytes()
        data += _shuffled(distinct) + _shuffled(indices.astype(np.min_scalar_type(len(distinct))))
    if "zstd" in compression:
        data = pa.compress(data, "zstd", asbytes=True)
    return base64.b64encode(zlib.compress(data, 1) if "zlib" in compression else data).decode()


def _shuffled(values):
    return b"".join(values.tobytes()[byte :: values.itemsize] for byte in range(values.itemsize))


def write_mzml(
    path,
    scans,
    *,
    native_id="controllerType=0 controllerNumber=1 scan={}",
    minutes=True,
    mz=("<f8", "zlib"),
    intensity=("<f4", "zlib"),
):
    """With the parameters that msconvert gives a Thermo scan. `mz` is a type and a compression."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0" encoding="utf-8"?>\n'
            '<mzML xmlns="http://psi.hupo.org/ms/mzml" id="simulated" version="1.1.0">\n'
            '<instrumentConfigurationList count="1"><instrumentConfiguration id="IC1">\n'
            f"{term('MS:1001911', 'Q Exactive')}"
            "</instrumentConfiguration></instrumentConfigurationList>\n"
            '<run id="simulated" defaultInstrumentConfigurationRef="IC1"><spectrumList>\n'
        )
        for index, scan in enumerate(scans):
            arrays = _array("MS:1000514", "m/z array", scan.mz, *mz)
            arrays += _array("MS:1000515", "intensity array", scan.intensity, *intensity)
            file.write(
                f'<spectrum index="{index}" id="{native_id.format(scan.number)}" '
                f'defaultArrayLength="{len(scan.mz)}">\n'
                f"{_description(scan, minutes)}{_precursor(scan, native_id)}"
                f'<binaryDataArrayList count="2">\n{arrays}</binaryDataArrayList>\n</spectrum>\n'
            )
        file.write("</spectrumList></run>\n</mzML>\n")
    return path


def _description(scan, minutes):
    unit = ("UO:0000031", "minute") if minutes else ("UO:0000010", "second")
    return "".join(
        [
            term("MS:1000511", "ms level", scan.level),
            term("MS:1000130", "positive scan"),
            term("MS:1000128", "profile spectrum")
            if scan.profile
            else term("MS:1000127", "centroid spectrum"),
            term("MS:1000505", "base peak intensity", scan.intensity.max(initial=0)),
            term("MS:1000285", "total ion current", scan.intensity.sum()),
            term("MS:1000528", "lowest observed m/z", scan.mz.min(initial=2000)),
            term("MS:1000527", "highest observed m/z", scan.mz.max(initial=0)),
            f'<scanList count="1">{term("MS:1000795", "no combination")}<scan>\n',
            term("MS:1000016", "scan start time", scan.seconds / (60 if minutes else 1), unit),
            term("MS:1000512", "filter string", "FTMS + c NSI Full ms [150.00-1200.00]"),
            term("MS:1000927", "ion injection time", 20, ("UO:0000028", "millisecond")),
            '<scanWindowList count="1"><scanWindow>\n',
            term("MS:1000501", "scan window lower limit", 150),
            term("MS:1000500", "scan window upper limit", 1200),
            "</scanWindow></scanWindowList></scan></scanList>\n",
        ]
    )


def _precursor(scan, native_id):
    if scan.level == 1:
        return ""
    reference = f' spectrumRef="{native_id.format(scan.parent)}"' if scan.parent else ""
    return "".join(
        [
            f'<precursorList count="1"><precursor{reference}><isolationWindow>\n',
            term("MS:1000827", "isolation window target m/z", round(scan.precursor_mz, 2)),
            term("MS:1000828", "isolation window lower offset", 0.7),
            term("MS:1000829", "isolation window upper offset", 0.7),
            '</isolationWindow><selectedIonList count="1"><selectedIon>\n',
            term("MS:1000744", "selected ion m/z", scan.precursor_mz),
            term("MS:1000041", "charge state", scan.charge) if scan.charge else "",
            "</selectedIon></selectedIonList><activation>\n",
            term("MS:1000422", "beam-type collision-induced dissociation"),
            term("MS:1000045", "collision energy", 28),
            "</activation></precursor></precursorList>\n",
        ]
    )


def _array(accession, name, values, dtype, compression):
    text = encode(values, dtype, compression)
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n'
        f"{term(*_TERMS[dtype])}{term(*_TERMS[compression])}{term(accession, name)}"
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )


def write_mzxml(path, scans, *, nested=False, precision=64, compression="zlib"):
    parts = [
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
        '<mzXML xmlns="http://sashimi.sourceforge.net/schema_revision/mzXML_3.2"><msRun>\n'
        '<msInstrument><msModel category="msModel" value="Q Exactive"/></msInstrument>\n'
    ]
    open_scans = 0
    for scan in scans:
        depth = scan.level - 1 if nested else 0
        parts.append("</scan>\n" * (open_scans - depth))
        open_scans = depth + 1
        parts.append(
            f'<scan num="{scan.number}" msLevel="{scan.level}" peaksCount="{len(scan.mz)}" '
            f'centroided="{int(not scan.profile)}" retentionTime="PT{scan.seconds}S">\n'
        )
        if scan.level > 1:
            charge = f' precursorCharge="{scan.charge}"' if scan.charge else ""
            parent = "" if nested else f' precursorScanNum="{scan.parent}"'
            parts.append(f"<precursorMz{parent}{charge}>{scan.precursor_mz}</precursorMz>\n")
        pairs = np.column_stack([scan.mz, scan.intensity])
        parts.append(
            f'<peaks compressionType="{compression}" precision="{precision}" byteOrder="network" '
            f'contentType="m/z-int">{encode(pairs, f">f{precision // 8}", compression)}</peaks>\n'
        )
    path.write_text("".join(parts) + "</scan>\n" * open_scans + "</msRun></mzXML>\n")
    return path


def write_mgf(path, scans):
    with path.open("w") as file:
        for scan in (each for each in scans if each.level == 2):
            file.write(f"BEGIN IONS\nTITLE=simulated\nPEPMASS={scan.precursor_mz}\n")
            file.write(f"CHARGE={scan.charge}+\nSCANS={scan.number}\nRTINSECONDS={scan.seconds}\n")
            for peak in zip(scan.mz.tolist(), scan.intensity.tolist(), strict=True):
                file.write("{} {}\n".format(*peak))
            file.write("END IONS\n\n")
    return path
