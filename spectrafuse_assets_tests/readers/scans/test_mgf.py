import gzip

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.schemas import SPECTRA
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


def rows(tmp_path, content):
    path = tmp_path / "run.mgf"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return pa.Table.from_batches(mgf.read_spectra(path), SPECTRA).to_pylist()


@pytest.mark.parametrize(("name", "count"), [("casanovo_sample", 128), ("winnow_spectra", 100)])
def test_public_files_read_as_pyteomics_reads_them(shared_data, name, count):
    from pyteomics.mgf import MGF

    path = shared_data / "mgf" / f"{name}.mgf"
    found = pa.Table.from_batches(mgf.read_spectra(path)).to_pylist()

    assert len({row["scan_id"] for row in found}) == count
    with MGF(str(path)) as reader:
        for row, reference in zip(found, reader, strict=True):
            stated = reference["params"]
            assert row["scan"] == int(stated["scans"].split(":")[-1])
            assert [row["charge"]] == stated["charge"]
            assert row["precursor_mz"] == stated["pepmass"][0]
            assert row["retention_time"] == stated["rtinseconds"]
            assert row["peptidoform"] is None
            assert row["mz_array"] == reference["m/z array"].astype(np.float32).tolist()
            assert row["intensity_array"] == reference["intensity array"].astype("f4").tolist()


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
        (CLEAN.replace("2+", "two"), "CHARGE=two"),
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
