"""The table that AlphaDIA and DIA-NN read: a row for each annotated fragment."""

import polars as pl

from spectrafuse_assets.formats.fragments import annotate
from spectrafuse_assets.formats.peptides import Peptides, on_terminus
from spectrafuse_assets.library.export.writer import (
    NOT_IN_UNIMOD,
    UNPLACED,
    Reasons,
    Writer,
    one_line,
    text,
)
from spectrafuse_assets.library.options import ExportOptions
from spectrafuse_assets.library.output import no_formula

# Fewer cannot tell a peptide from its background in a DIA run.
MIN_FRAGMENTS = 3

_PRECURSOR = {
    "ModifiedPeptide": text("_", pl.col("modified"), "_"),
    "StrippedPeptide": pl.col("sequence"),
    "PrecursorCharge": pl.col("charge"),
    "PrecursorMz": pl.col("calculated_mz").round(6),
    "iRT": pl.col("irt").round(3),
    "ProteinId": no_formula(one_line("proteins")),
    "cluster_id": no_formula(one_line("cluster_id")),
}
_FRAGMENT = {
    "FragmentType": pl.col("type"),
    "FragmentSeriesNumber": pl.col("number"),
    "FragmentCharge": pl.col("charge"),
    "FragmentLossType": pl.lit("noloss"),
    "ProductMz": pl.col("mz").round(6),
    "LibraryIntensity": pl.col("intensity") / pl.col("intensity").max().over("entry"),
}


class DiaTsv(Writer):
    """Its entries also have an `irt`."""

    def __init__(self, options: ExportOptions) -> None:
        super().__init__(options)
        self._tolerance_ppm = options.fragment_tolerance_ppm
        self._last = {
            # AlphaDIA refuses a library without genes. PSMs name none, so accessions stand in.
            "Genes": _PRECURSOR["ProteinId"]
        }
        if options.consensus_per_ion:
            self._last["cluster_ids"] = no_formula(one_line("cluster_ids"))
        if options.decoys:
            self._last["Decoy"] = pl.col("is_decoy").cast(pl.Int8)
        self._columns = [*_PRECURSOR, *_FRAGMENT, *self._last]

    def header(self, library_name: str) -> str:
        return "\t".join(self._columns) + "\n"

    def refusals(self, entries: pl.DataFrame, peptides: Peptides) -> Reasons:
        calculated = peptides.precursor_mz(entries["charge"])
        counts = annotate(entries, peptides, self._tolerance_ppm)["entry"].value_counts()
        enough = counts.filter(pl.col("count") >= MIN_FRAGMENTS)["entry"]
        return {
            UNPLACED: peptides.unplaced,
            NOT_IN_UNIMOD: peptides.have(pl.col("accession").is_null()),
            "C-terminal modification": peptides.have(pl.col("position") > pl.col("length")),
            "two modifications on one site": peptides.have(pl.len().over("entry", "position") > 1),
            "residue of unknown mass": calculated.is_null(),
            "no retention time": pl.col("irt").is_null(),
            f"under {MIN_FRAGMENTS} b or y ions": ~pl.row_index().is_in(enough.implode()),
        }

    def render(self, entries: pl.DataFrame, peptides: Peptides) -> bytes:
        peptides = Peptides(on_terminus(peptides.peptidoforms))
        modified = peptides.respelled(lambda name, accession, mass: f"(UniMod:{accession})")
        precursors = entries.with_columns(
            modified=modified.str.replace("-", "", literal=True),
            sequence=peptides.sequences,
            calculated_mz=peptides.precursor_mz(entries["charge"]),
        ).select(**_PRECURSOR, **self._last)
        ions = annotate(entries, peptides, self._tolerance_ppm)
        rows = precursors[ions["entry"]].hstack(ions.select(**_FRAGMENT)).select(self._columns)
        return rows.write_csv(include_header=False, separator="\t", quote_style="never").encode()
