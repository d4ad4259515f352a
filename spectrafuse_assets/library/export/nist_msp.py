"""MSP in NIST's dialect: a bare sequence as the name, and its modifications in the comment."""

import polars as pl

from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.library.export.msp_dialects import dialect_refusals, mods_field
from spectrafuse_assets.library.export.writer import (
    NOT_IN_UNIMOD,
    UNPLACED,
    Reasons,
    Writer,
    if_decoy,
    one_line,
    optional,
    text,
    with_peaks,
)

# NIST's own converter needs it, and other readers take either.
_NEWLINE = "\r\n"
_SEPARATORS = r'[\s,/="]'


class NistMsp(Writer):
    def refusals(self, entries: pl.DataFrame, peptides: Peptides) -> Reasons:
        return {
            UNPLACED: peptides.unplaced,
            NOT_IN_UNIMOD: peptides.have(pl.col("accession").is_null()),
            "modification name with an MSP separator": peptides.have(
                pl.col("name").str.contains(_SEPARATORS)
            ),
            **dialect_refusals(peptides, self.options.dialect),
        }

    def render(self, entries: pl.DataFrame, peptides: Peptides) -> bytes:
        mods = mods_field(peptides, self.options.dialect)
        entries = entries.with_columns(sequence=peptides.sequences, mods=mods)
        peptide_name = text(pl.col("sequence"), "/", pl.col("charge"))
        head = text(
            text("Name: ", peptide_name.fill_null(one_line("cluster_id")), _NEWLINE),
            text("PrecursorMZ: ", pl.col("precursor_mz"), _NEWLINE),
            text("Charge: ", pl.col("charge"), _NEWLINE),
            "Comment:",
            optional(" Mods=", pl.when(pl.col("sequence").is_not_null()).then("mods")),
            text(" Parent=", pl.col("precursor_mz")),
            text(" Nreps=", pl.col("replicates"), "/", pl.col("member_count")),
            text(" cluster_id=", one_line("cluster_id")),
            optional(" cluster_ids=", one_line("cluster_ids")),
            # SpectraST counts decoys by this remark.
            if_decoy(" Remark=DECOY"),
            optional(" Peptidoform=", pl.col("peptidoform")),
            optional(" PEP=", pl.col("pep")),
            optional(" Purity=", pl.col("purity")),
            optional(' Protein="', one_line("proteins"), '"'),
            optional(' Species="', one_line("species"), '"'),
            optional(' InstrumentName="', one_line("instrument"), '"'),
            text(_NEWLINE, "Num peaks: ", pl.col("mz").list.len(), _NEWLINE),
        )
        labels = self.labels(entries, peptides)
        quoted = None if labels is None else ('"' + labels + '"').alias("label")
        return with_peaks(
            entries, head, separator="\t", tail=_NEWLINE, newline=_NEWLINE, labels=quoted
        )
