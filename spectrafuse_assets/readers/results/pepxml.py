"""pepXML, with the probabilities of PeptideProphet and iProphet where it has them."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import polars as pl

from spectrafuse_assets.formats.masses import HYDROGEN, RESIDUES, WATER
from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.formats.unimod import C_TERM, N_TERM, find_entry
from spectrafuse_assets.readers.peak_files import peak_format
from spectrafuse_assets.readers.results.matches import (
    Results,
    Survey,
    as_matches,
    gathered,
    mz_of,
)
from spectrafuse_assets.readers.results.modifications import (
    Fixed,
    Placed,
    mass_tag,
    number,
    peptidoform,
    whole_number,
    with_fixed,
)
from spectrafuse_assets.readers.results.names import result_format, result_stem
from spectrafuse_assets.readers.results.scores import Score, ScoreLists, find_score, stage_of
from spectrafuse_assets.readers.results.xml_events import Attributes, Document, find_tags

_PROPHETS = ("peptideprophet_result", "interprophet_result")
# pepXML gives the mass of a whole residue, or of a terminus with its H or OH.
_TERMINUS_MASSES = {N_TERM: HYDROGEN, C_TERM: WATER - HYDROGEN}
_SAME_MASS_DA = 0.011
_COLUMNS = (
    *("file", "native_id", "title", "scan_number", "retention_time", "charge", "mass"),
    *("calculated_mass", "rank", "peptidoform", "proteins", "is_decoy", "reject"),
)
_ROWS_PER_PART = 50_000


def survey(path: Path) -> Survey:
    files: set[str] = set()
    names: set[str] = set()
    file = None
    for chunk in _document(path).chunks():
        for part, text in enumerate(chunk.split("msms_run_summary")):
            if part and (summaries := find_tags(f"<run{text[:100_000]}", "run")):
                file = _file(summaries[0], path)
            if file and "search_hit" in text:
                files.add(file)
        if not names:
            names.update(each.get("name", "") for each in find_tags(chunk, "search_score"))
        names.update(prophet for prophet in _PROPHETS if prophet in chunk)
    return Survey(sorted(files), stage_of(map(find_score, names)))


def read(path: Path) -> Results:
    reader = _Reader(_document(path))
    matches = gathered(path, reader.parts())
    return Results(matches.with_columns(reader.scores.columns(len(matches))))


def _document(path: Path) -> Document:
    return Document(path, "pepXML", "msms_pipeline_analysis")


def _file(summary: Attributes, path: Path) -> str:
    name = summary.get("base_name", "").strip()
    if name in ("", "NA") or result_format(name):
        name = result_stem(name if result_format(name) else path.name)
    with_suffix = f"{name}.{summary.get('raw_data', '').lstrip('.')}"
    return with_suffix if peak_format(with_suffix) and not peak_format(name) else name


class _Reader:
    def __init__(self, document: Document) -> None:
        self.scores = ScoreLists()
        self._document = document
        self._parts: list[pl.DataFrame] = []
        self._rows: list[tuple[str | None, ...]] = []
        self._count = 0
        self._start_run({})
        self._query: tuple[str | None, ...] = ()
        self._start_query({})
        self._start_hit({})

    def parts(self) -> Iterator[pl.DataFrame]:
        starts: dict[str, Callable[[Attributes], None]] = {
            "msms_run_summary": self._start_run,
            "aminoacid_modification": self._declare,
            "terminal_modification": self._declare,
            "parameter": self._parameter,
            "spectrum_query": self._start_query,
            "search_hit": self._start_hit,
            "alternative_protein": lambda a: self._proteins.append(a.get("protein", "")),
            "modification_info": self._modify_termini,
            "mod_aminoacid_mass": self._modify_residue,
            "search_score": self._parameter,
            **{name: partial(self._score, find_score(name), "probability") for name in _PROPHETS},
        }
        ends = {"search_hit": self._end_hit, "msms_run_summary": self._flush}
        for _ in self._document.parse(starts, ends):
            if len(self._rows) >= _ROWS_PER_PART:
                self._flush()
            yield from self._parts
            self._parts.clear()
        self._flush()
        yield from self._parts

    def _flush(self) -> None:
        rows, self._rows = self._rows, []
        part = pl.DataFrame(rows, dict.fromkeys(_COLUMNS, pl.String), orient="row")
        mass, calculated, charge = (
            pl.col(name).str.strip_chars().cast(pl.Float64, strict=False)
            for name in ("mass", "calculated_mass", "charge")
        )
        part = part.with_columns(
            pl.col("is_decoy").is_not_null(),
            precursor_mz=mz_of(mass, charge),
            calculated_mz=mz_of(calculated, charge),
        )
        self._parts.append(with_fixed(as_matches(part), self._fixed))

    def _start_run(self, attributes: Attributes) -> None:
        self._file = _file(attributes, self._document.path)
        self._decoy_prefix = ""
        self._fixed: list[Fixed] = []
        self._declared: list[tuple[str, float, str]] = []  # site, whole mass, tag
        self._tags: dict[tuple[str, str], list[str | None]] = {}

    def _declare(self, attributes: Attributes) -> None:
        get = attributes.get
        site = get("aminoacid") or get("terminus", "").lower()
        shift, mass = number(get("massdiff", "")), number(get("mass", ""))
        if not shift or not (tag := mass_tag(shift)):
            return
        entry = find_entry(get("description", "")) or find_entry(tag, site)
        if entry and abs(entry.mass - shift) < _SAME_MASS_DA:
            tag = entry.name
        # A variable shift can stand on top of a fixed one; then it is not the whole.
        if mass and abs(mass - shift - _unmodified_mass(site)) < _SAME_MASS_DA:
            self._declared.append((site, mass, tag))
        on_protein = get("protein_terminus", "N").upper() not in ("N", "")
        if get("variable", "").upper() == "N" and not on_protein:
            terminus = get("peptide_terminus", "").lower()
            if site in _TERMINUS_MASSES:
                self._fixed.append(Fixed(tag, terminus=site))
            else:
                self._fixed.append(Fixed(tag, site, terminus * (terminus in _TERMINUS_MASSES)))

    def _parameter(self, attributes: Attributes) -> None:
        parent, name = self._document.open[-1], attributes.get("name", "")
        if parent == "search_hit":
            self._score(find_score(name), "value", attributes)
        elif parent == "search_summary" and name == "decoy_prefix":
            self._decoy_prefix = attributes.get("value", "").strip()

    def _score(self, score: Score | None, key: str, attributes: Attributes) -> None:
        if score and "search_hit" in self._document.open:
            self.scores.add(self._count, score, attributes.get(key, ""))

    def _start_query(self, attributes: Attributes) -> None:
        get = attributes.get
        self._query = (
            self._file,
            get("spectrumNativeID") or get("native_id"),
            get("spectrum"),
            get("start_scan"),
            get("retention_time_sec"),
            get("assumed_charge"),
            get("precursor_neutral_mass"),
        )

    def _start_hit(self, attributes: Attributes) -> None:
        self._hit = attributes
        self._proteins = [attributes.get("protein", "")]
        self._placed: list[Placed] = []

    def _modify_termini(self, attributes: Attributes) -> None:
        end = len(self._hit.get("peptide", "")) + 1
        for position, site in ((0, N_TERM), (end, C_TERM)):
            if number(mass := attributes.get(f"mod_{site}term_mass", "0")) != 0:
                self._modify(position, site, mass)

    def _modify_residue(self, attributes: Attributes) -> None:
        position = whole_number(attributes.get("position", "")) or 0
        site = self._hit.get("peptide", "")[position - 1 : position] if position > 0 else ""
        self._modify(position, site, attributes.get("mass", ""))

    def _modify(self, position: int, site: str, mass: str) -> None:
        if (site, mass) not in self._tags:
            self._tags[site, mass] = self._tags_of(site, mass)
        self._placed += [(position, tag) for tag in self._tags[site, mass]]

    def _tags_of(self, site: str, text: str) -> list[str | None]:
        mass = number(text)
        if mass is None:
            return [None]
        near = [(abs(mass - known), tag) for at, known, tag in self._declared if at == site]
        if near and min(near)[0] < _SAME_MASS_DA:
            return [min(near)[1]]
        shift, decimals = mass - _unmodified_mass(site), len(text.partition(".")[2])
        if abs(shift) < _SAME_MASS_DA:
            return []
        whole = mass_tag(shift, decimals)
        if whole and not find_entry(whole, site):
            # Proteome Discoverer gives a terminus's shift alone.
            alone = mass_tag(mass, decimals) if site in _TERMINUS_MASSES else None
            if alone and (entry := find_entry(alone, site)):
                return [entry.name]
            for at, known, tag in self._declared:
                rest = mass_tag(mass - known, decimals)
                if at == site and rest and (entry := find_entry(rest, site)):
                    return [tag, entry.name]
        return [whole]

    def _end_hit(self) -> None:
        get, prefix, reject = self._hit.get, self._decoy_prefix, None
        if get("xlink_type", "na") != "na":
            reject = Reason.CROSS_LINK.value
        elif get("is_rejected") == "1":
            reject = Reason.FAILS_THRESHOLD.value
        # MSFragger writes a protein's description after its accession.
        proteins = dict.fromkeys(name.split()[0] for name in self._proteins if name.strip())
        is_decoy = prefix and proteins and all(name.startswith(prefix) for name in proteins)
        self._rows.append(
            (
                *self._query,
                get("calc_neutral_pep_mass"),
                get("hit_rank"),
                peptidoform(get("peptide", ""), self._placed),
                ";".join(proteins),
                "decoy" if is_decoy else None,
                reject,
            )
        )
        self._count += 1


def _unmodified_mass(site: str) -> float:
    return _TERMINUS_MASSES.get(site) or RESIDUES.get(site, float("nan"))
