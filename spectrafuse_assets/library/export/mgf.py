"""Mascot Generic Format, with the peptidoform in ProForma as `SEQ`."""

import polars as pl

from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.library.export.writer import (
    Writer,
    if_decoy,
    one_line,
    optional,
    text,
    with_peaks,
)


class Mgf(Writer):
    def render(self, entries: pl.DataFrame, peptides: Peptides) -> bytes:
        # Only keys that Mascot defines, since some engines stop at any other.
        head = text(
            "BEGIN IONS\n",
            text("TITLE=cluster_id=", one_line("cluster_id")),
            text(" members=", pl.col("member_count")),
            optional(" purity=", pl.col("purity")),
            optional(" PEP=", pl.col("pep")),
            optional(" cluster_ids=", one_line("cluster_ids")),
            if_decoy(" decoy=1"),
            text("\nPEPMASS=", pl.col("precursor_mz")),
            text("\nCHARGE=", pl.col("charge"), "+"),
            text("\nSCANS=", pl.col("number")),
            optional("\nSEQ=", one_line("peptidoform")),
            "\n",
        )
        return with_peaks(entries, head, separator=" ", tail="END IONS\n\n")
