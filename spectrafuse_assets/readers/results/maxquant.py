"""MaxQuant's `msms.txt`, with the fixed modifications and labels that its other files name."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from html import unescape
from itertools import islice, pairwise
from pathlib import Path

import polars as pl

from spectrafuse_assets.formats.unimod import C_TERM, N_TERM, find_entry
from spectrafuse_assets.readers.qpx.scores import name_letters
from spectrafuse_assets.readers.results.matches import Results, Stage, Survey, gathered
from spectrafuse_assets.readers.results.modifications import Fixed, with_fixed
from spectrafuse_assets.readers.results.tables import DELIMITERS, Column, lines, read_table, split

_COLUMNS = {
    "file": Column(("Raw file",), needed=True),
    "scan_number": Column(("Scan number",), int, needed=True),
    "written": Column(("Modified sequence",), needed=True),
    "charge": Column(("Charge",), int, needed=True),
    # The table has no observed m/z, so the peak file's is kept.
    "calculated_mz": Column(("m/z",), float, needed=True),
    "names": Column(("Modifications",)),
    "minutes": Column(("Retention time",), float),
    "proteins": Column(("Proteins",)),
    "is_decoy": Column(("Reverse", "Decoy"), bool),
    "pep": Column(("PEP",), float),
    "score": Column(("Score",), float),
}
_MAX_SETTINGS_LINES = 100_000
_LABELS = {
    "Arg6": Fixed("Label:13C(6)", "R"),
    "Arg10": Fixed("Label:13C(6)15N(4)", "R"),
    "Lys4": Fixed("Label:2H(4)", "K"),
    "Lys6": Fixed("Label:13C(6)", "K"),
    "Lys8": Fixed("Label:13C(6)15N(2)", "K"),
    "Leu7": Fixed("Label:13C(6)15N(1)", "L"),
    "Ile7": Fixed("Label:13C(6)15N(1)", "I"),
    **{
        f"Dimeth{site}{shift}": Fixed(name, *place)
        for site, place in (("Lys", ("K", "")), ("Nter", ("", N_TERM)))
        for shift, name in (
            (0, "Dimethyl"),
            (4, "Dimethyl:2H(4)"),
            (6, "Dimethyl:2H(4)13C(2)"),
            (8, "Dimethyl:2H(6)13C(2)"),
        )
    },
}


def survey(path: Path) -> Survey:
    files = {file for part in _parts(path) for file in part["file"].drop_nulls().unique()}
    return Survey(sorted(files), Stage.REPORTED)


def settings_files(path: Path) -> list[Path]:
    """MaxQuant writes `mqpar.xml` above `combined/txt`."""
    beside = [path.with_name(name) for name in ("parameters.txt", "summary.txt", "mqpar.xml")]
    above = [folder / "mqpar.xml" for folder in path.parents[1:3] if path.parent.name == "txt"]
    return [file for file in beside + above if file.is_file()]


def read(path: Path, settings: Sequence[Path] = ()) -> Results:
    fixed: list[Fixed] = []
    labels: set[tuple[Fixed, ...]] = set()
    for key, value in {each for file in settings for each in _settings(file)}:
        names = [name.strip() for name in value.split(";")]
        if key == "fixedmodifications":
            fixed += filter(None, map(_fixed, names))
        elif re.fullmatch("labelmods|labels[0-9]", key):
            labels.add(tuple(_LABELS[name] for name in names if name in _LABELS))
    matches = gathered(path, map(_matches, _parts(path)))
    return Results(with_fixed(matches, fixed, sorted(labels)), is_filtered=True)


def _parts(path: Path) -> Iterator[pl.DataFrame]:
    return read_table(path, "MaxQuant's msms.txt", _COLUMNS)


def _matches(part: pl.DataFrame) -> pl.DataFrame:
    written = part.select("written", "names").fill_null("").iter_rows()
    return part.with_columns(
        peptidoform=pl.Series([_spelled_out(*each) for each in written], dtype=pl.String),
        retention_time=pl.col("minutes") * 60,
    )


@lru_cache(maxsize=1 << 16)
def _spelled_out(written: str, names: str) -> str:
    """Before version 1.6.7 a modification is its first two letters, and phosphorylation `pS`."""

    def in_full(match: re.Match[str]) -> str:
        listed = {re.sub(r"^[0-9]+ ", "", name.strip()) for name in names.split(",")}
        fitting = [name for name in listed if name.lower().startswith(match[2])]
        if len(fitting) > 1:
            fitting = [name for name in fitting if _is_on(name, match[1])]
        # `de` is Deamidated in any case, whatever the search called it.
        is_better = len(fitting) == 1 and (find_entry(fitting[0]) or not find_entry(match[2]))
        return f"{match[1]}({fitting[0]})" if is_better else match[0]

    if " " not in written:
        written = re.sub(r"(?<![(a-z])p([STY])", r"\1(ph)", written)
    written = re.sub(r"([A-Z_])\(([a-z][a-z0-9-])\)", in_full, written)
    # The C terminus's modification stands after the closing mark.
    return re.sub(r"(?<=[A-Z)])_(?=\()", ".", written)


def _is_on(name: str, site: str) -> bool:
    fixed = _fixed(name)
    return bool(fixed and (fixed.terminus if site == "_" else site in fixed.residues))


def _fixed(name: str) -> Fixed | None:
    """From a name such as `Carbamidomethyl (C)`."""
    if name in _LABELS:
        return _LABELS[name]
    match = re.fullmatch(r"(.+) \((?:(?:Protein )?([NC])-term ?)?([A-Z]*)\)", name)
    if not match or not (entry := find_entry(match[1])):
        return None
    return Fixed(entry.name, match[3], {"N": N_TERM, "C": C_TERM, None: ""}[match[2]])


def _settings(path: Path) -> Iterator[tuple[str, str]]:
    """Each setting's name, by its letters, and its value."""
    texts = [line for _, line in islice(lines(path), _MAX_SETTINGS_LINES)]
    if path.suffix == ".xml":
        for key, inner in re.findall(
            r"(?s)<(fixedModifications|labelMods)>(.*?)</\1>", "".join(texts)
        ):
            yield from (
                (key.lower(), unescape(each)) for each in re.findall("<string>([^<]*)", inner)
            )
    elif texts:
        delimiter = max(DELIMITERS, key=texts[0].count)
        header, *rows = (split(line, delimiter) for line in texts)
        for row in rows:
            # `summary.txt` has a column for each setting, and `parameters.txt` a row.
            pairs = [*zip(header, row, strict=False), *pairwise(row[:2])]
            yield from ((name_letters(key), value) for key, value in pairs)
