import gzip

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peptidoform import parse
from spectrafuse_assets.formats.schemas import SPECTRA
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans import mgf

CLEAN = """BEGIN IONS
TITLE=Müller's run
PEPMASS=500.25 1200
CHARGE=2+
SCANS=7
RTINSECONDS=90.5
100.5 10
200.25 20.5
END IONS
"""


def rows(tmp_path, content, notes=None):
    path = tmp_path / "run.mgf"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return pa.Table.from_batches(mgf.read_spectra(path, notes), SPECTRA).to_pylist()


@pytest.mark.parametrize(
    ("name", "count", "profiles"), [("casanovo_sample", 128, 18), ("winnow_spectra", 100, 27)]
)
def test_public_files_read_as_pyteomics_reads_them(shared_data, name, count, profiles):
    from pyteomics.mgf import MGF

    path = shared_data / "mgf" / f"{name}.mgf"
    found = pa.Table.from_batches(mgf.read_spectra(path)).to_pylist()

    assert len({row["scan_id"] for row in found}) == count
    with MGF(str(path)) as reader:
        for row, scan, reference in zip(found, mgf.read_scans(path), reader, strict=True):
            stated = reference["params"]
            assert row["scan"] == int(stated["scans"].split(":")[-1])
            assert [row["charge"]] == stated["charge"]
            assert row["precursor_mz"] == stated["pepmass"][0]
            assert row["retention_time"] == stated["rtinseconds"]
            assert parse(row["peptidoform"]) == parse(stated["seq"])
            assert scan.mz.tolist() == reference["m/z array"].tolist()
            assert scan.intensity.tolist() == reference["intensity array"].tolist()
            if len(row["mz_array"]) < len(scan.mz):
                profiles -= 1
            else:
                assert row["mz_array"] == scan.mz.astype(np.float32).tolist()
                assert row["intensity_array"] == scan.intensity.astype(np.float32).tolist()
    assert profiles == 0


SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "lower case": CLEAN.lower(),
    "stray spaces": CLEAN.replace("\n", " \n\n  ").replace("=", " = "),
    "tabs": CLEAN.replace(".5 1", ".5\t1").replace("25 ", "25\t"),
    "comments": "# made by hand\n" + CLEAN.replace("100.5", "; peaks\n100.5"),
    "decimal commas": CLEAN.replace(".", ","),
    "fragment charges": CLEAN.replace(" 10\n", " 10 1+\n").replace("20.5", '20.5 "y2 m=1"'),
    "global charge": "COM=search\nCHARGE=2+\nPEPMASS=1\n" + CLEAN.replace("CHARGE=2+\n", ""),
    "global charge overruled": "CHARGE=2+ and 3+\n" + CLEAN,
    "charge in PEPMASS": CLEAN.replace("CHARGE=2+\n", "").replace("1200", "1200 2+"),
    "charge without sign": CLEAN.replace("2+", "2"),
    "sign first": CLEAN.replace("2+", "+2"),
    "ranges": CLEAN.replace("=7", "=7-9").replace("90.5", "90.5-92"),
    "minutes": CLEAN.replace("RTINSECONDS=90.5", f"RTINMINUTES={90.5 / 60}"),
    "scan in msconvert's title": CLEAN.replace(
        "SCANS=7", 'TITLE=a.1.1.2 File:"a", NativeID:"controllerType=0 controllerNumber=1 scan=7"'
    ),
    "scan in the TPP's title": CLEAN.replace("SCANS=7", "TITLE=run.1.00007.00007.2"),
    "scan in words": CLEAN.replace("SCANS=7", "TITLE=Spectrum 3 scans: 7"),
    "a list of times": CLEAN.replace("90.5", "90.5,91.1"),
    "a sign after the time": CLEAN.replace("90.5", "90.5+"),
    "Distiller's lists": CLEAN.replace("SCANS=7", "SCANS[0]=7\nSCANS[1]=9").replace(
        "DS=", "DS[0]="
    ),
    "SCAN": CLEAN.replace("SCANS", "SCAN"),
    "a second precursor": CLEAN.replace("SCANS", "PEPMASS=501.7 40 3+\nCHARGE=3+\nSCANS"),
    "an MS1 spectrum": CLEAN + CLEAN.replace("SCANS=7", "MSLEVEL=1"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_file_as_people_save_it_reads_as_a_clean_one(tmp_path, form):
    [row] = rows(tmp_path, SAVED_FORMS[form])
    assert (row["run"], row["scan"], row["scan_id"], row["charge"]) == ("run.mgf", 7, "scan:7", 2)
    assert (row["precursor_mz"], row["retention_time"]) == (500.25, pytest.approx(90.5))
    assert (row["mz_array"], row["intensity_array"]) == ([100.5, 200.25], [10, 20.5])


@pytest.mark.parametrize("charge", ["2+ and 3+", "2+,3+", "0", "0+", "", "NaN"])
def test_an_uncertain_charge_is_none(tmp_path, charge):
    assert rows(tmp_path, CLEAN.replace("2+", charge))[0]["charge"] is None


def test_possible_charges_are_kept(tmp_path):
    found = rows(tmp_path, CLEAN.replace("2+", "3+ and 4+") + CLEAN)
    assert [row["possible_charges"] for row in found] == [0b11000, None]


@pytest.mark.parametrize(
    ("old", "new", "column"), [("2+", "two", "charge"), ("90.5", "late", "retention_time")]
)
def test_an_odd_optional_value_is_left_out_with_a_warning(tmp_path, old, new, column):
    found = rows(tmp_path, CLEAN.replace(old, new) + CLEAN, notes := Notes())
    assert [row[column] is None for row in found] == [True, False]
    [warning] = notes.warnings
    assert warning.startswith("run.mgf: 1 of 2") and new in warning


def titled(*titles):
    return "".join(CLEAN.replace("SCANS=7", f"TITLE={title}") for title in titles)


@pytest.mark.parametrize(
    "title",
    [
        "{}.{scan}.{scan}.2",
        "C:\\data\\{}.00{scan}.00{scan}.2.dta",
        'x.1.1.2 File:"{}.raw", NativeID:"controllerType=0 controllerNumber=1 scan={scan}"',
        'File: "D:\\raw files\\{}.raw"; SpectrumID: "1"; scans: "{scan}"',
        "RawFile: {} Index: 3 scan={scan}",
        "mzspec:PXD000001:{}:scan:{scan}",
    ],
)
def test_each_spectrum_of_merged_runs_is_under_its_own_run_and_scan(tmp_path, title):
    places = [(run, scan) for run in ("a.1", "b") for scan in (5, 6)]
    found = rows(tmp_path, titled(*(title.format(run, scan=scan) for run, scan in places)))
    assert [(row["run"], row["scan_id"]) for row in found] == [(r, f"scan:{s}") for r, s in places]
    assert mgf.run_names(tmp_path / "run.mgf") == ["a.1", "b"]
    assert not mgf.is_annotated(tmp_path / "run.mgf")


@pytest.mark.parametrize("titles", [["a.5.5.2", "a.6.6.2"], ["no1.5.5.2", "no2.6.6.2"]])
def test_one_run_is_named_after_its_file(tmp_path, titles):
    assert {row["run"] for row in rows(tmp_path, titled(*titles))} == {"run.mgf"}


@pytest.mark.parametrize(
    ("line", "run", "scan_id", "peptidoform"),
    [
        ('TITLE=Locus:1.1.1.1234.2 File:"a.wiff"', "run.mgf", "nativeId:1,1,1234,2", None),
        ("seq = PEM+15.995K", "run.mgf", "index:0", "PEM[Oxidation]K"),
        ("SEQ=b-DEF", "run.mgf", "index:0", None),
        ("SEQ=*..*", "run.mgf", "index:0", None),
        ("TITLE=id=mzspec:P:a:scan:9,sequence=PEK/2", "a", "scan:9", "PEK"),
        ("TITLE=mzspec:P:a:index:9:PEM[UNIMOD:35]K/2", "a", "index:9", "PEM[Oxidation]K"),
        ("TITLE=mzspec:P:a:nativeId:1,1,9,2:charge2", "a", "nativeId:1,1,9,2", None),
    ],
)
def test_scans_and_peptides_in_titles_and_keys(tmp_path, line, run, scan_id, peptidoform):
    [row] = rows(tmp_path, CLEAN.replace("SCANS=7", line))
    assert (row["run"], row["scan_id"], row["peptidoform"]) == (run, scan_id, peptidoform)
    assert mgf.is_annotated(tmp_path / "run.mgf") == bool(peptidoform)


def test_other_levels_are_known_by_their_titles_and_counted(tmp_path):
    levels = ["FTMS + c NSI d Full ms3 895.9@cid35.00", "Cmpd 1, +MS3(730.4->512.3)", "Full ms [1]"]
    found = rows(tmp_path, titled(*levels, "Full ms2 895.9", "run_ms3.4.4.2"), notes := Notes())
    assert (len(found), notes.skipped_scans) == (2, 2)


@pytest.mark.parametrize(
    "line", ["CHARGE=2-", "IONMODE=Negative", "TITLE=FTMS - p ESI d Full ms2", "TITLE=1, -MS2(5.1)"]
)
def test_negative_mode(tmp_path, line):
    found = rows(tmp_path, CLEAN.replace("CHARGE=2+", line) + CLEAN)
    assert [row["reject"] for row in found] == ["negative mode", None]


def test_labels_are_the_titles_as_written(tmp_path):
    (path := tmp_path / "run.mgf").write_text(CLEAN + "BEGIN IONS\nEND IONS", encoding="utf-8")
    batch = next(mgf.read_spectra(path, labelled=True)).select(["position", "label"])
    assert batch.to_pydict() == {"position": [0, 1], "label": ["Müller's run", None]}


def test_poor_spectra_are_rows_too(tmp_path):
    [row] = rows(tmp_path, "BEGIN IONS\nEND IONS")
    assert (row["charge"], row["precursor_mz"], row["mz_array"]) == (None, None, [])


def test_missing_and_repeated_scans_go_by_position(tmp_path):
    joined = CLEAN + "\ufeff" + CLEAN + CLEAN.replace("SCANS=7\n", "")
    assert [row["scan_id"] for row in rows(tmp_path, joined)] == ["scan:7", "index:1", "index:2"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty or not MGF"),
        ("<html>404</html>", "not MGF"),
        (CLEAN + CLEAN[:-12], "truncated.*line 10"),
        (CLEAN + CLEAN[:7], "line 10: 'BEGIN I'"),
        (CLEAN[:-9] + CLEAN, "line 1 has no END IONS"),
        (CLEAN + CLEAN[11:], "line 1[5-7]"),
        (CLEAN.replace("100.5 10", "100.5"), "line 1: '100.5' is not an m/z"),
        (CLEAN.replace("100.5 10", "100,10"), "'100,10' is not an m/z"),
        (CLEAN.replace("500.25", "high"), "PEPMASS=high"),
    ],
)
def test_faults_name_the_file_and_the_line(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"run\.mgf.*{cause}"):
        rows(tmp_path, content)


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of a line"):
        rows(tmp_path, "x" * (2 << 20))
    monkeypatch.setattr(mgf, "MAX_PEAKS_PER_SPECTRUM", 2)
    assert len(rows(tmp_path, CLEAN * 2)) == 2
    with pytest.raises(InputError, match="limit of 2 peaks"):
        rows(tmp_path, CLEAN.replace("END", "300 1\nEND"))


@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.text("=+-.,e9 \n#٣²\0", max_size=4)), max_size=4
    )
)
def test_any_edit_gives_a_row_or_a_message(tmp_path_factory, edits):
    text = CLEAN
    for place, inserted in edits:
        text = text[:place] + inserted + text[place + 1 :]
    try:
        assert len(rows(tmp_path_factory.getbasetemp(), text)) == 1
    except InputError as error:
        assert "run.mgf" in str(error)
