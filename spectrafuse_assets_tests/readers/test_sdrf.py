import csv
import io
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.sdrf import is_sdrf, read_sdrf

COLUMNS = ["source name", "characteristics[organism]", "comment[instrument]", "comment[data file]"]
HEADER = "\t".join(COLUMNS) + "\n"
ROWS = [
    ["Müller, 1", "Homo sapiens", "NT=Q Exactive;AC=MS:1001911", "a.raw"],
    ["two", "Mus musculus", "AC=MS:1000449;NT=LTQ Orbitrap", "b.v1.2.raw"],
]
EXPECTED = [("a.raw", "Homo sapiens", "Q Exactive"), ("b.v1.2.raw", "Mus musculus", "LTQ Orbitrap")]


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    path = tmp_path_factory.mktemp("sdrf") / "x.sdrf.tsv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sdrf(path)

    return read


def summary(sdrf):
    return [(run.file_name, run.species, run.instrument) for run in sdrf.runs]


@pytest.mark.parametrize(
    ("name", "run_count", "run_name", "species", "instrument"),
    [
        ("MSV000086206", 6, "S_N1.mzML", "Escherichia coli", "Q Exactive"),
        ("PMID32668389", 40, "MS161018_A_10", "homo sapiens", "Q Exactive"),
        ("PXD000790", 1, "OEII12347.mzML.gz", "Mus musculus", "LTQ Orbitrap"),
        ("PXD000857", 1, "2", "Oryza sativa", "LTQ Orbitrap"),
        ("PXD009623-dda", 3, "csf1.mzml", "homo sapiens", "Q Exactive"),
        ("PXD055235", 2, "Ctrl_S1-B3_1_7841.mzML", "Homo sapiens", "timsTOF Pro 2"),
    ],
)
def test_public_sheets(shared_data, name, run_count, run_name, species, instrument):
    sdrf = read_sdrf(shared_data / "sdrf" / f"{name}.sdrf.tsv")
    run = sdrf.find(run_name)
    assert (len(sdrf.runs), run.species, run.instrument) == (run_count, species, instrument)


@pytest.mark.parametrize(
    ("name", "species", "instruments"),
    [
        ("PXD004613", {"Homo sapiens"}, {"Q Exactive"}),
        ("PXD006401", {"homo sapiens", "mus musculus"}, {"Q Exactive Plus"}),
        ("PXD017618", {"Escherichia coli"}, {"Orbitrap Fusion Lumos", "Q Exactive Plus"}),
    ],
)
def test_public_sheets_with_several_names(shared_data, name, species, instruments):
    runs = read_sdrf(shared_data / "sdrf" / f"{name}.sdrf.tsv").runs
    assert {run.species for run in runs} == species
    assert {run.instrument for run in runs} == instruments


@given(
    delimiter=st.sampled_from("\t,;"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    pad=st.sampled_from(["", " ", "\xa0"]),
    above=st.sampled_from([[], [["Samples"], []], [["#file_format=SDRF"]]]),
    order=st.permutations(range(4)),
)
def test_every_way_of_saving_reads_alike(
    sheet, delimiter, quoting, ending, encoding, case, pad, above, order
):
    table = [[case(name) for name in COLUMNS], ROWS[0], [""] * 4, ROWS[1]]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending)
    writer.writerows(above + [[pad + row[i] + pad for i in order] + [""] for row in table])
    sdrf = sheet(text.getvalue().encode(encoding))
    assert summary(sdrf) == EXPECTED
    assert sdrf.runs[0].rows[0]["source name"] == ["Müller, 1"]


@pytest.mark.parametrize(
    ("cell", "instrument"),
    [
        ("nt = Q  Exactive ; ac = MS:1001911;", "Q Exactive"),
        ("Q Exactive;AC=MS:1001911", "Q Exactive"),
        ("AC=MS:1001911, NT=Q Exactive", "Q Exactive"),
        ('"""NT=Q Exactive"""', "Q Exactive"),
        ("AC=MS:1001911", "Q Exactive"),
        ("AC=MS:9999999", "MS:9999999"),
        ("Not Available", None),
        ("NT=not applicable;AC=not available", None),
        ("", None),
    ],
)
def test_instrument_cells(sheet, cell, instrument):
    assert sheet(f"{HEADER}s\t\t{cell}\ta.raw").runs[0].instrument == instrument


def test_a_run_of_several_organisms(sheet):
    organisms = ["Mus musculus", "homo sapiens", "Homo sapiens (human)", "not available"]
    (run,) = sheet(HEADER + "".join(f"s\t{name}\tLTQ\ta.raw\n" for name in organisms)).runs
    assert (run.species, run.instrument, len(run.rows)) == ("Homo sapiens; Mus musculus", "LTQ", 4)


@pytest.mark.parametrize(
    ("listed", "asked", "found"),
    [
        ("a.RAW", "A.mzML", True),
        ("a.d.zip", "a.mzML.gz", True),
        ("a.d/", "a.d.mzML", True),
        ("a.wiff", "a.mgf", True),
        ("D:\\data\\a.raw", "a", True),
        ("a_0.5ug.raw", "a_0.5ug", True),
        ("a.d.raw", "a.d", True),
        ("e\u0301.raw", "\xe9.mzML", True),
        ("a.1.raw", "a.2", False),
        ("a.raw", "a.1.mzML", False),
    ],
)
def test_finding_a_run(sheet, listed, asked, found):
    assert (sheet(f"{HEADER}s\t\t\t{listed}").find(asked) is not None) == found


def test_runs_that_differ_only_in_case_stay_apart(sheet):
    sdrf = sheet(f"{HEADER}s\tlower\t\ta.raw\ns\tupper\t\tA.raw")
    assert [sdrf.find(name).species for name in ("a.mzML", "A.mzML")] == ["lower", "upper"]


def test_a_stray_quote_and_a_repeated_header_lose_no_run(sheet):
    first, second = ("\t".join(row) + "\n" for row in ROWS)
    assert summary(sheet(f'{HEADER}"{first}{HEADER}{second}')) == EXPECTED


def test_a_line_break_in_a_cell_does_not_reach_a_name(sheet):
    assert sheet(f'{HEADER}s\t"Homo\nsapiens"\t\ta.raw').runs[0].species == "Homo sapiens"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", r"no column named comment\[data file\]"),
        ("source name\tassay name\ns\ta\n", r"no column named comment\[data file\]"),
        (HEADER, "lists no runs"),
        (f"{';'.join(COLUMNS)}\n{';'.join(ROWS[0])}", "line 2: 5 cells under 4 column names"),
        pytest.param("comment[data file],b\n" + "a" * 200_000, "field limit", id="huge cell"),
    ],
)
def test_refusals_name_the_file_and_the_cause(sheet, content, cause):
    with pytest.raises(InputError, match=rf"x\.sdrf\.tsv.*{cause}"):
        sheet(content)


PIECES = [*'\t\t\n\r",;=./\\ \x00\x85\u2028aß', "NT=", "AC=", ".raw", ".gz", "(x)", COLUMNS[3]]


@given(
    st.sampled_from("\t,;"), st.lists(st.sampled_from(PIECES), max_size=40), st.binary(max_size=3)
)
def test_any_sheet_is_refused_or_gives_clean_findable_runs(sheet, delimiter, pieces, tail):
    with suppress(InputError):
        sdrf = sheet((delimiter.join(COLUMNS[::-1]) + "\n" + "".join(pieces)).encode() + tail)
        for run in sdrf.runs:
            assert sdrf.find(run.file_name) is run
            for name in (run.file_name, run.species, run.instrument):
                assert name is None or name.splitlines() == [name.strip()]


def test_which_files_are_sheets():
    sheets = ["sdrf.tsv", "PXD1.SDRF.TSV", "sdrf_v2.csv", "a.sdrf", "a.sdrf.txt.gz"]
    others = ["a.tsv", "._a.sdrf.tsv", "~$a.sdrf.tsv", "a.sdrf.parquet", "sdrf/a.tsv"]
    assert [name for name in sheets + others if is_sdrf(Path(name))] == sheets
