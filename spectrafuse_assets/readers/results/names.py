"""Which file is a search result, by its name alone."""

import re
from collections.abc import Iterable
from typing import Literal

ResultFormat = Literal["fragpipe", "maxquant", "sage", "mzidentml", "mztab", "pepxml"]

_TABLE = r"(?: ?\([0-9]+\))?\.(?:tsv|txt|csv)"
# Of two files that are equally far processed, the earlier format is read.
_SUFFIXES: dict[ResultFormat, str] = {
    "fragpipe": rf"(?:^|[._ -])psm{_TABLE}",
    "maxquant": rf"(?:^|[._ -])msms{_TABLE}",
    "sage": rf"(?<!matched_fragments)\.sage(?:\.parquet$|{_TABLE})",
    "mzidentml": r"\.mzid(?:entml)?(?:\.xml)?",
    "mztab": r"[._-]mztab(?:\.txt|\.tsv|\.csv)?",
    "pepxml": r"\.pep\.?xml",
}
RESULT_FORMATS = tuple(_SUFFIXES)
_NAMES = {
    known: re.compile(rf"(?s)(.*?){suffix}(?:\.gz)?", re.IGNORECASE)
    for known, suffix in _SUFFIXES.items()
}
_REPORTS = ("fragpipe", "maxquant", "sage")
_RESCORED = re.compile("interact|ipro|percolator|peptideshaker", re.IGNORECASE)


def result_format(name: str) -> ResultFormat | None:
    return next((known for known, pattern in _NAMES.items() if pattern.fullmatch(name)), None)


def result_stem(name: str) -> str:
    """Empty where the engine chose the name, as for `msms.txt`."""
    matches = (pattern.fullmatch(name) for pattern in _NAMES.values())
    stem = next((match[1] for match in matches if match), name)
    return "" if stem == "results" else stem


def in_order_of_promise(names: Iterable[str]) -> list[str]:
    """The result files among `names`, those first that sound furthest processed."""

    def promise(name: str) -> tuple[bool, bool, bool, int, bool, str]:
        known = result_format(name)
        return (
            holds_decoys_only(name),
            known not in _REPORTS,
            not _RESCORED.search(name),
            RESULT_FORMATS.index(known),
            not name.lower().endswith(".parquet"),
            name,
        )

    return sorted(filter(result_format, names), key=promise)


def holds_decoys_only(name: str) -> bool:
    """Comet and Crux can write `x.decoy.pep.xml` beside the targets."""
    return result_stem(name).lower().endswith(".decoy")
