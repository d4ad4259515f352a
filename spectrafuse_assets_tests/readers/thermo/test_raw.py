"""RAW files against their conversions by the vendor's library."""

import json
import shlex
import shutil
import sys

import numpy as np
import pyarrow as pa
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans import mzml
from spectrafuse_assets.readers.thermo import raw

SIGNATURE = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


@pytest.fixture(autouse=True)
def programs(tmp_path, monkeypatch):
    """The only folder on PATH."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(folder))
    return folder


def rows(reader, path, notes=None):
    return pa.Table.from_batches(reader.read_spectra(path, notes)).to_pylist()


def assert_same_scan(row, expected):
    for name in ("scan", "scan_id", "charge", "reject"):
        assert row[name] == expected[name]
    assert row["retention_time"] == pytest.approx(expected["retention_time"])
    np.testing.assert_allclose(row["mz_array"], expected["mz_array"], rtol=1e-7)
    np.testing.assert_allclose(row["intensity_array"], expected["intensity_array"], rtol=1e-6)


def test_a_file_reads_as_its_conversion(shared_data):
    path, notes = shared_data / "thermo/really_small.raw", Notes()
    found, expected = rows(raw, path, notes), rows(mzml, path.with_suffix(".mzml.gz"))
    assert len(found) == len(expected) == 34 and notes == Notes()
    for row, converted in zip(found, expected, strict=True):
        assert_same_scan(row, converted)
        assert row["precursor_mz"] == pytest.approx(converted["precursor_mz"], rel=1e-7)
    assert raw.instrument_name(path) == "Orbitrap Fusion"


def test_misread_events_give_the_true_precursor_or_none(shared_data):
    path, notes = shared_data / "thermo/sliced_ethcd.raw", Notes()
    found, expected = rows(raw, path, notes), rows(mzml, path.with_suffix(".mzML"))
    for row, converted in zip(found, expected, strict=True):
        assert_same_scan(row, converted)
    # The last scan was triggered by another MS2 scan, so it could have been an MS3 scan.
    precursors = [pytest.approx(row["precursor_mz"], rel=1e-7) for row in expected[:4]]
    assert [row["precursor_mz"] for row in found] == [*precursors, None]
    (warning,) = notes.warnings
    assert "sliced_ethcd.raw" in warning and "4 MS2 scans" in warning and "1 more" in warning


class Simulated:
    """What the library shows of a file: a filter, a stated m/z and a trailer for each scan."""

    def __init__(self, *scans):
        self.scans = scans

    def scan_table(self):
        texts = [text for text, _, _ in self.scans]
        return {
            "scan_number": list(range(1, len(texts) + 1)),
            "filter_string": texts,
            "ms_level": [int(text.split(" ms")[1][0].strip() or 1) for text in texts],
            "polarity": [text.split()[1] for text in texts],
            "precursor_mz": [stated for _, stated, _ in self.scans],
            "retention_time": [1.0] * len(texts),
            "master_scan_number": [None] * len(texts),
        }

    def scan_parameters(self, number):
        return self.scans[number - 1][2]

    def peaks(self, number):
        return np.array([200.0]), np.array([1.0])


def trailer(mz, width=1.6, **more):
    values = {"Monoisotopic M/Z:": mz, "Charge State:": 2, "MS2 Isolation Width:": width}
    return values | {"Dependency Type:": 1} | more


SURVEY = ("FTMS + p NSI Full ms [350-2000]", None, {"MS2 Isolation Width:": -1.0})
MISREAD = "ITMS - c EI Full ms [100-2000]"


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    def simulate(*scans):
        monkeypatch.setattr("opentfraw.RawFile", lambda path: Simulated(*scans))
        (path := tmp_path / "run.raw").write_bytes(SIGNATURE)
        return path

    return simulate


def test_only_a_precursor_that_the_file_states_is_taken(simulate):
    ms2 = "FTMS + c NSI d Full ms2 652.9000@hcd30.00 [100-2000]"
    notes = Notes()
    path = simulate(
        SURVEY,
        (ms2, 652.4, trailer(652.4)),
        (ms2, 0.5, trailer(0.5)),
        (ms2, 652.90003, trailer(0.0)),
        (ms2, 900.0, trailer(900.0)),
        ("FTMS + c NSI d Full ms3 652.9000@cid30.00 400.0000@hcd55.00", 652.4, trailer(652.4)),
        (MISREAD, None, trailer(700.5, **{"Master Scan Number:": 1})),
        (MISREAD, None, trailer(700.5, **{"SPS Masses:": "301.2,415.3,  "})),
        (MISREAD, None, trailer(0.0)),
        (MISREAD, None, SURVEY[2]),
        (ms2, 652.9, trailer(0.0)),
    )
    found = {row["scan"]: row["precursor_mz"] for row in rows(raw, path, notes)}
    assert found == {2: 652.4, 3: 652.9, 4: 652.90003, 5: 652.9, 7: 700.5, 9: None, 11: None}
    assert notes.skipped_scans == 2


def test_dia_and_negative_scans_are_rejected(simulate):
    wide = {"MS2 Isolation Width:": 25.0, "Charge State:": 2}
    windows = [
        (f"FTMS + c NSI Full ms2 {mz}.5000@hcd30.00 [100-2000]", mz + 0.5, wide)
        for mz in range(412, 1000, 25)
    ]
    negative = ("FTMS - c NSI d Full ms2 652.9000@hcd30.00 [100-2000]", 652.4, trailer(652.4))
    found = rows(raw, simulate(*[SURVEY, *windows] * 3, negative))
    assert [row["reject"] for row in found] == ["DIA scan"] * 72 + ["negative mode"]


def test_a_file_without_one_sound_event_is_refused(simulate):
    with pytest.raises(InputError, match=r"run\.raw.*polarity.*ThermoRawFileParser"):
        rows(raw, simulate((MISREAD, None, trailer(700.5))))


@pytest.mark.parametrize("size", [20, 50_000, 900_000, -100])
def test_a_cut_file_is_refused(shared_data, tmp_path, size):
    whole = (shared_data / "thermo/really_small.raw").read_bytes()
    (path := tmp_path / "cut.raw").write_bytes(whole[:size])
    with pytest.raises(InputError, match=r"cut\.raw is cut short"):
        rows(raw, path)


def test_other_files_and_a_missing_reader_are_explained(tmp_path, monkeypatch):
    (waters := tmp_path / "waters.raw").mkdir()
    (photo := tmp_path / "photo.raw").write_bytes(b"II*\0")
    for path in (waters, photo):
        with pytest.raises(InputError, match=f"{path.name} is not a Thermo RAW file"):
            raw.instrument_name(path)
    (path := tmp_path / "run.raw").write_bytes(SIGNATURE)
    monkeypatch.setitem(sys.modules, "opentfraw", None)
    with pytest.raises(InputError, match=r"run\.raw.*\.\[thermo\].*ThermoRawFileParser on PATH"):
        rows(raw, path)


def install_converter(programs, conversion, ending):
    """Takes its options as ThermoRawFileParser does, and splits them as a careless wrapper."""
    terms = [{"accession": "MS:1000494", "cvLabel": "MS", "value": "Orbitrap Fusion"}]
    script = programs / "ThermoRawFileParser"
    script.write_text(f"""#!/bin/sh
        for option in $@; do case $option in
            -i=*.raw) test -s "${{option#-i=}}" || exit 1;;
            -b=*.mzML) {shutil.which("cp", path="/bin:/usr/bin")} {shlex.quote(str(conversion))} \\
                "${{option#-b=}}";;
            -c=*) echo '{json.dumps({"InstrumentProperties": terms})}' > "${{option#-c=}}";;
            -f=[14]|-m=0|-o=*) ;;
            *) exit 1;;
        esac; done
        {ending}""")
    script.chmod(0o755)


def test_the_converter_goes_first(shared_data, programs, tmp_path):
    conversion = shared_data / "thermo/sliced_ethcd.mzML"
    path = shutil.copy(conversion.with_suffix(".raw"), tmp_path / "my $run; 1.RAW")
    install_converter(programs, conversion, "exit 0")
    assert rows(raw, path) == [row | {"run": path.name} for row in rows(mzml, conversion)]
    assert raw.instrument_name(path) == "Orbitrap Fusion"

    # It goes on after a scan that it cannot read, and counts those in its exit code.
    install_converter(programs, conversion, "echo 'ERROR Scan #3 cannot be processed'; exit 1")
    with pytest.raises(InputError, match=r"1\.RAW: .* could not read it .*Scan #3"):
        rows(raw, path)
