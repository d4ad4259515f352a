import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.usi import (
    USI_PATTERN,
    Usi,
    normalise_usis,
    parse_usi,
    scan_id_column,
    scan_of_native_id,
    titles_of,
    usi_column,
    usi_readings,
)

PIECES = [*"a1:%/ \n\r\t\x00\x85\u2028é", ":scan", ":index:", "scan:5", "%0A", "%25", "%3A"]
PIECES += ["%C2%85", "0A"]
names = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
ID_PIECES = ["scan=", "index=", "controllerType=0 controllerNumber=1 ", *"017 x=\t_", "99999999999"]


def identifiers(collection, run, scan_id, peptidoform, charge):
    row = {"run": run, "scan_id": scan_id, "peptidoform": peptidoform, "charge": charge}
    identified = peptidoform is not None
    usis = pl.DataFrame([row]).select(usi_column(collection, identified)).to_series()
    return usis.item(), titles_of(usis).item()


def test_the_forms_of_the_format_spec():
    assert identifiers("PXD014877", "50%ACN a.b", "scan:7", "M[Oxidation]K", 2) == (
        "mzspec:PXD014877:50%ACN a.b:scan:7:M[Oxidation]K/2",
        "id=mzspec::50%ACN a.b:scan:7:M[Oxidation]K/2",
    )
    assert identifiers("phospho", "a.mzML", "nativeId:1,1,7,2", None, 6) == (
        "mzspec:phospho:a.mzML:nativeId:1,1,7,2:charge6",
        "id=mzspec::a.mzML:nativeId:1,1,7,2:charge6",
    )


@pytest.mark.parametrize(
    ("native_id", "expected"),
    [
        ("controllerType=0 controllerNumber=1 scan=4144", (4144, "scan:4144")),
        ("controllerType=0 controllerNumber=2 scan=5", (0, "nativeId:0,2,5")),
        ("scan=007", (7, "scan:7")),
        ("scanId=12", (12, "scan:12")),
        ("12", (12, "scan:12")),
        ("index=3", (3, "index:3")),
        ("function=2 process=0 scan=345", (2, "nativeId:2,0,345")),
        ("sample=1 period=1 cycle=795 experiment=8", (1, "nativeId:1,1,795,8")),
        ("merged=42 frame=97 scanStart=518 scanEnd=536", (42, "nativeId:42,97,518,536")),
        ("controllerType=0 controllerNumber=1 scan=", (9, "index:9")),
        ("file=spot_A1", (9, "index:9")),
        ("scan=2147483648", (9, "index:9")),
        pytest.param("scan=" + "1" * 5000, (9, "index:9"), id="endless"),
    ],
)
def test_native_ids(native_id, expected):
    assert scan_of_native_id(native_id, 9) == expected


@given(st.lists(st.lists(st.sampled_from(ID_PIECES), max_size=6).map("".join), max_size=20))
def test_native_ids_read_alike_one_by_one_and_as_a_column(texts):
    column = pl.select(scan_id_column(pl.lit(pl.Series(texts, dtype=pl.String)))).to_series()
    for text, scan_id in zip(texts, column, strict=True):
        fits = scan_id and int(scan_id.split(":")[1].split(",")[0]) < 2**31
        assert scan_of_native_id(text, -1)[1] == (scan_id if fits else "index:-1")


@given(names, names, st.sampled_from(["scan:5", "nativeId:1,2"]), st.none() | names.filter(bool))
def test_any_names_give_one_line_and_can_be_read_back(collection, run, scan_id, peptidoform):
    usi, title = identifiers(collection, run, scan_id, peptidoform, 3)
    assert (usi + title).isprintable()
    assert parse_usi(usi) == (collection, run, scan_id, peptidoform, 3)
    assert parse_usi(title.removeprefix("id=")) == ("", run, scan_id, peptidoform, 3)


def test_usis_of_other_programs():
    assert parse_usi(" mzspec:PXD1:C:run:index:4\n") == Usi("PXD1", "C:run", "index:4", None, None)
    usi = parse_usi("mzspec:PXD1:a:nativeId:10,1:M[UNIMOD:35]K")
    assert (usi.scan, usi.peptidoform, usi.charge) == (10, "M[UNIMOD:35]K", None)


@pytest.mark.parametrize(
    ("ending", "readings"),
    [
        ("[day 1/b]a:scan:7:PEK/2", [("[day 1/b]a", "PEK", 2), ("a", "PEK", 2)]),
        ("[1]:scan:7", [("[1]", None, None)]),
        ("a:scan:7:PEK/0", [("a", "PEK", None)]),
        ("a:scan:7:M[+16]K/2+[+42]-PEK/3", [("a", "M[+16]K", 2), ("a", "[+42]-PEK", 3)]),
        ("a:scan:7:MK/0+PEK", [("a", "MK", None), ("a", "PEK", None)]),
        ("a:scan:7:M+15.99K[Label+GG]/2", [("a", "M+15.99K[Label+GG]", 2)]),
        ("a:scan:7:M[UNIMOD:35]K/2:PR-G47", [("a", "M[UNIMOD:35]K", 2)]),
        ("a:scan:7:MK/2+PEK/3:MA-1f", [("a", "MK", 2), ("a", "PEK", 3)]),
        ("a:scan:7:PR-G47", [("a", None, None)]),
        ("a:scan:7:PR-[Amidated]", [("a", "PR-[Amidated]", None)]),
    ],
)
def test_the_optional_parts_of_the_standard(ending, readings):
    text = f"mzspec:PXD1:{ending}"
    assert usi_readings(text) == [Usi("PXD1", run, "scan:7", *call) for run, *call in readings]
    # The columnar reader of QPX takes the same pattern.
    (parts,) = pl.Series([text]).str.extract_groups(USI_PATTERN)
    assert parts["peptidoform"] == parse_usi(text).peptidoform


@pytest.mark.parametrize("text", ["", "mzspec:PXD1:a", "mzspec:PXD1:a:scan:x", "PXD1:a:scan:1"])
def test_text_that_is_no_usi_is_named(text):
    with pytest.raises(InputError, match="is not a USI"):
        parse_usi(text)


def test_only_the_peptidoform_of_a_usi_is_normalised():
    unchanged = ["mzspec:d:M(ox).mzML:scan:1:charge2", "mzspec:d:a:scan:1", "M(ox)K/2", None]
    written = ["mzspec:P:a_(ox):scan:1:M[UNIMOD:35]K/2", "mzspec:P:a_(ox):scan:1:_M(ox)K_/2/2"]
    assert normalise_usis(pl.Series(written + unchanged)).to_list() == [
        *["mzspec:P:a_(ox):scan:1:M[Oxidation]K/2"] * 2,
        *unchanged,
    ]
