import numpy as np
import pyarrow as pa
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.scans import mzxml
from spectrafuse_assets.readers.scans.xml_stream import quiet_import
from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzxml

SCANS = list(make_scans(12))


@pytest.mark.parametrize(
    "options", [{}, {"nested": True}, {"precision": 32, "compression": "none"}], ids=str
)
def test_scans_read_as_pyteomics_reads_them(tmp_path, options):
    with quiet_import():
        from pyteomics.mzxml import MzXML
    path = write_mzxml(tmp_path / "run.mzXML", SCANS, **options)
    with MzXML(str(path), use_index=False) as reader:
        expected = sorted(reader, key=lambda scan: int(scan["num"]))

    for scan, reference, written in zip(mzxml.read_scans(path), expected, SCANS, strict=True):
        precursor = reference.get("precursorMz", [{}])[0]
        assert (scan.native_id, scan.level) == (f"scan={reference['num']}", reference["msLevel"])
        assert scan.retention_time == pytest.approx(60 * reference["retentionTime"])
        assert scan.precursor_mz == precursor.get("precursorMz")
        assert scan.charge == precursor.get("precursorCharge")
        assert scan.parent_id == (written.parent and f"scan={written.parent}")
        np.testing.assert_array_equal(scan.mz, reference["m/z array"])
        np.testing.assert_array_equal(scan.intensity, reference["intensity array"])
    table = pa.Table.from_batches(mzxml.read_spectra(path))
    assert table["scan"].to_pylist() == [scan.number for scan in SCANS if scan.level == 2]
    assert mzxml.instrument_name(path) == "Q Exactive"


@pytest.mark.parametrize(
    ("written", "seconds"), [("PT1M30.5S", 90.5), ("PT1H", 3600), ("PT2E1S", 20)]
)
def test_durations(tmp_path, written, seconds):
    path = write_mzxml(tmp_path / "run.mzXML", SCANS[:1])
    path.write_text(path.read_text().replace("PT0.25S", written))
    assert next(mzxml.read_scans(path)).retention_time == seconds


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</msRun></mzXML>", "", "truncated"),
        ("<mzXML ", '<!DOCTYPE mzXML [<!ENTITY a "b">]><mzXML ', "DOCTYPE"),
        ('precision="64"', 'precision="16"', "scan '2'.*precision 16"),
    ],
)
def test_faults_are_named(tmp_path, old, new, cause):
    path = write_mzxml(tmp_path / "run.mzXML", SCANS)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"run\.mzXML.*{cause}"):
        list(mzxml.read_spectra(path))


@pytest.mark.parametrize(
    ("old", "new", "column", "value"),
    [
        ("PT0.5S", "soon", "retention_time", None),
        ('msLevel="2"', 'msLevel=""', "scan", 2),
        ('msLevel="1"', "", "scan", 2),
        ('msLevel="2"', 'msLevel="2" polarity="-"', "reject", "negative mode"),
        ("<precursorMz", '<precursorMz windowWideness="25"', "reject", "DIA scan"),
        ('precursorCharge="2"', 'possibleCharges="3,4"', "possible_charges", 0b11000),
    ],
)
def test_odd_and_telling_attributes(tmp_path, old, new, column, value):
    path = write_mzxml(tmp_path / "run.mzXML", SCANS[:2])
    path.write_text(path.read_text().replace(old, new))
    assert next(mzxml.read_spectra(path))[column].to_pylist() == [value]
