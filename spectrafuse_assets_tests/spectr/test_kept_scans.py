"""Files that came in with a dataset, added while the server runs."""

import gzip
import json
from urllib.parse import quote

import anyio
import httpx
import numpy as np
import pytest

from spectrafuse_assets.formats.files import sha384
from spectrafuse_assets.maintenance.withdraw import withdraw
from spectrafuse_assets.spectr.app import build_app
from spectrafuse_assets.spectr.settings import ServiceSettings
from spectrafuse_assets.spectr.updates import Updates
from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml
from spectrafuse_assets_tests.spectr.running import request_xml
from spectrafuse_assets_tests.support import (
    build,
    clusters,
    make_psms,
    members,
    spectrafuse,
    write_psms,
)


def mz_of(reply):
    return [float(each.get("mz")) for each in reply.iter("peak")]


def single(values):
    return np.array(values, np.float32).tolist()


def test_an_mzml_file_answers_with_its_kept_scans_until_it_is_uploaded(server, tmp_path):
    scans = list(make_scans(5, seed=1))
    scans[2].charge = None
    kept = [scans[1], scans[3], scans[4]]
    path = write_mzml(tmp_path / "kept.mzML", scans)
    key = sha384(path)
    assert server.scan_numbers(key) == []

    build(server.outdir, path)

    assert server.scan_numbers(key) == [2, 4, 5]
    [scan] = server.scans(key, [4, 1], includeParentScans="all_parents").iter("scan")
    assert mz_of(scan) == single(scans[3].mz)
    assert scan.get("parentScanNumber") == "-1"
    assert float(scan.get("precursor_M_Over_Z")) == scans[3].precursor_mz
    assert (scan.get("level"), scan.get("precursorCharge"), scan.get("retentionTime")) == (
        "2",
        "2",
        "1.0",
    )
    [level] = server.query("SummaryDataPerScanLevel", key).iter("scanSummaryPerScanLevel")
    assert (level.get("scanLevel"), level.get("numberOfScans")) == ("2", "3")
    assert float(level.get("totalIonCurrent")) == pytest.approx(
        sum(each.intensity.sum() for each in kept)
    )
    assert (
        json.loads(gzip.decompress(server.ms1_bins(key).content))["ms1_IntensitiesBinnedSummedMap"]
        == {}
    )
    [found] = server.get("/usi/mzspec:kept:kept.mzML:scan:4:charge2").json()
    assert (found["mzs"], found["cluster"]["cluster_quality_ratio"]) == (single(scans[3].mz), 1)

    assert server.scan_numbers(server.upload(path)) == [1, 2, 3, 4, 5]


@pytest.fixture(scope="module")
def psms(server, tmp_path_factory):
    """Two runs with the same scan numbers. The first scan has two PSMs."""
    rows = make_psms([0, 1, 3], run="run A") + make_psms([4, 0], run="run:B")
    rows.append(rows[0] | {"peptidoform": "PEM[Oxidation]K", "sequence": "PEMK"})
    folder = write_psms(tmp_path_factory.mktemp("psms") / "PXD000001", rows)
    build(server.outdir, folder)
    return sha384(folder / "quantms.psm.parquet"), rows


def test_runs_that_share_scan_numbers_are_told_apart_in_the_key(server, psms):
    key, rows = psms
    body = request_xml("get_ScanNumbers", scanFileAPIKey=key)

    ambiguous = server.post("/query/getScanNumbers_XML", content=body)

    assert ambiguous.status_code == 400
    assert "run A, run:B" in ambiguous.text
    assert server.scan_numbers(f"{key}:run A") == [1, 2, 3]
    assert mz_of(server.scans(f"{key}:run A", [1])) == single(rows[0]["mz_array"])
    assert mz_of(server.scans(f"{key}:run:B", [1])) == single(rows[3]["mz_array"])
    assert (
        server.query("ScanNumbers", f"{key}:C").findtext("status_scanFileAPIKeyNotFound") == "YES"
    )


def test_a_usi_gives_the_spectrum_and_its_cluster_to_a_proxi_client(server, psms, monkeypatch):
    from pyteomics.usi import _PROXIBackend

    row = psms[1][4]
    usi = f"mzspec:PXD000001:run:B:scan:2:{row['peptidoform']}/2"
    monkeypatch.setenv("no_proxy", "*")
    backend = _PROXIBackend("ours", f"{str(server.base_url).rstrip('/')}/usi/?usi={{usi}}")

    found = backend.get(usi)

    assert (found["usi"], found["status"]) == (usi, "READABLE")
    assert found["m/z array"].tolist() == single(row["mz_array"])
    assert found["intensity array"].tolist() == single(row["intensity_array"])
    attributes = {each["accession"]: each["value"] for each in found["attributes"]}
    assert (attributes["MS:1000041"], attributes["MS:1003169"]) == (2, row["peptidoform"])
    assert attributes["MS:1003059"] == len(row["mz_array"])
    cluster_id = members(server.outdir).filter(usi=usi)["cluster_id"].item()
    stored = clusters(server.outdir).filter(cluster_id=cluster_id).row(0, named=True)
    assert found["cluster"] == {
        name: value for name, value in stored.items() if "_array" not in name
    }
    assert stored["member_count"] > 1


def test_usis_in_the_path(server, psms):
    usi = "mzspec:PXD000001:run A:scan:1:PEM[Oxidation]K/2"
    for safe in ("", ":/"):
        assert server.get(f"/usi/{quote(usi, safe)}").json()[0]["usi"] == usi
    unknown = server.get("/usi/mzspec:PXD000001:run A:scan:99")
    assert (unknown.status_code, unknown.json()["status"]) == (404, 404)
    assert str(server.outdir) not in unknown.text
    malformed = server.get("/usi/no-usi")
    assert (malformed.status_code, malformed.json()["code"]) == (400, 400)
    assert unknown.json()["code"] == 404 and "no spectrum" in unknown.json()["message"]


@pytest.mark.parametrize(
    "ending",
    [
        "run+A:scan:1:PEM[+15.9949]K/2",
        "run A:scan:1:PEM[Oxidation]K/0",
        "run A:scan:1:PEM[Oxidation]K/2:PR-G47",
    ],
)
def test_the_route_of_proxi_takes_usis_as_peers_write_them(server, psms, ending):
    url = f"/proxi/v0.1/spectra?usi=mzspec:PXD000001:{ending}&resultType="
    [full], [compact] = server.get(url + "full").json(), server.get(url + "compact").json()
    assert full["usi"] == "mzspec:PXD000001:run A:scan:1:PEM[Oxidation]K/2"
    assert full.keys() - compact.keys() == {"mzs", "intensities"}


def test_subfolders_and_chimeric_usis_find_their_member(server, psms):
    found = server.get("/usi/?usi=mzspec:PXD000001:[day1]run A:scan:1:ELVISK/3+PEM[Oxidation]K/2")
    assert found.json()[0]["usi"] == "mzspec:PXD000001:run A:scan:1:PEM[Oxidation]K/2"


def test_a_withdrawn_dataset_is_served_only_as_of_an_earlier_round(tmp_path):
    folder = write_psms(tmp_path / "PXD000001", make_psms([0, 1]))
    home = build(tmp_path / "out", folder).home
    key, usi = sha384(folder / "quantms.psm.parquet"), "/usi/mzspec:PXD000001:run1:scan:2"
    withdraw(home, ["PXD000001"])

    async def answers(number):
        settings = ServiceSettings(round=number)
        app = build_app(home, settings, Updates(settings, None, None))
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")
        body = request_xml("get_ScanNumbers", scanFileAPIKey=key)
        numbers = await client.post("/query/getScanNumbers_XML", content=body)
        spectrum = await client.get(usi)
        return numbers.status_code, numbers.text.count("<scanNumber>"), spectrum.status_code

    assert [anyio.run(answers, number) for number in (None, 1, 9)] == [
        (200, 0, 404),
        (200, 2, 200),
        (500, 0, 500),
    ]
    refused = spectrafuse("serve", "--outdir", home.root, "--port", "0", "--round", "9")
    assert refused.exit_code == 1 and "round 9 is not kept" in refused.output
