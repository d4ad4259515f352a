"""MSP in NIST's dialect: a bare sequence as the name, and its modifications in the comment."""

import polars as pl

from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.library.export.writer import (
    NOT_IN_UNIMOD,
    UNPLACED,
    Reasons,
    Writer,
    one_line,
    optional,
    replicates_used,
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
        }

    def render(self, entries: pl.DataFrame, peptides: Peptides) -> bytes:
        entries = entries.with_columns(sequence=peptides.sequences, mods=_mods(peptides))
        peptide_name = text(pl.col("sequence"), "/", pl.col("charge"))
        head = text(
            text("Name: ", peptide_name.fill_null(one_line("cluster_id")), _NEWLINE),
            text("PrecursorMZ: ", pl.col("precursor_mz"), _NEWLINE),
            text("Charge: ", pl.col("charge"), _NEWLINE),
            "Comment:",
            optional(" Mods=", pl.when(pl.col("sequence").is_not_null()).then("mods")),
            text(" Parent=", pl.col("precursor_mz")),
            text(" Nreps=", replicates_used(), "/", pl.col("member_count")),
            text(" cluster_id=", one_line("cluster_id")),
            optional(" Peptidoform=", pl.col("peptidoform")),
            optional(" PEP=", pl.col("pep")),
            optional(" Purity=", pl.col("purity")),
            optional(' Protein="', one_line("proteins"), '"'),
            optional(' Species="', one_line("species"), '"'),
            optional(' InstrumentName="', one_line("instrument"), '"'),
            text(_NEWLINE, "Num peaks: ", pl.col("mz").list.len(), _NEWLINE),
        )
        return with_peaks(entries, head, separator="\t", tail=_NEWLINE, newline=_NEWLINE)


def _mods(peptides: Peptides) -> pl.Series:
    """`2/0,M,Acetyl/0,M,Oxidation`. A terminus counts as its residue."""
    site = pl.col("position").clip(1, "length") - 1
    each = text("/", site, ",", pl.col("sequence").str.slice(site, 1), ",", pl.col("name"))
    listed = (
        peptides.modifications.with_columns(mods=each)
        .group_by("entry")
        .agg(pl.len(), pl.col("mods").str.join())
        .sort("entry")
        .select("entry", mods=text(pl.col("len"), pl.col("mods")))
    )
    unmodified = pl.repeat("0", len(peptides.sequences), eager=True)
    return unmodified.scatter(listed["entry"], listed["mods"])
