import gzip
import hashlib
import json
import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

from spectrafuse_assets_tests import pyteomics_reference
from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml, write_mzxml
from spectrafuse_assets_tests.spectr.running import Client, listed, numbers_xml, request_xml

SCANS = list(make_scans(50))
PUBLIC_FILES = [
    "replicates/20100609_Velos1_TaGe_SA_293_4_snip_11989-12231.mzML",
    "variety/MS3_TMT11_Mouse_snip.mzML",
    "variety/RawCentriodCidWithMsLevelInRefParamGroup.mzML",
    "variety/emptyScan.mzML",
    "variety/sciex_nativeid_metabolomics.mzML",
    "variety/three_test_scans.mzML.gz",
    "variety/tiny.pwiz.1.1.mzML",
    "variety/zlib_numpress.mzML",
]
BY_NUMBER = "/query/getScanDataFromScanNumbers_XML"
BY_TIME = "ScansDataFromRetentionTimeRange"


class Uploaded(NamedTuple):
    key: str
    reference: dict  # pyteomics' spectra by scan number


@pytest.fixture(scope="module", params=PUBLIC_FILES)
def public(request, server, shared_data):
    path = shared_data / "mzml" / request.param
    key = server.upload(path)
    assert key == hashlib.sha384(path.read_bytes()).hexdigest()
    spectra = pyteomics_reference.read_mzml(path)
    # A Sciex ID starts with `sample=1`.
    numbers = [int(each["id"].partition("scan=")[2] or 1) for each in spectra]
    if len(set(numbers)) < len(numbers):
        numbers = range(1, len(spectra) + 1)
    return Uploaded(key, dict(sorted(zip(numbers, spectra, strict=True))))


def numbers_in(reply):
    return [int(each.get("scanNumber")) for each in reply.iter() if each.get("scanNumber")]


def peaks_of(scan):
    peaks = [(float(each.get("mz")), float(each.get("intensity"))) for each in scan.iter("peak")]
    mz, intensity = np.array(peaks).reshape(-1, 2).T
    return mz, intensity.astype(np.float32)


def optional(kind, text):
    return None if text is None else kind(text)


def test_scan_numbers_equal_pyteomics(server, public):
    second = [number for number, each in public.reference.items() if each["level"] == 2]
    include = listed("scanLevelsToInclude", "scanLevelToInclude", [2])
    exclude = listed("scanLevelsToExclude", "scanLevelToExclude", [2])

    assert server.scan_numbers(public.key) == list(public.reference)
    assert server.scan_numbers(public.key, include) == second
    assert server.scan_numbers(public.key, exclude) == sorted({*public.reference} - {*second})


def test_scan_data_equals_pyteomics(server, public):
    numbers = list(public.reference)
    number_of = {each["id"]: number for number, each in public.reference.items()}
    scans = [
        scan
        for start in range(0, len(numbers), 20)
        for scan in server.scans(public.key, numbers[start : start + 20]).iter("scan")
    ]
    for scan, (number, expected) in zip(scans, public.reference.items(), strict=True):
        assert (int(scan.get("scanNumber")), int(scan.get("level"))) == (number, expected["level"])
        assert optional(float, scan.get("retentionTime")) == expected["seconds"]
        assert scan.get("isCentroid") == ("0" if expected["profile"] else "1")
        mz, intensity = peaks_of(scan)
        np.testing.assert_array_equal(mz, expected["mz"])
        np.testing.assert_array_equal(intensity, expected["intensity"])
        if expected["level"] > 1:
            assert int(scan.get("precursorCharge")) == (expected["charge"] or 0)
            assert optional(float, scan.get("precursor_M_Over_Z")) == expected["precursor_mz"]
            assert scan.get("precursorMOverZ") == scan.get("precursor_M_Over_Z")
            if expected["parent_id"]:
                parent = optional(int, scan.get("parentScanNumber"))
                assert parent == number_of.get(expected["parent_id"], -1)


def test_times_equal_pyteomics(server, public):
    parts = server.query("ScanRetentionTimes", public.key).iter("scanPart")
    found = [
        (
            int(each.get("scanNumber")),
            int(each.get("level")),
            optional(float, each.get("retentionTime")),
        )
        for each in parts
    ]
    assert found == [
        (number, each["level"], each["seconds"]) for number, each in public.reference.items()
    ]

    times = sorted(seconds for _, _, seconds in found if seconds is not None)[-5:]
    # As a client that holds them in single precision sends them back.
    window = {"retentionTimeStart": np.float32(times[0]), "retentionTimeEnd": np.float32(times[-1])}
    inside = [number for number, _, seconds in found if seconds in times]
    reply = server.query("ScanNumbersFromRetentionTimeRange", public.key, **window)
    assert [int(each.text) for each in reply.iter("scanNumber")] == inside
    for scan, number in zip(
        server.query(BY_TIME, public.key, **window).iter("scan"), inside, strict=True
    ):
        np.testing.assert_array_equal(peaks_of(scan)[0], public.reference[number]["mz"])


def test_the_summary_equals_pyteomics(server, public):
    counts, currents = Counter(), Counter()
    for each in public.reference.values():
        counts[each["level"]] += 1
        currents[each["level"]] += math.fsum(each["intensity"].tolist())

    levels = server.query("SummaryDataPerScanLevel", public.key).find("scanSummaryPerScanLevelList")

    assert [int(each.get("scanLevel")) for each in levels] == sorted(counts)
    for each, level in zip(levels, sorted(counts), strict=True):
        assert int(each.get("numberOfScans")) == counts[level]
        assert float(each.get("totalIonCurrent")) == pytest.approx(currents[level], rel=1e-12)


def test_binned_ms1_intensity_equals_pyteomics(server, public):
    expected = Counter()
    for each in public.reference.values():
        if each["level"] == 1 and each["seconds"] is not None:
            for mz, intensity in zip(each["mz"].tolist(), each["intensity"].tolist(), strict=True):
                expected[int(each["seconds"]), int(mz)] += intensity

    reply = json.loads(gzip.decompress(server.ms1_bins(public.key, mzBinSize=1).content))

    rows = reply["ms1_IntensitiesBinnedSummedMap"].items()
    found = {(int(second), int(mz)): total for second, row in rows for mz, total in row.items()}
    assert found == pytest.approx(dict(expected), rel=1e-12)
    summary = reply["summaryData"]
    assert summary["binnedSummedIntensityCount"] == len(expected)
    seconds, mzs = zip(*expected or [(0, 0)], strict=True)
    assert (summary["rtBinMinInSeconds"], summary["rtBinMaxInSeconds"]) == (
        min(seconds),
        max(seconds),
    )
    assert (summary["mzBinMinInMZ"], summary["mzMaxPossibleValueInMZ"]) == (min(mzs), max(mzs) + 1)
    assert summary["intensityBinnedMax"] == max(found.values(), default=0)


def test_mzxml_answers_as_the_same_scans_in_mzml(server, simulated_key, tmp_path):
    key = server.upload(write_mzxml(tmp_path / "a.mzXML", SCANS, nested=True))
    for ours, theirs in zip(
        *(server.scans(each, range(1, 21)).iter() for each in (key, simulated_key)), strict=True
    ):
        found, expected = (
            {name: float(value) for name, value in each.items()} for each in (ours, theirs)
        )
        assert found == pytest.approx(expected, rel=1e-14)


def test_parent_scans(server, tmp_path):
    scans = list(make_scans(4))
    scans[2].level, scans[2].parent = 3, None  # the latest scan of the level above
    scans[3].parent = 4  # itself
    key = server.upload(write_mzml(tmp_path / "a.mzML", scans))

    def family(numbers, parents):
        return numbers_in(server.scans(key, numbers, includeParentScans=parents))

    assert family([3], "no") == [3]
    assert family([3], "immediate_parent") == [3, 2]
    assert family([3, 2, 4], "all_parents") == [3, 2, 1, 4]


def test_cutoffs_and_ranges_select_peaks(server, simulated_key):
    mz = SCANS[1].mz
    cut = server.scans(simulated_key, [2], mzLowCutoff=mz[3], mzHighCutoff=mz[9])
    ranges = "".join(
        f'<m_Over_Z_Range_Filter mzLowCutoff="{low}" mzHighCutoff="{high}"/>'
        for low, high in [mz[:2], mz[5:7]]
    )
    filtered = server.query(
        "ScanDataFromScanNumbers",
        simulated_key,
        numbers_xml([2]) + f"<m_Over_Z_Range_Filters>{ranges}</m_Over_Z_Range_Filters>",
        returnScanPeakWithMaxIntensityIgnoringSanPeakFilters="true",
    )

    np.testing.assert_array_equal(peaks_of(cut)[0], mz[3:10])
    np.testing.assert_array_equal(peaks_of(filtered)[0], mz[[0, 1, 5, 6]])
    base_peak = filtered.find(".//peak_WithMaxIntensityInAllOfScan")
    assert float(base_peak.get("mz")) == mz[SCANS[1].intensity.argmax()]


def test_a_time_range_by_level_in_the_manuals_spelling(server, simulated_key):
    window = {"retentionTimeStart": 0, "retentionTimeEnd": 3, "scanLevel": 1, "mzLowCutoff": ""}
    body = request_xml(
        "get_ScanNumbersFromRetentionTimeRange", scanFileAPIKey=simulated_key, **window
    )
    reply = server.post(f"/query/get{BY_TIME}_XML", content=body)

    assert reply.text.count("<scan ") == 3
    assert numbers_in(server.query(BY_TIME, simulated_key, **window)) == [1, 6, 11]
    window |= {"mzLowCutoff": 5000, "excludeScansWithoutPeaks": "yes"}
    assert numbers_in(server.query(BY_TIME, simulated_key, **window)) == []


def test_unknown_scan_numbers_are_left_out(server, simulated_key):
    numbers = [7, 999, -1, 10**15, 3, 7]
    assert numbers_in(server.scans(simulated_key, numbers)) == [7, 3]
    assert numbers_in(server.query("ScanRetentionTimes", simulated_key, numbers_xml(numbers))) == [
        7,
        3,
    ]


def test_the_scan_limit_holds_only_with_peaks(server, simulated_key):
    too_many = {"tooManyScansToReturn": "true", "maxScansToReturn": "20"}
    window = {"retentionTimeStart": 0, "retentionTimeEnd": 1e300}
    bare = server.scans(simulated_key, range(1, 51), excludeReturnScanPeakData="yes")

    assert server.query("MaxScanCountToReturn", "").get("maxScanCountToReturn") == "20"
    for reply in (
        server.scans(simulated_key, range(1, 22)),
        server.query(BY_TIME, simulated_key, **window),
    ):
        assert (reply.attrib, list(reply)) == (too_many, [])
    assert (len(numbers_in(bare)), bare.find(".//peaks")) == (50, None)
    assert (
        len(server.query(BY_TIME, simulated_key, excludeReturnScanPeakData="yes", **window)[0])
        == 50
    )


def test_all_scans_without_peaks(server, simulated_key):
    reply = server.call(
        "/query/getScanData_AllScans_ExcludePeaks_Servlet_XML",
        "get_ScanData_AllScans_ExcludePeaks",
        scanFileAPIKey=simulated_key,
        includeReturnScanLevelTotalIonCurrentData="yes",
    )
    currents = [float(each.get("totalIonCurrent_ForScan")) for each in reply.iter("scan")]
    assert currents == pytest.approx([scan.intensity.sum() for scan in SCANS], rel=1e-6)
    assert reply.find(".//peaks") is None


@pytest.mark.parametrize("key", ["0" * 96, "short", "uploads", "../scans", "0" * 96 + ":run"])
def test_an_unknown_key(server, simulated_key, key):
    window = {"retentionTimeStart": 0, "retentionTimeEnd": 1}
    names = [
        "ScanNumbers",
        "ScanDataFromScanNumbers",
        "ScanRetentionTimes",
        "SummaryDataPerScanLevel",
    ]
    for name in [*names, BY_TIME, "ScanNumbersFromRetentionTimeRange"]:
        unknown, known = (
            server.query(name, each, numbers_xml([1]), **window) for each in (key, simulated_key)
        )
        assert [(each.tag, each.text) for each in unknown] == [
            ("status_scanFileAPIKeyNotFound", "YES")
        ]
        assert known.find("status_scanFileAPIKeyNotFound") is None
    assert server.ms1_bins(key).status_code == 404


def by_number(content="<scanNumber>1</scanNumber>", scanFileAPIKey="key", **attributes):
    return request_xml(
        "get_ScanDataFromScanNumbers", content, scanFileAPIKey=scanFileAPIKey, **attributes
    )


BAD_REQUESTS = {
    "not well-formed XML": by_number()[:-3],
    "not well-formed": "",
    "takes <get_ScanDataFromScanNumbers_Request>": "<hello/>",
    "DOCTYPE": '<!DOCTYPE a [<!ENTITY one "1">]>' + by_number(numbers_xml(["&one;"])),
    "missing scanFileAPIKey": by_number(scanFileAPIKey=""),
    "missing scanNumbers": by_number(numbers_xml([])),
    "not a whole number": by_number(numbers_xml(["1.5"])),
    "mzLowCutoff is not a number": by_number(mzLowCutoff="NaN"),
    "includeParentScans is none of": by_number(includeParentScans="some"),
    "larger than 100,000 bytes": by_number(numbers_xml(range(5000))),
}


@pytest.mark.parametrize("cause", BAD_REQUESTS)
def test_a_bad_request_is_a_400_that_says_why(server, cause):
    response = server.post(BY_NUMBER, content=BAD_REQUESTS[cause])
    assert response.status_code == 400
    assert cause in response.text


@pytest.mark.parametrize(
    ("source", "reading", "uploading"),
    [("127.0.0.2", 200, 401), ("127.0.0.3", 401, 200), ("127.0.0.4", 401, 401)],
)
def test_reading_and_uploading_have_their_own_allow_lists(server, source, reading, uploading):
    with Client(server.base_url, source) as client:
        client.headers["X-Forwarded-For"] = "127.0.0.1"
        assert client.post(BY_NUMBER, content=by_number()).status_code == reading
        assert (client.get("/usi/mzspec:a:b:scan:1").status_code == 401) == (reading == 401)
        init = client.post(
            "/update/uploadScanFile_Init_XML", content="<uploadScanFile_Init_Request/>"
        )
        assert init.status_code == uploading
        assert client.send_file("0" * 32, b"content").status_code == uploading


def test_nothing_lists_the_keys(server, simulated_key):
    for path in ("/", "/query", "/update/", "/usi/", "/store/scans/"):
        response = server.get(path)
        assert response.status_code in (400, 404)
        assert simulated_key not in response.text


def test_eight_clients_at_once_get_their_own_scans(server, simulated_key):
    def fetch(first):
        with Client(server.base_url) as client:
            for scan in SCANS[first::8]:
                np.testing.assert_array_equal(
                    peaks_of(client.scans(simulated_key, [scan.number]))[0], scan.mz
                )

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(fetch, range(8)))
