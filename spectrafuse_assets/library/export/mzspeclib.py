"""The text form of mzSpecLib 1.0, the HUPO-PSI standard for spectral libraries."""

import polars as pl

from spectrafuse_assets.formats.peptides import Peptides
from spectrafuse_assets.library.export.writer import (
    UNPLACED,
    Reasons,
    Writer,
    one_line,
    optional,
    text,
    with_peaks,
)
from spectrafuse_assets.version import __version__

_NAME = "MS:1003275|other attribute name"
_VALUE = "MS:1003276|other attribute value"
_MZPAF = "MS:1003103|ion annotation format=MS:1003104|mzPAF peptide ion annotation format\n"


class MzSpecLib(Writer):
    def header(self, library_name: str) -> str:
        name = pl.DataFrame({"name": [library_name]}).select(_string(one_line("name"))).item()
        return (
            "<mzSpecLib>\n"
            "MS:1003186|library format version=1.0\n"
            f"MS:1003188|library name={name or 'library'}\n"
            f"MS:1003206|library creation log=Exported by SpectraFuse {__version__}\n"
        )

    def refusals(self, entries: pl.DataFrame, peptides: Peptides) -> Reasons:
        return {
            UNPLACED: peptides.unplaced,
            "modification of unknown mass": peptides.have(pl.col("mass").is_null()),
        }

    def render(self, entries: pl.DataFrame, peptides: Peptides) -> bytes:
        entries = entries.with_columns(
            proforma=peptides.respelled(_tag),
            sequence=peptides.sequences,
            mass=pl.Series(peptides.masses).fill_nan(None).round(6),
            calculated_mz=peptides.precursor_mz(entries["charge"]).round(6),
        )
        ion = text(pl.col("proforma"), "/", pl.col("charge"))
        aggregation = (
            pl.when(pl.col("member_count") == 1)
            .then(pl.lit("MS:1003066|singleton spectrum"))
            .when(pl.col("replicates") == 1)
            .then(pl.lit("MS:1003068|best replicate spectrum"))
            .otherwise(pl.lit("MS:1003067|consensus spectrum"))
        )
        origin = (
            pl.when("is_decoy")
            .then(pl.lit("MS:1003193|shuffle-and-reposition decoy spectrum"))
            .otherwise(pl.lit("MS:1003073|observed spectrum"))
        )
        others = {
            "cluster_id": one_line("cluster_id"),
            "posterior_error_probability": pl.col("pep"),
            "purity": pl.col("purity"),
            "species": one_line("species"),
            "instrument": one_line("instrument"),
            "cluster_ids": one_line("cluster_ids"),
        }
        proteins = one_line("proteins").str.split(";").list.eval(_protein()).list.join("")
        analyte = optional(
            "<Analyte=1>\n",
            text("MS:1003270|proforma peptidoform ion notation=", ion, "\n"),
            _line("MS:1000888|stripped peptide sequence", pl.col("sequence")),
            _line("MS:1000041|charge state", pl.col("charge")),
            _line("MS:1001117|theoretical neutral mass", pl.col("mass")),
            _line("MS:1003053|theoretical monoisotopic m/z", pl.col("calculated_mz")),
            optional(proteins),
        )
        head = text(
            text("<Spectrum=", pl.col("number"), ">\n"),
            _line("MS:1003061|library spectrum name", ion.fill_null(one_line("cluster_id"))),
            _line("MS:1003208|experimental precursor monoisotopic m/z", pl.col("precursor_mz")),
            _line("MS:1000041|charge state", pl.col("charge")),
            _line("MS:1003072|spectrum origin type", origin),
            _line("MS:1003065|spectrum aggregation type", aggregation),
            _line("MS:1003069|number of replicate spectra available", pl.col("member_count")),
            _line("MS:1003070|number of replicate spectra used", pl.col("replicates")),
            _line("MS:1003059|number of peaks", pl.col("mz").list.len()),
            _MZPAF if self.options.identified else "",
            *(
                optional(f"[{group}]{_NAME}={name}\n[{group}]{_VALUE}=", value, "\n")
                for group, (name, value) in enumerate(others.items(), 1)
            ),
            analyte,
            "<Peaks>\n",
        )
        labels = self.labels(entries, peptides)
        return with_peaks(entries, head, separator="\t", tail="\n", labels=labels)


def _line(term: str, value: pl.Expr) -> pl.Expr:
    return optional(f"{term}=", value, "\n")


def _string(value: pl.Expr) -> pl.Expr:
    """Unquoted, a text that looks like a number is read as one."""
    is_text = value.cast(pl.Float64, strict=False).is_null()
    return pl.when(is_text).then(value).otherwise(text('"', value, '"'))


def _protein() -> pl.Expr:
    group = pl.element().cum_count()
    return text("[", group, "]MS:1000885|protein accession=", _string(pl.element()), "\n")


def _tag(name: str, accession: int | None, mass: float | None) -> str:
    """Readers take a name with a colon or a bracket for other notation."""
    if accession is None:
        return f"[{mass or 0:+f}]"
    return f"[UNIMOD:{accession}]" if set(name) & set(":[#|") else f"[{name}]"
