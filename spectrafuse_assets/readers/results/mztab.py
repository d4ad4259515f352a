"""The PSM section of mzTab 1.0."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import polars as pl

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.formats.unimod import C_TERM, N_TERM
from spectrafuse_assets.readers.results.matches import Results, Survey, gathered
from spectrafuse_assets.readers.results.modifications import (
    Fixed,
    Placed,
    number,
    peptidoform,
    tag_of,
    with_fixed,
)
from spectrafuse_assets.readers.results.scores import Score, find_score, score_columns, stage_of
from spectrafuse_assets.readers.results.tables import Column, Line, lines, parts, split

_COLUMNS = {
    "sequence": Column(("sequence",), needed=True),
    "spectra_ref": Column(("spectra_ref",), needed=True),
    "modifications": Column(("modifications",), needed=True),
    "charge": Column(("charge",), int, needed=True),
    "precursor_mz": Column(("exp_mass_to_charge",), float),
    "calculated_mz": Column(("calc_mass_to_charge",), float),
    "times": Column(("retention_time",)),
    "proteins": Column(("accession",)),
    "is_decoy": Column(
        (
            "opt_global_cv_MS:1002217_decoy_peptide",
            "opt_global_cv_PRIDE:0000303_decoy_hit",
            "opt_global_decoy",
        ),
        bool,
    ),
    "target_decoy": Column(("opt_global_target_decoy",)),
    "passes": Column(("opt_global_pass_threshold",), bool),
    "rank": Column(("opt_global_rank", "opt_global_cv_PRIDE:0000091_Rank"), int),
}
_PREFIX = re.compile(r"""[\s"\ufeff]*([A-Z]{3})[ "]*([\t,;|])""")
_SPECTRUM = r"^ms_run\[(?P<run>[0-9]+)\]:(?P<native_id>[^|]*)"
_PARAMETER = r"\[[^\[\]]*\]"
# Sites, each perhaps with its probability, and the modification.
_MODIFICATION = re.compile(rf"(?:((?:(?:[0-9]{{1,5}}|null) ?(?:{_PARAMETER})?\|?)+)-)?([^\[].*)")


def survey(path: Path) -> Survey:
    document = _Document(path)
    files = {file for part in document.parts() for file in part["file"].drop_nulls().unique()}
    return Survey(sorted(files), stage_of(document.scores.values()))


def read(path: Path) -> Results:
    document = _Document(path)
    scores: list[pl.DataFrame] = []

    def matches() -> Iterator[pl.DataFrame]:
        for part in document.parts():
            scores.append(part.select("charge", *document.scores))
            yield _matches(part)

    rows = gathered(path, matches())
    if scores:
        values = pl.concat(scores)
        columns = {score: values[name] for name, score in reversed(document.scores.items())}
        rows = rows.with_columns(score_columns(columns))
    # A PSM has a row for each of its proteins.
    psm = ["file", "native_id", "peptidoform", "charge"]
    rows = (
        rows.group_by(psm, maintain_order=True)
        .agg(
            pl.exclude("proteins", "is_decoy").first(),
            pl.col("proteins")
            .drop_nulls()
            .unique(maintain_order=True)
            .str.join(";")
            .replace("", None),
            pl.col("is_decoy").fill_null(False).all(),
        )
        .select(rows.columns)
    )
    is_filtered = "false_discovery_rate" in document.metadata
    return Results(with_fixed(rows, document.fixed()), is_filtered)


class _Document:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines = lines(path)
        self.metadata: dict[str, str] = {}
        self.scores: dict[str, Score] = {}  # by column

    def parts(self) -> Iterator[pl.DataFrame]:
        for line_number, line in self._lines:
            prefix = _PREFIX.match(line)
            is_cut = not line.endswith("\n") and (prefix and prefix[1]) != "PSH"
            promises_psms = "psm_search_engine_score[1]" in self.metadata
            if is_cut and (promises_psms or (prefix and prefix[1] == "MTD")):
                raise InputError(f"{self._path} is truncated: it ends in line {line_number}")
            if prefix and prefix[1] == "MTD":
                _, key, value = [*split(line, prefix[2]), "", ""][:3]
                self.metadata[key.strip()] = value.strip()
            elif prefix and prefix[1] == "PSH":
                yield from self._psms(split(line, prefix[2]), prefix[2])
            elif prefix and prefix[1] == "PSM":
                raise InputError(f"{self._path}, line {line_number}: a PSM before the PSH line")
        if not self.metadata:
            raise InputError(f"{self._path} is empty or not mzTab: it has no MTD line")

    def fixed(self) -> list[Fixed]:
        found = []
        for key, value in self.metadata.items():
            _, accession, name, _ = _parameter(value)
            is_one = re.fullmatch(r"fixed_mod\[[0-9]+\]", key) and not accession.startswith("MS:")
            site, position = (self.metadata.get(f"{key}-{of}", "") for of in ("site", "position"))
            if is_one and "Protein" not in position and (tag := tag_of((accession, name))):
                place = f"{site} {position}"
                terminus = N_TERM if "N-term" in place else C_TERM if "C-term" in place else ""
                found.append(Fixed(tag, re.sub("[NC]-term|[^A-Z]|X", "", site), terminus))
        return found

    def _psms(self, header: list[str], delimiter: str) -> Iterator[pl.DataFrame]:
        for name in map(str.strip, header):
            if name.lower().startswith("search_engine_score["):
                spellings = _parameter(self.metadata.get(f"psm_{name.lower()}", ""))[1:3]
            elif match := re.fullmatch(r"(?i)opt_global_(?:cv_(MS:[0-9]+)_)?(.*?)(_score)?", name):
                spellings = [match[1] or "", match[2], match[2] + "score"]
            else:
                continue
            if score := find_score(*spellings):
                self.scores[name] = score
        columns = _COLUMNS | {name: Column((name,), float) for name in self.scores}
        files = {
            match[1]: location
            for key, location in self.metadata.items()
            if (match := re.fullmatch(r"ms_run\[([0-9]+)\]-location", key)) and location
        }
        for part in parts(self._path, header, self._rows(), delimiter, columns):
            spectrum = part["spectra_ref"].str.extract_groups(_SPECTRUM).struct.unnest()
            file = pl.col("run").replace_strict(files, default=None, return_dtype=pl.String)
            yield part.hstack(spectrum).with_columns(file=file)

    def _rows(self) -> Iterator[Line]:
        for line_number, line in self._lines:
            prefix = _PREFIX.match(line)
            # What is cut too short to have a prefix is for the table's reader to refuse.
            if (prefix[1] == "PSM") if prefix else not line.endswith("\n"):
                yield line_number, line


def _parameter(text: str) -> list[str]:
    """The vocabulary, accession, name and value in `[MS, MS:1001171, Mascot:score, ]`."""
    cells = [cell.strip() for cell in split(text.strip().strip("[]"), ",")]
    return [*cells, "", "", "", ""][:4]


def _matches(part: pl.DataFrame) -> pl.DataFrame:
    written = part.select("sequence", "modifications").fill_null("").iter_rows()
    return part.with_columns(
        peptidoform=pl.Series([_peptidoform(*each) for each in written], dtype=pl.String),
        retention_time=pl.col("times").str.extract("^[^|]*", 0).str.replace(",", "."),
        is_decoy=pl.coalesce("is_decoy", pl.col("target_decoy") == "decoy"),
        reject=pl.coalesce(
            "reject", pl.when(~pl.col("passes")).then(pl.lit(Reason.FAILS_THRESHOLD.value))
        ),
    )


def _peptidoform(sequence: str, modifications: str) -> str | None:
    return peptidoform(sequence, _placed(modifications))


@lru_cache(maxsize=1 << 16)
def _placed(modifications: str) -> tuple[Placed, ...]:
    """From `3-UNIMOD:35,5[MS, MS:1001876, modification probability, 0.8]|6[...]-MOD:00046`."""
    placed: list[Placed] = []
    for text in map(str.strip, re.findall(rf"(?:[^,\[]|{_PARAMETER}|\[)+", modifications)):
        match = _MODIFICATION.fullmatch(text)
        # A parameter in place of a modification is a neutral loss.
        if text in ("", "0") or (text.endswith("]") and "neutral loss" in text.lower()):
            continue
        if not match:
            return ((None, None),)
        sites = re.findall(rf"([0-9]+) ?({_PARAMETER})?", match[1] or "")
        ranked = sorted((-(number(_parameter(p)[3]) or 0), int(site)) for site, p in sites)
        is_placed = len(ranked) == 1 or (len(ranked) > 1 and ranked[0][0] < ranked[1][0])
        placed.append((ranked[0][1] if is_placed else None, tag_of((match[2],))))
    return tuple(placed)
