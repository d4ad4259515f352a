import polars as pl
import pytest

from spectrafuse_assets.readers.results.modifications import Fixed, peptidoform, tag_of, with_fixed
from spectrafuse_assets.readers.results.reading import read_results, settings_files


@pytest.mark.parametrize(
    ("names", "mass", "tag"),
    [
        (("UNIMOD:35",), "", "Oxidation"),
        (("MOD:00046",), "", "Phospho"),
        (("MOD:01060", "anything"), "57.02", "Carbamidomethyl"),
        (("O-phospho-L-threonine",), "", "Phospho"),
        (("", "Phospho (STY)"), "", "Phospho"),
        (("MS:1001460", "unknown modification"), "123.456789", "+123.4568"),
        (("CHEMMOD:-17.0260",), "", "-17.026"),
        (("My [own] tag",), "", "My own tag"),
        ((), "nan", None),
    ],
)
def test_a_modification_by_accession_name_or_mass(names, mass, tag):
    assert tag_of(names, mass) == tag


@pytest.mark.parametrize(
    ("placed", "expected"),
    [
        ([(2, "+15.9949"), (0, "+229.1629")], "[TMT6plex]-AM[Oxidation]K"),
        ([(1, "+42.0106")], "[Acetyl]-AMK"),
        ([(4, "-0.984")], "AMK-[Amidated]"),
        ([(None, "Phospho")], "[Phospho]?AMK"),
        ([(5, "Phospho")], None),
        ([(1, None)], None),
    ],
)
def test_sites(placed, expected):
    assert peptidoform("AMK", placed) == expected


TMT = [Fixed("TMT6plex", "K"), Fixed("TMT6plex", terminus="n"), Fixed("Carbamidomethyl", "C")]


@pytest.mark.parametrize(
    ("written", "mz", "expected"),
    [
        ("ACCK", None, "[TMT6plex]-AC[Carbamidomethyl]C[Carbamidomethyl]K[TMT6plex]"),
        ("[Acetyl]-AC[Cysteinyl]K", None, "[Acetyl]-AC[Cysteinyl]K[TMT6plex]"),
        ("AK", 218.15, "AK"),  # whole without the label
        ("Q[Gln->pyro-Glu]K", 487.31, "Q[Gln->pyro-Glu]K[TMT6plex]"),
    ],
)
def test_fixed_modifications_take_free_sites_where_the_precursor_allows(written, mz, expected):
    psm = pl.DataFrame({"peptidoform": [written], "charge": 1}).with_columns(
        precursor_mz=pl.lit(mz, pl.Float64), calculated_mz=None
    )
    assert with_fixed(psm, TMT)["peptidoform"].item() == expected


def peptidoforms(path, text):
    path.write_text(text)
    return read_results(path, settings_files(path)).matches["peptidoform"].to_list()


def test_mztab_sites(tmp_path):
    likely = "[MS, MS:1001876, modification probability, {}]".format
    cases = {
        f"1{likely(0.1)}|2{likely(0.9)}-MOD:00047": "ST[Phospho]MK",
        "1|2-UNIMOD:21": "[Phospho]?STMK",
        "3-CHEMMOD:+15.9949, 3-[MS, MS:1001524, fragment neutral loss, 63.99]": "STM[Oxidation]K",
        "0": "STMK",
    }
    header = "MTD\tms_run[1]-location\ta\nPSH\tsequence\tmodifications\tcharge\tspectra_ref\n"
    rows = "".join(f"PSM\tSTMK\t{text}\t2\tms_run[1]:scan=1\n" for text in cases)
    assert peptidoforms(tmp_path / "x.mzTab", header + rows) == list(cases.values())


def test_maxquant_abbreviations_and_labels(tmp_path):
    (tmp_path / "mqpar.xml").write_text(
        "<labelMods>\n<string />\n<string>Arg10;Lys8</string>\n</labelMods>\n"
    )
    cases = {
        "_AK_\tUnmodified\t218.15": "AK",
        "_AK_\tUnmodified\t226.16": "AK[Label:13C(6)15N(2)]",
        "_ApSG_\tPhospho (STY)\t314.07": "AS[Phospho]G",
        "_(gl)QG_\tGln->pyro-Glu\t187.07": "Q[Gln->pyro-Glu]G",
        "_(ac)AK(gl)_\tAcetyl (Protein N-term),GlyGly (K)\t374.2": "[Acetyl]-AK[GG]",
        "_AG_(am)\tAmidated (C-term)\t146.09": "AG-[Amidated]",
        "_N(de)G_\tDeamidation (NQ)\t191.07": "N[Deamidated]G",
        "_N(Deamidation (NQ))G_\tDeamidation (NQ)\t191.07": "N[Deamidated]G",
    }
    header = "Modified sequence\tModifications\tm/z\tRaw file\tScan number\tCharge\n"
    rows = "".join(f"{text}\ta\t1\t1\n" for text in cases)
    assert peptidoforms(tmp_path / "msms.txt", header + rows) == list(cases.values())


def test_pepxml_masses(tmp_path):
    cases = {
        '><mod_aminoacid_mass position="2" mass="365.2721"/': "AK[Label:13C(6)15N(2)][TMT6plex]",
        ' mod_nterm_mass="229.162932"': "[TMT6plex]-AK[TMT6plex]",  # Proteome Discoverer
        ' mod_cterm_mass="16.0187"': "AK[TMT6plex]-[Amidated]",
    }
    hits = "".join(
        f'<search_hit peptide="AK"><modification_info{text}></modification_info></search_hit>'
        for text in cases
    )
    text = (
        '<msms_pipeline_analysis><msms_run_summary base_name="a"><aminoacid_modification '
        f'aminoacid="K" massdiff="229.1629" mass="357.2579" variable="N"/>{hits}'
        "</msms_run_summary></msms_pipeline_analysis>"
    )
    assert peptidoforms(tmp_path / "x.pepXML", text) == list(cases.values())
