import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.formats.peptidoform import (
    Modification,
    bare_sequence,
    normalise,
    parse,
    unknown_modifications,
)
from spectrafuse_assets.formats.unimod import find_entry

SPELLINGS = {
    "PEPTIDEK": [
        "PEPTIDEK/2",
        "_PEPTIDEK_",
        " PEPTIDEK\r\n",
        "K.PEPTIDEK.A",
        "-.PEPTIDEK.-",
        "PEPTIDEK/2/2",
    ],
    "PEM[Oxidation]K": [
        "PEM[UNIMOD:35]K",
        "PEM[Unimod:35]K/3",
        "PEM(UniMod:35)K",
        "PEM(Oxidation)K",
        "PEM[U:Oxidation]K",
        "PEM[oxidation]K",
        "_PEM(ox)K_",
        "_PEM(Oxidation (M))K_",
        "_PEM[Oxidation (M)]K_",
        "PEM[CHEMMOD:+15.99]K",
        "PEM[+15.9949]K",
        "PEM+15.995K",
        "PEM(+15.99)K",
        "PEM[MOD:00719]K",
        "PEM[Oxidation|INFO:sure]K",
        "R.PEM[+15.995]K.A",
        "*.PEM[15.9949]K.*",
        "PEM(15.99)K",
        "PEM[+16]K",
        "PEM[147]K",
        "PEM[147.0354]K",
    ],
    "[Acetyl]-MEK": [
        "[UNIMOD:1]-MEK",
        ".[Acetyl]MEK",
        ".(Acetyl)MEK",
        "_(Acetyl (Protein N-term))MEK_",
        "_(ac)MEK_",
        "(UniMod:1)MEK",
        "n[+42.0106]MEK",
        "[CHEMMOD:+42.01]-MEK",
        "+42.011MEK",
        "[42.0106]-MEK",
        "n[42.0106]MEK",
        "n[43]MEK",
        "n[43.0184]MEK",
        "M[Acetyl (N-term)]EK",
    ],
    "PEK-[Amidated]": [
        "PEK-[UNIMOD:2]",
        "PEK.(Amidated)",
        "PEK.[Amidated]",
        "PEKc[-0.984]",
        "PEKc[16]",
        "_PEK(Amidated (C-term))_",
    ],
    "PEK[Label:13C(6)15N(2)]": [
        "PEK[UNIMOD:259]",
        "PEK(Label:13C(6)15N(2))",
        "PEK[+8.014]",
        "PEK[136]",
        "PEK(Lys8)",
    ],
    "PK[Label:2H(4)]R[Label:13C(6)]": ["PK+4.025R+6.020", "PK[132]R[162]", "PK(Lys4)R(Arg6)"],
    "PL[Label:2H(3)]R[Label:13C(6)15N(4)]": ["PL[3.0188]R[10.0083]", "PL[116]R[166]"],
    "[TMT6plex]-C[Carbamidomethyl]S[Phospho]K[TMT6plex]": [
        "n[230]C[160]S[167]K[357]",
        "n[229.1629]C[57.0215]S[79.9663]K[229.1629]",
    ],
    "[TMTpro]-PK[iTRAQ8plex]": ["+304.207PK+304.205", "[+304.21]-PK[+304.2054]"],
    "PN[Deamidated]K": ["PN(+.98)K", "PN+.984K", "PN[115]K", "PN[.984]K"],
    "PA[+12.345]K": ["PA[12.345]K"],
    "E[Glu->pyro-Glu]K": ["-18.011EK", "E[-18.0106]K", "[Dehydrated]-EK", "E[111]K"],
    "C[Pyro-carbamidomethyl]K": ["-17.027C+57.021K", "C[143]K", "[UNIMOD:385]-C[UNIMOD:4]K"],
    "AE[Dehydrated]Q[Ammonia-loss]K": ["AE[-18.0106]Q[UNIMOD:385]K"],
    "PE[Cation:Fe[III]]K": ["PE[UNIMOD:1870]K", "PE(Cation:Fe[III])K"],
    "Q[Gln->pyro-Glu]K": [
        "Q[UNIMOD:28]K",
        "Q(Gln->pyro-Glu)K",
        "Q-17.027K",
        ".(Gln->pyro-Glu)QK",
        "[UNIMOD:28]-QK",
        "[-17.0265]-QK",
        "-17.027QK",
        "[Ammonia-loss]-QK",
        "Q[UNIMOD:385]K",
        "Q[111]K",
    ],
    "PK[Methyl][TMT6plex]": ["PK[TMT6plex][Methyl]", "PK(UniMod:737)(UniMod:34)"],
    "PEK[GG]R": ["PEK(GG)R", "_PEK(GlyGly (K))R_"],
    "PEK[Home-made tag]": ["PEK(Home-made tag)", "PEK[Home-made\ttag]/2"],
}
FRAGMENTS = [
    *"AMKC[]()-._/+ n:c2?{}<>|\n\t\x00\x85\u2028\u3000é",
    *("[Oxidation]", "[UNIMOD:1]", "[+15.99]", "(ox)", "+57.021", "[x]", "[ ]", "[UNIMOD:1870]"),
    *("[Acetyl (N-term)]", "[Amidated (C-term)]", "[Cation:Fe[III]]"),
    *("Q", "E", "[147]", "[.98]", "[12.3]", "[-17.027]", "[Dehydrated]", "[Ammonia-loss]"),
]
noise = st.lists(st.sampled_from(FRAGMENTS), max_size=9).map("".join)


def normal(*texts):
    return normalise(pl.Series(texts, dtype=pl.String)).to_list()


@pytest.mark.parametrize(("expected", "spellings"), SPELLINGS.items())
def test_spellings_have_one_normal_form(expected, spellings):
    assert normal(expected, *spellings) == [expected] * (len(spellings) + 1)
    assert {parse(text) for text in spellings} == {parse(expected)}


@pytest.mark.parametrize(
    ("text", "sequence", "unknown"),
    [
        ("PEK[CHEMMOD:+123.456]", "PEK", "CHEMMOD:+123.456"),
        ("PEK[UNIMOD:999999]", "PEK", "UNIMOD:999999"),
        ("PEK[+42]", "PEK", "+42"),  # acetyl or trimethyl
        ("PEK[170]", "PEK", "170"),
        ("PEK[200.123]", "PEK", "200.123"),  # a shift or the whole residue
        ("PEA[+15.995]K", "PEAK", "+15.995"),  # on alanine this is no usual oxidation
        ("[Phospho]?PESK", "PESK", "[Phospho]?PESK"),
        ("PE(ST)[+79.966]K", "PESTK", "PE(ST)[+79.966]K"),
        ("<13C>{Glycan:Hex}PEK", "PEK", "<13C>{Glycan:Hex}PEK"),
    ],
)
def test_what_is_not_known_stays_and_is_counted(text, sequence, unknown):
    column = pl.Series([text, "PEM[Oxidation]K", None, text])
    assert normalise(column).to_list() == column.to_list()
    assert bare_sequence(column).to_list() == [sequence, "PEMK", None, sequence]
    assert unknown_modifications(column) == {unknown: 2}


def test_a_row_counts_once_for_each_unknown_modification():
    column = pl.Series(["A[x]K[x]", "A[x]K[y]", "PE[Cation:Fe[III]]K", "PEK"])
    assert unknown_modifications(column) == {"x": 2, "y": 1}


def test_parse_gives_sites_accessions_and_masses():
    assert parse(".(Acetyl)MEK[+1.5].(Amidated)/2") == (
        "MEK",
        (
            Modification(0, "Acetyl", 1, 42.010565),
            Modification(3, "+1.5", None, 1.5),
            Modification(4, "Amidated", 2, -0.984016),
        ),
    )


def test_blank_values_and_empty_columns():
    assert normal("", " ", "__", "/2", None) == [None] * 5
    for column in (pl.Series([], dtype=pl.String), pl.Series([None])):
        assert bare_sequence(column).to_list() == column.to_list()
        assert unknown_modifications(column) == {}


def test_a_very_long_value_does_not_stall_the_parser():
    assert parse("A" + "/1" * 200_000 + "x").sequence == "A"


def test_every_unimod_name_survives_a_round_trip():
    entries = [entry for number in range(3000) if (entry := find_entry(f"UNIMOD:{number}"))]
    assert len(entries) > 1400
    named = normal(*(f"AK[UNIMOD:{entry.accession}]R" for entry in entries))
    assert named == [f"AK[{entry.name}]R" for entry in entries] == normal(*named)
    assert unknown_modifications(pl.Series(named)) == {}
    assert set(bare_sequence(pl.Series(named))) == {"AKR"}


def test_pyteomics_reads_the_normal_form_alike():
    from pyteomics import proforma

    for text in ("[Acetyl]-PEM[Oxidation]K-[Amidated]", "PK[Label:13C(6)15N(2)][Methyl]R"):
        residues, ends = proforma.parse(normal(text)[0])
        sites = [ends["n_term"], *(tags for _, tags in residues), ends["c_term"]]
        theirs = [(at, tag.value) for at, tags in enumerate(sites) for tag in tags or ()]
        assert theirs == [found[:2] for found in parse(text).modifications]


@given(st.lists(noise, max_size=20))
def test_any_text_has_a_stable_printable_normal_form(texts):
    once = normal(*texts)
    assert normal(*once) == once
    sequences = bare_sequence(pl.Series(texts, dtype=pl.String))
    for text, result, sequence in zip(texts, once, sequences, strict=True):
        assert not set(result or "") & set("\n\t\x00\x85\u2028")
        assert parse(result or "") == parse(text)
        assert (sequence or "") == parse(text).sequence
