"""The part of mzIdentML that its results refer to: peptides, their modifications and proteins."""

import re
from collections.abc import Callable

from spectrafuse_assets.formats.unimod import C_TERM, N_TERM
from spectrafuse_assets.readers.results.modifications import (
    Fixed,
    Placed,
    number,
    peptidoform,
    tag_of,
    whole_number,
)
from spectrafuse_assets.readers.results.xml_events import Attributes, Document

_UNKNOWN_MODIFICATION = "MS:1001460"
# Donor, acceptor, and the items of a cross-link, a loop link and a noncovalent pair.
LINKED = {"MS:1002509", "MS:1002510", "MS:1002511", "MS:1003329", "MS:1003331"}
# None is a protein's terminus, which a peptide does not show.
_TERMINI = {"MS:1001189": N_TERM, "MS:1001190": C_TERM, "MS:1002057": None, "MS:1002058": None}
_TRUE = ("true", "1", "True", "TRUE")

Evidence = tuple[str, bool, str | None]  # a protein, whether it is a decoy, and the peptidoform


class Peptides:
    def __init__(self, document: Document) -> None:
        self.fixed: list[Fixed] = []
        # By ID
        self.by_id: dict[str | None, str | None] = {}
        self.linked: set[str | None] = set()
        self.evidence: dict[str | None, Evidence] = {}
        self._accessions: dict[str | None, str] = {}
        self._document = document
        # Of the elements that are open
        self._peptide_id: str | None = None
        self._sequence: list[str] = []
        self._placed: list[Placed] = []
        self._substitutions: list[Attributes] = []
        self._modification: Attributes = {}
        self._names: list[str] = []
        self._terminus: str | None = ""

    def starts(self) -> dict[str, Callable[[Attributes], None]]:
        return {
            "DBSequence": lambda a: self._accessions.update({a.get("id"): a.get("accession", "")}),
            "Peptide": self._start_peptide,
            "PeptideSequence": lambda _: self._document.send_text_to(self._sequence.append),
            "Modification": self._start_modification,
            "SubstitutionModification": self._substitutions.append,
            "PeptideEvidence": self._add_evidence,
            "SearchModification": self._start_modification,
        }

    def ends(self) -> dict[str, Callable[[], None]]:
        return {
            "PeptideSequence": lambda: self._document.send_text_to(None),
            "Modification": self._end_modification,
            "Peptide": self._end_peptide,
            "SearchModification": self._end_search_modification,
        }

    def describe(self, parent: str, accession: str, attributes: Attributes) -> None:
        """Takes a CV parameter of a modification."""
        if parent in ("Modification", "SearchModification"):
            if accession in LINKED and parent == "Modification":
                self.linked.add(self._peptide_id)
            elif accession == _UNKNOWN_MODIFICATION:
                self._names.append(attributes.get("value", ""))
            elif not accession.startswith("MS:"):  # those describe it, as a neutral loss does
                self._names += [accession, attributes.get("name", "")]
        elif parent == "SpecificityRules":
            self._terminus = _TERMINI.get(accession, self._terminus)

    def _start_peptide(self, attributes: Attributes) -> None:
        self._peptide_id, self._sequence, self._placed = attributes.get("id"), [], []
        self._substitutions.clear()

    def _start_modification(self, attributes: Attributes) -> None:
        self._modification, self._names, self._terminus = attributes, [], ""

    def _end_modification(self) -> None:
        mass = self._modification.get("monoisotopicMassDelta", "")
        tag = tag_of(tuple(self._names), mass or self._modification.get("avgMassDelta", ""))
        if tag or number(mass) != 0:
            self._placed.append((whole_number(self._modification.get("location", "")), tag))

    def _end_peptide(self) -> None:
        sequence = "".join(self._sequence).strip()
        for each in self._substitutions:
            at = whole_number(each.get("location", "")) or 0
            if 1 <= at <= len(sequence):
                sequence = sequence[: at - 1] + each.get("replacementResidue", "?") + sequence[at:]
        self.by_id[self._peptide_id] = peptidoform(sequence, self._placed)

    def _end_search_modification(self) -> None:
        declared = self._modification
        tag = tag_of(tuple(self._names), declared.get("massDelta", ""))
        if tag and declared.get("fixedMod") in _TRUE and self._terminus is not None:
            residues = re.sub("[NC]-term|[^A-Z]|X", "", declared.get("residues", ""))
            self.fixed.append(Fixed(tag, residues, self._terminus))

    def _add_evidence(self, attributes: Attributes) -> None:
        get = attributes.get
        self.evidence[get("id")] = (
            self._accessions.get(get("dBSequence_ref"), ""),
            get("isDecoy") in _TRUE,
            self.by_id.get(get("peptide_ref")),
        )
