"""mzIdentML 1.1 to 1.3."""

import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.readers.peak_files import peak_format
from spectrafuse_assets.readers.results.matches import Results, Stage, Survey, gathered
from spectrafuse_assets.readers.results.modifications import (
    number,
    with_fixed,
)
from spectrafuse_assets.readers.results.mzidentml_peptides import LINKED, Evidence, Peptides
from spectrafuse_assets.readers.results.scores import ScoreLists, find_score, stage_of
from spectrafuse_assets.readers.results.xml_events import (
    Attributes,
    Document,
    find_tags,
    tag_texts,
    unquoted,
)

_RESULT, _ITEM = "SpectrumIdentificationResult", "SpectrumIdentificationItem"
_TITLES = {"MS:1000796", "MS:1001416"}
_SCAN_NUMBERS = {"MS:1001115", "MS:1000797", "MS:1003057"}
_TIMES = {"MS:1000016", "MS:1000894", "MS:1001114"}
_SECONDS = {"second": 1, "UO:0000010": 1, "minute": 60, "UO:0000031": 60}
_NO_THRESHOLD = "MS:1001494"
_FALSE = ("false", "0", "False", "FALSE")
_REFERENCE = re.compile(r"""spectraData_ref\s*=\s*("[^"]*"|'[^']*')""")

_OF_SPECTRUM = ("file", "native_id", "title", "scan_number", "retention_time")
_OF_ITEM = ("charge", "precursor_mz", "calculated_mz", "rank")
_COLUMNS = (*_OF_SPECTRUM, *_OF_ITEM, "peptidoform", "proteins", "is_decoy", "reject")
_ROWS_PER_PART = 50_000


def survey(path: Path) -> Survey:
    files, stage = {}, None
    used: set[str] = set()
    for chunk in _document(path).chunks():
        files.update({each.get("id"): _file(each) for each in find_tags(chunk, "SpectraData")})
        # Before the results, a reference only lists what was searched.
        if (start := 0 if used else chunk.find(_RESULT)) >= 0:
            used.update(_REFERENCE.findall(chunk, start))
        if used and stage is None and tag_texts(chunk, _ITEM) and (scores := _scores(chunk)):
            stage = stage_of(find_score(*each) for each in scores)
    named = {files.get(unquoted(reference)) for reference in used}
    return Survey(sorted(filter(None, named)), stage or Stage.SCORED)


def read(path: Path) -> Results:
    reader = _Reader(_document(path))
    matches = gathered(path, reader.parts())
    matches = matches.with_columns(reader.scores.columns(len(matches)))
    if reader.has_no_threshold and not reader.is_filtered and _has_idle_flags(matches):
        matches = matches.with_columns(pl.col("reject").replace(Reason.FAILS_THRESHOLD.value, None))
    return Results(with_fixed(matches, reader.peptides.fixed), reader.is_filtered)


def _has_idle_flags(matches: pl.DataFrame) -> bool:
    """Comet applies no threshold, and writes that no PSM passes it. Its decoys can still tell."""
    can_tell = matches["is_decoy"].any() or matches["qvalue"].count() or matches["pep"].count()
    return bool(can_tell) and not matches["reject"].has_nulls()


def _document(path: Path) -> Document:
    return Document(path, "mzIdentML", "MzIdentML")


def _scores(chunk: str) -> set[tuple[str, str]]:
    items = chunk[chunk.find(_ITEM + " ") :][:100_000].partition("ProteinDetectionList")[0]
    parameters = find_tags(items, "cvParam") + find_tags(items, "userParam")
    return {(each.get("accession", ""), each.get("name", "")) for each in parameters}


def _file(spectra_data: Attributes) -> str:
    location, name = (spectra_data.get(key, "").strip() for key in ("location", "name"))
    return name if not location or (peak_format(name) and not peak_format(location)) else location


class _Reader:
    """Peptides and proteins stand before the results that refer to them, so one pass does."""

    def __init__(self, document: Document) -> None:
        self.scores = ScoreLists()
        self.peptides = Peptides(document)
        self.is_filtered = self.has_no_threshold = False
        self._document = document
        self._files: dict[str | None, str] = {}  # by ID
        # Of the elements that are open
        self._spectrum: list[str | None] = [None] * len(_OF_SPECTRUM)
        self._items: list[tuple[str | None, ...]] = []
        self._item: Attributes = {}
        self._proteins: list[Evidence] = []
        self._is_linked = False
        self._rows: list[tuple[str | None, ...]] = []
        self._count = 0

    def parts(self) -> Iterator[pl.DataFrame]:
        starts = {
            "cvParam": self._parameter,
            "userParam": self._parameter,
            **self.peptides.starts(),
            "SpectraData": lambda a: self._files.update({a.get("id"): _file(a)}),
            _RESULT: self._start_result,
            _ITEM: self._start_item,
            "PeptideEvidenceRef": self._refer_to_evidence,
        }
        ends = {
            **self.peptides.ends(),
            _ITEM: self._end_item,
            _RESULT: self._end_result,
        }
        for _ in self._document.parse(starts, ends):
            if len(self._rows) >= _ROWS_PER_PART:
                yield self._part()
        self._end_result()
        self.peptides.by_id, self.peptides.evidence = {}, {}
        yield self._part()

    def _part(self) -> pl.DataFrame:
        rows, self._rows = self._rows, []
        part = pl.DataFrame(rows, dict.fromkeys(_COLUMNS, pl.String), orient="row")
        return part.with_columns(pl.col("is_decoy").is_not_null())

    def _parameter(self, attributes: Attributes) -> None:
        parent, accession = self._document.open[-1], attributes.get("accession", "")
        if parent == _ITEM:
            if score := find_score(accession, attributes.get("name", "")):
                self.scores.add(self._count, score, attributes.get("value", ""))
            elif accession in LINKED:
                self._is_linked = True
        elif parent == _RESULT:
            self._describe_spectrum(accession, attributes)
        elif self._document.open[-2:] == ["SpectrumIdentificationProtocol", "Threshold"]:
            is_none = accession == _NO_THRESHOLD or attributes.get("name") == "no threshold"
            self.is_filtered |= not is_none
            self.has_no_threshold |= is_none
        else:
            self.peptides.describe(parent, accession, attributes)

    def _describe_spectrum(self, accession: str, attributes: Attributes) -> None:
        value = attributes.get("value", "")
        if accession in _TITLES:
            self._spectrum[2] = value
        elif accession in _SCAN_NUMBERS:
            self._spectrum[3] = value
        elif accession in _TIMES:
            # Without a unit, some writers mean seconds and some minutes.
            unit = _SECONDS.get(attributes.get("unitAccession") or attributes.get("unitName", ""))
            if unit and (time := number(value)) is not None:
                self._spectrum[4] = str(time * unit)

    def _start_result(self, attributes: Attributes) -> None:
        file = self._files.get(attributes.get("spectraData_ref"))
        native_id = attributes.get("spectrumID", "").removeprefix("mzMLid=")
        self._spectrum = [file, native_id, None, None, None]

    def _start_item(self, attributes: Attributes) -> None:
        self._item, self._proteins, self._is_linked = attributes, [], False

    def _refer_to_evidence(self, attributes: Attributes) -> None:
        if evidence := self.peptides.evidence.get(attributes.get("peptideEvidence_ref")):
            self._proteins.append(evidence)

    def _end_item(self) -> None:
        get, proteins = self._item.get, self._proteins
        peptide_id, reject = get("peptide_ref"), None
        if self._is_linked or peptide_id in self.peptides.linked:
            reject = Reason.CROSS_LINK.value
        elif get("passThreshold") in _FALSE:
            reject = Reason.FAILS_THRESHOLD.value
        accessions, is_decoy, peptide = proteins[0] if proteins else ("", False, None)
        if len(proteins) > 1:
            accessions = ";".join(dict.fromkeys(each[0] for each in proteins if each[0]))
            is_decoy = all(each[1] for each in proteins)
        self._items.append(
            (
                get("chargeState"),
                get("experimentalMassToCharge"),
                get("calculatedMassToCharge"),
                get("rank"),
                self.peptides.by_id.get(peptide_id) if peptide_id else peptide,
                accessions,
                "decoy" if is_decoy else None,
                reject,
            )
        )
        self._count += 1

    def _end_result(self) -> None:
        """A spectrum's title and time stand after its items."""
        for item in self._items:
            self._rows.append((*self._spectrum, *item))
        self._items.clear()
