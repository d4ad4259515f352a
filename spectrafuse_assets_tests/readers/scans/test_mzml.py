import base64
import contextlib
import gzip
import re
import socket
import tracemalloc
import zlib

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.schemas import SPECTRA
from spectrafuse_assets.readers.scans import mzml, xml_stream
from spectrafuse_assets_tests import pyteomics_reference
from spectrafuse_assets_tests.scan_file_writers import make_scans, term, write_mzml

# MS2 scans, those without a charge, and the instrument.
PUBLIC_FILES = {
    "replicates/20100609_Velos1_TaGe_SA_293_4_snip_11989-12231.mzML": (212, 0, None),
    "variety/FAIMS_test_data.mzML": (1, 0, None),
    "variety/MS3_TMT11_Mouse_snip.mzML": (37, 0, None),
    "variety/RawCentriodCidWithMsLevelInRefParamGroup.mzML": (51, 51, "Citius HRT"),
    "variety/SmallCalibratibleYeast_mixed_bits.mzml": (118, 0, None),
    "variety/emptyScan.mzML": (1, 0, "LTQ Orbitrap"),
    "variety/has_missing_charge_state_info.mzML": (2, 2, "Q Exactive"),
    "variety/noScanNumber.mzML": (1, 0, None),
    "variety/sciex_nativeid_metabolomics.mzML": (27, 27, "TripleTOF 6600"),
    "variety/three_test_scans.mzML.gz": (2, 0, "Q Exactive"),
    "variety/timstof_dda_pasef.mzML.gz": (101, 4, "Bruker Daltonics timsTOF series"),
    "variety/tiny.pwiz.1.1.mzML": (1, 0, "LCQ Deca"),
    "variety/zlib_numpress.mzML": (0, 0, None),
}
SCANS = list(make_scans(7))
MS2 = [scan for scan in SCANS if scan.level == 2]
MODEL = term("MS:1001911", "Q Exactive")
CHARGE = term("MS:1000041", "charge state", 2)


def rows(path):
    return pa.Table.from_batches(mzml.read_spectra(path), SPECTRA).to_pylist()


def edited(tmp_path, old, new, scans=SCANS[:2]):
    """`old` is text or a pattern."""
    path = write_mzml(tmp_path / "run.mzML", scans)
    pattern = old if isinstance(old, re.Pattern) else re.escape(old)
    text, count = re.subn(pattern, lambda _: new, path.read_text())
    assert count
    path.write_text(text)
    return path


def with_binary(tmp_path, data, scans=MS2[:1]):
    text = base64.b64encode(data).decode()
    return edited(tmp_path, re.compile("<binary>[^<]*"), f"<binary>{text}", scans)


@pytest.mark.parametrize("name", PUBLIC_FILES)
def test_public_files_read_as_pyteomics_reads_them(shared_data, name):
    path = shared_data / "mzml" / name
    expected = [each for each in pyteomics_reference.read_mzml(path) if each["level"] == 2]
    found = rows(path)

    without_charge = sum(row["charge"] is None for row in found)
    assert (len(found), without_charge, mzml.instrument_name(path)) == PUBLIC_FILES[name]
    assert len({row["scan_id"] for row in found}) == len(found)
    for row, reference in zip(found, expected, strict=True):
        assert row["run"] == path.name.removesuffix(".gz")
        assert row["charge"] == reference["charge"]
        assert row["precursor_mz"] == reference["precursor_mz"]
        assert row["retention_time"] == reference["seconds"]
        if "timstof" in name:
            assert sum(row["intensity_array"]) == pytest.approx(reference["intensity"].sum())
            assert np.all(np.diff(np.log(row["mz_array"])) > 19e-6)
        elif not reference["profile"]:
            assert row["mz_array"] == reference["mz"].astype(np.float32).tolist()
            assert row["intensity_array"] == reference["intensity"].tolist()


def test_an_obsolete_version_is_named(shared_data):
    with pytest.raises(InputError, match=r"psi_1min\.mzML is mzML 0\.99\.1"):
        mzml.instrument_name(shared_data / "mzml/variety/psi_1min.mzML")


@pytest.mark.parametrize(
    ("name", "options", "mz_error", "intensity_error"),
    [
        ("a.mzML.gz", {"minutes": False}, 1e-7, 0),
        ("a.mzML", {"mz": ("<f4", "none"), "intensity": ("<f8", "none")}, 1e-7, 0),
        ("a.mzML", {"mz": ("<f8", "linear"), "intensity": ("<f8", "slof")}, 1e-7, 2e-4),
        ("a.mzML", {"mz": ("<f8", "shuffled+zstd"), "intensity": ("<f4", "zstd")}, 1e-7, 0),
        ("a.mzML", {"mz": ("<f8", "linear+zstd"), "intensity": ("<f4", "dict+zstd")}, 1e-7, 0),
        ("a.mzML", {"mz": ("<f8", "linear+zlib"), "intensity": ("<f8", "pic")}, 1e-7, 1e-2),
    ],
)
def test_every_encoding_gives_the_same_rows(tmp_path, name, options, mz_error, intensity_error):
    found = rows(write_mzml(tmp_path / name, SCANS, **options))

    for row, scan in zip(found, MS2, strict=True):
        assert (row["run"], row["scan_id"]) == ("a.mzML", f"scan:{scan.number}")
        assert (row["charge"], row["precursor_mz"]) == (scan.charge, scan.precursor_mz)
        assert row["retention_time"] == pytest.approx(scan.seconds)
        np.testing.assert_allclose(row["mz_array"], scan.mz, rtol=mz_error)
        np.testing.assert_allclose(row["intensity_array"], scan.intensity, rtol=intensity_error)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_the_declared_encoding_and_crlf_are_read(tmp_path, encoding):
    path = write_mzml(tmp_path / "run.mzML", SCANS)
    expected = rows(path)
    text = (
        path.read_text().replace("utf-8", encoding.removesuffix("-sig")).replace("simulated", "µ")
    )
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert rows(path) == expected


@pytest.mark.parametrize(
    ("native_id", "expected"),
    [
        ("function=2 process=0 scan={}", ["nativeId:2,0,2", "nativeId:2,0,3"]),
        ("scan=7", ["scan:7", "index:2"]),
        ("a name", ["index:1", "index:2"]),
    ],
)
def test_scan_ids_are_unique(tmp_path, native_id, expected):
    path = write_mzml(tmp_path / "run.mzML", SCANS[:3], native_id=native_id)
    assert [row["scan_id"] for row in rows(path)] == expected


def possible(*charges):
    return "".join(term("MS:1000633", "possible charge state", charge) for charge in charges)


@pytest.mark.parametrize(
    ("written", "charge"),
    [
        (CHARGE.replace('"2"', '"0"'), None),
        (CHARGE.replace('"2"', '"3.0"'), 3),
        (possible(3), 3),
        (possible(2, 3), None),
    ],
)
def test_charges(tmp_path, written, charge):
    assert rows(edited(tmp_path, CHARGE, written))[0]["charge"] == charge


def test_the_isolation_target_stands_in_for_a_selected_ion_of_zero(tmp_path):
    path = edited(tmp_path, f'"{MS2[0].precursor_mz}"', '"0"')
    assert rows(path)[0]["precursor_mz"] == round(MS2[0].precursor_mz, 2)


@pytest.mark.parametrize(
    ("written", "name"),
    [
        (term("MS:1001911", "Q-Exactive"), "Q Exactive"),
        (term("MS:1009999", "Orbitrap Future"), "Orbitrap Future"),
        (term("MS:1000300", "reflectron") + MODEL, "Q Exactive"),
        (term("MS:1000483", "Thermo Fisher Scientific instrument model"), None),
        (term("MS:1000031", "instrument model", "TSQ Altis"), "TSQ Altis"),
        ('<userParam name="instrument model" value="maXis II"/>', "maXis II"),
    ],
)
def test_instrument_names_need_no_network(tmp_path, monkeypatch, written, name):
    attempts = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **_: attempts.append(args) or [])
    if name == "Orbitrap Future":
        mzml.vocabulary.cache_clear()
    path = edited(tmp_path, MODEL, written)

    assert mzml.instrument_name(path) == name
    assert len(rows(path)) == 1
    assert not attempts


def test_peaks_of_other_levels_are_not_decoded(tmp_path):
    path = write_mzml(tmp_path / "run.mzML", SCANS)
    path.write_text(re.sub("<binary>[^<]*", "<binary>AAAA", path.read_text(), count=1))

    assert len(rows(path)) == len(MS2)
    with pytest.raises(InputError, match=r"scan=1'.*zlib"):
        list(mzml.read_scans(path))


@pytest.mark.parametrize("name", ["cut.mzML", "cut.mzML.gz"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_fails_by_name(tmp_path, name, kept):
    path = write_mzml(tmp_path / name, SCANS)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"{name} is (truncated|empty)"):
        rows(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("BEGIN IONS\n", "not mzML"),
        ("<html><p>404</p></html>", "starts with <html>"),
        ("<indexedmzML/>", "no <mzML>"),
    ],
)
def test_other_content_is_refused(tmp_path, content, cause):
    (path := tmp_path / "run.mzML").write_text(content)
    with pytest.raises(InputError, match=cause):
        mzml.instrument_name(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("entity", ['"Q Exactive"', 'SYSTEM "model.txt"'])
def test_entities_are_not_expanded(tmp_path, entity, encoding):
    (tmp_path / "model.txt").write_text("Q Exactive")
    path = edited(tmp_path, "<mzML ", f"<!DOCTYPE mzML [<!ENTITY model {entity}>]><mzML ")
    text = path.read_text().replace(MODEL, "&model;").replace("utf-8", encoding)
    path.write_text(text, encoding=encoding)
    for read in (rows, mzml.instrument_name):
        with pytest.raises(InputError, match="DOCTYPE"):
            read(path)


def test_an_array_past_the_limit_is_refused_in_little_memory(tmp_path):
    packer = zlib.compressobj(1)
    path = with_binary(tmp_path, b"".join(packer.compress(bytes(1 << 20)) for _ in range(100)))
    rows(write_mzml(tmp_path / "loads_the_libraries.mzML", SCANS))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than 1,000,000 peaks"):
            rows(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_the_peak_limit_is_exact(tmp_path):
    scan = next(make_scans(1, ms1_peaks=0))
    scan.level, scan.precursor_mz = 2, 500
    for extra in (0, 1):
        scan.mz = scan.intensity = np.ones(1_000_000 + extra)
        # Plain and 64-bit, this is also past libxml2's usual limit on a text.
        path = write_mzml(tmp_path / "run.mzML", [scan], mz=("<f8", "none"))
        with pytest.raises(InputError, match="limit") if extra else contextlib.nullcontext():
            assert next(mzml.read_spectra(path))["mz_array"].value_lengths().to_pylist() == [10**6]


@pytest.mark.parametrize(("limit", "filler"), [("MAX_XML_TAGS", "<a/>"), ("MAX_XML_BYTES", "text")])
def test_an_endless_spectrum_is_refused(tmp_path, monkeypatch, limit, filler):
    monkeypatch.setattr(xml_stream, limit, 100_000)
    assert len(rows(write_mzml(tmp_path / "long.mzML", make_scans(100)))) == 80
    path = edited(tmp_path, CHARGE, filler * 200_000)
    path.write_bytes(gzip.compress(path.read_bytes()))
    with pytest.raises(InputError, match="in which no spectrum ends"):
        rows(path)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"not zlib", "damaged"),
        (zlib.compress(bytes(80))[:-3], "cut short"),
        (zlib.compress(bytes(9)), "middle of a value"),
    ],
)
def test_damaged_peaks_name_the_spectrum(tmp_path, data, cause):
    with pytest.raises(InputError, match=rf"run\.mzML: spectrum '.*scan=2'.*{cause}"):
        rows(with_binary(tmp_path, data))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"not zstd", "damaged"),
        (pa.compress(bytes(range(80)), "zstd", asbytes=True)[:-3], "damaged"),
        (pa.compress(bytes(80), "zstd", asbytes=True), "dictionary of values is damaged"),
        (pa.compress(bytes(9_000_000), "zstd", asbytes=True), "more than 1,000,000 peaks"),
    ],
    ids=["other data", "cut short", "no dictionary", "too large"],
)
def test_damaged_zstd_names_the_spectrum(tmp_path, data, cause):
    path = with_binary(tmp_path, data)
    path.write_text(path.read_text().replace("MS:1000574", "MS:1003782"))
    with pytest.raises(InputError, match=rf"run\.mzML: spectrum '.*scan=2'.*{cause}"):
        rows(path)


OFFSETS = re.compile(r'(?s)<cvParam[^>]*MS:1000828.*?upper offset"[^>]*>')


def offsets(lower, upper):
    return term("MS:1000828", "lower", lower) + term("MS:1000829", "upper", upper)


@pytest.mark.parametrize(
    ("old", "new", "reject"),
    [
        ("MS:1000130", "MS:1000129", "negative mode"),
        (OFFSETS, offsets(12.5, 12.5), "DIA scan"),
        (OFFSETS, term("MS:1003159", "no isolation"), "DIA scan"),
        (OFFSETS, offsets(2.5, 2.5), None),
        (OFFSETS, offsets(MS2[0].precursor_mz - 1, MS2[0].precursor_mz + 1), None),
        (OFFSETS, offsets("wide", ""), None),
    ],
)
def test_scans_that_may_not_enter_are_marked(tmp_path, old, new, reject):
    assert [row["reject"] for row in rows(edited(tmp_path, old, new))] == [reject]


def test_an_unknown_compression_is_named(tmp_path):
    path = edited(
        tmp_path,
        term("MS:1000574", "zlib compression"),
        term("MS:1003826", "coordinate grid encoding"),
    )
    with pytest.raises(InputError, match="coordinate grid encoding"):
        rows(path)


@given(st.data())
def test_any_attribute_value_gives_rows_or_a_message(tmp_path_factory, data):
    path = write_mzml(tmp_path_factory.getbasetemp() / "fuzzed.mzML", SCANS[:2])
    parts = path.read_text().split('"')
    odd = st.sampled_from(["", "-1", "nan", "inf", "1e999", "9" * 30, "x", "MS:1002312", "٣"])
    for place in data.draw(st.lists(st.sampled_from(range(1, len(parts), 2)), max_size=30)):
        parts[place] = data.draw(odd)
    path.write_text('"'.join(parts))
    try:
        mzml.instrument_name(path)
        assert len(rows(path)) <= 2
    except InputError as error:
        assert "fuzzed.mzML" in str(error)
