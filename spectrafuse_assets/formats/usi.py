"""Universal Spectrum Identifiers, and the titles of `.scan_titles.txt` that share their form."""

import re
from typing import NamedTuple
from urllib.parse import quote

import polars as pl

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peptidoform import normalise

_MAX_SCAN = 2**31 - 1
_THERMO = r"^controllerType=0 controllerNumber=1 (scan=[0-9]+)$"
_NUMERIC_ID = r"^(?:[0-9]+|[A-Za-z][A-Za-z0-9_]*=[0-9]+(?: [A-Za-z][A-Za-z0-9_]*=[0-9]+)*)$"
_KEY = r"[A-Za-z][A-Za-z0-9_]*="

# Run names and peptidoforms can both hold colons, so the scan is what anchors the parts.
USI_PATTERN = (
    r"(?s)^mzspec:(?P<collection>[^:]*):(?P<run>.*?):"
    r"(?P<scan_id>(?:scan|index|nativeId):[0-9]+(?:,[0-9]+)*)"
    r"(?::charge(?P<no_id_charge>[0-9]{1,3})|:(?P<peptidoform>.*?)(?:/(?P<charge>[0-9]{1,3}))?)??"
    r"(?::(?:PR|PA|MA|JP|IP|PP)-[^:/\[\]]*)?$"  # a repository's own name for the PSM
)
_SUBFOLDER = re.compile(r"\[[^\]]*\](.+)", re.DOTALL)
_INTERPRETATION = re.compile(r"(.*?)(?:/([0-9]{1,3}))?", re.DOTALL)

_CONTROLS = [chr(code) for code in (*range(0x20), *range(0x7F, 0xA0), 0x2028, 0x2029)]
_UNESCAPES = {quote(character): character for character in (*_CONTROLS, ":", "%")}
# A `%` is escaped only where it would read as an escape, so `50%ACN` keeps its real name.
_ESCAPES = {
    **{character: quote(character) for character in _CONTROLS},
    **{code: "%25" + code[1:] for code in _UNESCAPES},
}
_RUN_ESCAPES = {**_ESCAPES, **{f":{flag}": f"%3A{flag}" for flag in ("scan", "index", "nativeId")}}
_COLLECTION_ESCAPES = {**_ESCAPES, ":": "%3A"}


class Usi(NamedTuple):
    collection: str
    run: str
    scan_id: str
    peptidoform: str | None
    charge: int | None

    @property
    def scan(self) -> int:
        """The scan's first component."""
        return int(self.scan_id.partition(":")[2].partition(",")[0])


def scan_of_native_id(native_id: str, index: int) -> tuple[int, str]:
    """`scan` and `scan_id` of a spectrum; `index` serves where its ID is not all numbers."""
    text = re.sub(_THERMO, r"\1", " ".join(native_id.split()))
    if re.match(_NUMERIC_ID, text):
        parts = [part.lstrip("0") or "0" for part in re.sub(_KEY, "", text).split(" ")]
        if len(parts[0]) <= len(str(_MAX_SCAN)) and int(parts[0]) <= _MAX_SCAN:
            flag = "nativeId" if parts[1:] else "index" if text.startswith("index=") else "scan"
            return int(parts[0]), f"{flag}:{','.join(parts)}"
    return index, f"index:{index}"


def scan_id_column(native_id: pl.Expr) -> pl.Expr:
    """`scan_of_native_id` for a column, with null where the ID is not all numbers."""
    text = native_id.str.replace_all(r"\s+", " ").str.strip_chars().str.replace(_THERMO, "$1")
    parts = text.str.replace_all(_KEY, "").str.replace_all(r"\b0+([0-9])", "$1")
    flag = (
        pl.when(text.str.contains(" ", literal=True))
        .then(pl.lit("nativeId:"))
        .when(text.str.starts_with("index="))
        .then(pl.lit("index:"))
        .otherwise(pl.lit("scan:"))
    )
    return pl.when(text.str.contains(_NUMERIC_ID)).then(flag + parts.str.replace_all(" ", ","))


def usi_column(collection: str, identified: bool) -> pl.Expr:
    """The USI of each row, from `run`, `scan_id`, `peptidoform` and `charge`."""
    prefix = f"mzspec:{_replace(collection, _COLLECTION_ESCAPES)}:"
    call = (
        [pl.col("peptidoform").fill_null("").str.replace_many(_ESCAPES), pl.lit("/")]
        if identified
        else [pl.lit("charge")]
    )
    run = pl.col("run").str.replace_many(_RUN_ESCAPES)
    return pl.concat_str(
        pl.lit(prefix), run, pl.lit(":"), "scan_id", pl.lit(":"), *call, "charge"
    ).alias("usi")


def titles_of(usis: pl.Series) -> pl.Series:
    """For `.scan_titles.txt`: each USI without its collection, which holds no colon."""
    return ("id=mzspec::" + usis.str.splitn(":", 3).struct.field("field_2")).alias("title")


def parse_usi(text: str) -> Usi:
    """The parts of a USI, with or without an interpretation, unescaped."""
    match = re.match(USI_PATTERN, text.strip())
    if not match or len(match["scan_id"]) > 200:
        raise InputError(f"{text!r} is not a USI such as mzspec:PXD000001:run:scan:7:PEPTIDE/2")
    charge = match["charge"] or match["no_id_charge"]
    return Usi(
        _replace(match["collection"], _UNESCAPES),
        _replace(match["run"], _UNESCAPES),
        match["scan_id"],
        _replace(match["peptidoform"] or "", _UNESCAPES) or None,
        int(charge or 0) or None,  # 0 stands for an unknown charge
    )


def usi_readings(text: str) -> list[Usi]:
    """All that a USI from outside can mean, the literal reading first.

    `[folder]` before a run is a subfolder, unless it is part of the run's name. A chimeric
    spectrum has several interpretations, joined by `+`.
    """
    usi = parse_usi(text)
    runs = [usi.run, *([match[1]] if (match := _SUBFOLDER.fullmatch(usi.run)) else [])]
    calls = [(usi.peptidoform, usi.charge)]
    if len(parts := _interpretations(usi.peptidoform or "")) > 1:
        parts[-1] += f"/{usi.charge or 0}"
        matches = filter(None, map(_INTERPRETATION.fullmatch, parts))
        calls = [(match[1], int(match[2] or 0) or None) for match in matches if match[1]] or calls
    return [Usi(usi.collection, run, usi.scan_id, *call) for run in runs for call in calls]


def _interpretations(text: str) -> list[str]:
    """Split at each `+` that is in no bracket and is not the sign of a mass."""
    parts, depth, start = [], 0, 0
    for at, character in enumerate(text):
        depth += (character in "[({") - (character in "])}")
        if character == "+" and depth == 0 and not text[at + 1 : at + 2].isdigit():
            parts.append(text[start:at])
            start = at + 1
    return [*parts, text[start:]]


def normalise_usis(usis: pl.Series) -> pl.Series:
    """With each peptidoform in normal form. Text that has none is left as it is."""
    parts = usis.str.extract_groups(USI_PATTERN).struct.unnest()
    normal = pl.concat_str(
        pl.lit("mzspec"),
        "collection",
        "run",
        "scan_id",
        pl.lit(normalise(parts["peptidoform"])) + ("/" + pl.col("charge")).fill_null(""),
        separator=":",
    )
    return parts.select(pl.coalesce(normal, pl.lit(usis)).alias(usis.name)).to_series()


def _replace(text: str, replacements: dict[str, str]) -> str:
    pattern = "|".join(map(re.escape, replacements))
    return re.sub(pattern, lambda match: replacements[match[0]], text)
