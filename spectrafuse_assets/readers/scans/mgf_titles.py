"""What converters write into an MGF's `TITLE`: the run, the scan, the level, the peptide."""

import re
from typing import NamedTuple

# The USI of the standard, and quantms's `...:scan:7,sequence=PEPTIDE/2`.
_USI = re.compile(
    r"mzspec:[^:]*:(?P<run>.+?):(?P<flag>scan|index|nativeId):(?P<number>[0-9]+(?:,[0-9]+)*)"
    r"(?:(?::|,sequence=)(?!charge[0-9]|PR-)(?P<peptide>.+?)(?:/[0-9]+|,\w+=|$))?"
)
_NATIVE_ID = re.compile(r'NativeID:"([^"]+)"')  # msconvert
# Sciex: the file's number, then sample, period, cycle and experiment.
_LOCUS = re.compile(r"Locus: ?[0-9]+((?:\.[0-9]+){4})")
_SCAN = re.compile(r'\bscans?(?:=|:\s*"?| )(\d+)|\.(\d+)\.\d+\.\d*(?:\.dta|\s|$)', re.IGNORECASE)
# msconvert, Sciex and Proteome Discoverer; MaxQuant; the TPP's `run.7.7.2`.
_RUN = re.compile(
    r'\bFile: ?"(?:[^"]*[/\\])?([^"/\\]+?)(?:\.\w{1,5})?"|\bRawFile: (\S+?)(?i:\.raw)?\s'
)
_TPP_RUN = re.compile(r"(?:.*[/\\])?(.+?)\.\d+\.\d+\.\d*(?:\.dta|\s|$)")
# Thermo's filter, `FTMS + c NSI d Full ms3 ...`, and Bruker's `+MS3(730.4->512.3)`.
_LEVEL = re.compile(r"\b(?:Full|SIM|SRM|CRM) ms([0-9]{0,2})\b|[+-]MS([0-9])\(")
_NEGATIVE = re.compile(r"MS (?:\{[0-9,]+\} +)?- [cp] |(?:^|[ ,])-MS[n0-9]\(")


class Title(NamedTuple):
    run: str | None
    native_id: str
    is_usi: bool = False
    peptide: str | None = None


def parse_title(title: str) -> Title:
    if "mzspec:" in title and (usi := _USI.search(title)):
        key = "index" if usi["flag"] == "index" else "scan"
        native_id = " ".join(f"{key}={part}" for part in usi["number"].split(","))
        return Title(usi["run"], native_id, True, usi["peptide"])
    locus = _LOCUS.search(title)
    named = _RUN.search(title) or (None if locus else _TPP_RUN.match(title))
    run = next(filter(None, named.groups())) if named else None
    if match := _NATIVE_ID.search(title):
        return Title(run, match[1])
    if locus:
        keys = ("sample", "period", "cycle", "experiment")
        parts = zip(keys, locus[1].split(".")[1:], strict=True)
        return Title(run, " ".join(f"{key}={part}" for key, part in parts))
    match = _SCAN.search(title)
    return Title(run, f"scan={match[1] or match[2]}" if match else "")


def level_in(title: str) -> int | None:
    match = _LEVEL.search(title)
    return int(match[1] or match[2] or 1) if match else None


def says_negative(title: str) -> bool:
    return bool(_NEGATIVE.search(title))
