"""The explorer's pages and downloads, from the real server on loopback."""

import io
import re
import shutil
from urllib.parse import urlencode

import numpy as np
import polars as pl
import pytest
from lxml import etree
from pyteomics import mgf

from spectrafuse_assets.store.home import Home
from spectrafuse_assets.web import addresses
from spectrafuse_assets_tests.support import (
    build,
    clusters,
    make_psms,
    members,
    spectrafuse,
    write_psms,
)
from spectrafuse_assets_tests.web.pages import (
    IMAGE,
    ODD_NAME,
    PEPTIDE,
    SCRIPT,
    ids_in,
    page_at,
    table_in,
    text_of,
    visiting,
)


@pytest.fixture(scope="module")
def largest(explored):
    return clusters(explored.home.root).sort("member_count").row(-1, named=True)


def spectrum_in(reply):
    (spectrum,) = mgf.MGF(io.StringIO(reply.text))
    return spectrum


def test_a_cluster_lists_what_built_it(site, explored, largest):
    page = page_at(site, addresses.cluster(largest["cluster_id"]))
    own = members(explored.home.root).filter(cluster_id=largest["cluster_id"])
    usis = page.xpath("//*[@id='members']//td[1]/a/text()")
    assert usis == own.sort("posterior_error_probability")["usi"].to_list()
    assert [row[:4] for row in table_in(page, "peptidoforms")] == [
        [PEPTIDE, "(the cluster's own)", "9", "90.0%"],
        ["IVNELTM[Oxidation]FAK", "I and L", "1", "10.0%"],
    ]
    assert [[row[0], *row[2:]] for row in table_in(page, "rounds")] == [
        ["2", "PXD000001", "7"],
        ["3", ODD_NAME, "3"],
    ]
    ions = {row[0] for row in table_in(page, "ions")}
    assert ions == {"b2", "b3", "b4", *(f"y{n}" for n in range(3, 10))}
    assert ions == set(page.xpath("//*[@class='wide']//*[@class='ion']/text()"))
    assert "sp|P02769|ALBU_BOVIN" in text_of(page.get_element_by_id("facts"))


def test_downloads(site, explored, largest, tmp_path):
    address = addresses.cluster(largest["cluster_id"])
    consensus = spectrum_in(site.get(address, params={"format": "mgf"}))
    for name, column in (("m/z", "mz"), ("intensity", "intensity")):
        values = consensus[f"{name} array"].astype(np.float32)
        assert values.tolist() == largest[f"consensus_{column}_array"]
    keys = consensus["params"]
    assert (keys["seq"], keys["charge"], keys["pepmass"][0]) == (
        PEPTIDE,
        [2],
        largest["precursor_mz"],
    )

    usi = members(explored.home.root).filter(reference_file_name=IMAGE, scan=1)["usi"].item()
    reply = site.get(address, params={"format": "member-mgf", "member": usi})
    assert re.fullmatch(r'attachment; filename="[\w-]+\.mgf"', reply.headers["content-disposition"])
    assert spectrum_in(reply)["params"]["title"] == usi
    assert np.isin(
        np.float32(make_psms([0], run=IMAGE)[0]["mz_array"]),
        np.float32(spectrum_in(reply)["m/z array"]),
    ).all()

    svg = site.get(address, params={"format": "svg", "member": usi}).text
    spectrafuse("show", usi, "--plot", tmp_path / "a.svg", "--outdir", explored.home.root)
    assert svg == (tmp_path / "a.svg").read_text()
    assert len(etree.fromstring(svg).xpath("//*[@class='ion']")) == 20


def test_a_dataset(site):
    page = page_at(site, addresses.dataset("PXD000001"))
    assert table_in(page, "runs") == [["run1", SCRIPT, "Q Exactive", "46", "1"]]
    assert table_in(page, "rejects") == [["run1", "47", "decoy"]]
    assert [row[1:] for row in table_in(page, "overlap")] == [[ODD_NAME, "3", "7.7%", "60.0%"]]
    assert table_in(page_at(site, addresses.dataset(ODD_NAME)), "runs")[0][0] == IMAGE
    assert "Unknown" in text_of(
        page_at(site, addresses.dataset("raw")).get_element_by_id("warnings")
    )


def test_a_round_shows_the_clusters_as_it_left_them(site, largest):
    page = page_at(site, addresses.round_page(3))
    assert page.xpath("//*[@id='totals']//b/text()")[:4] == ["+8", "2", "3", "38"]
    assert [row[3] for row in table_in(page, "changed")] == ["10", "3", "3"]
    assert len(ids_in(page, "new")) == 2
    first = page_at(site, addresses.round_page(2))
    assert ids_in(first, "new")[0] == largest["cluster_id"]
    then = page_at(site, first.xpath("//*[@id='new']//td/a/@href")[0])
    assert len(table_in(then, "members")) == 7


@pytest.mark.parametrize(
    "address",
    [
        *(addresses.cluster(name) for name in ("x", "..", "a\nb", "", IMAGE)),
        *(addresses.dataset("../spectrafuse.json"), addresses.round_page(9), "/explore/?round=9"),
        *("/spectrafuse.json", "/explore/parts.html.j2", f"/explore/round/{9**99}"),
    ],
)
def test_what_is_not_there_gets_a_page(site, address):
    assert page_at(site, address, 404).xpath("//nav/a") and not site.get(address).text.count("<img")


def test_it_only_reads_and_answers_only_to_local_names(site):
    assert site.post("/explore/").status_code == 405
    for host, status in (("localhost:9", 200), ("[::1]", 200), ("other.test", 403), ("[", 403)):
        reply = site.get("/explore/explorer.js", headers={"Host": host})
        assert reply.status_code == status
        assert "default-src 'none'" in reply.headers["content-security-policy"]


def test_it_follows_the_rounds_unless_one_is_named(tmp_path):
    home = Home.create(tmp_path / "out")
    with visiting(home) as site, visiting(home, round_number=1) as pinned:
        for address in (addresses.EXPLORER, addresses.REPORT, addresses.dataset("PXD000001")):
            assert "No round has been committed" in text_of(page_at(site, address))
        for number in (1, 2):
            build(home.root, write_psms(tmp_path / f"PXD00000{number}", make_psms([number])))
            assert len(ids_in(page_at(site, addresses.EXPLORER))) == number
        assert len(ids_in(page_at(pinned, addresses.EXPLORER))) == 1
        assert site.get(addresses.REPORT).content == home.report.read_bytes()
        assert "report, round 1" in pinned.get(addresses.REPORT).text


def test_rounds_that_correct_the_past(tmp_path):
    out = tmp_path / "out"
    build(out, write_psms(tmp_path / "PXD000001", make_psms([0, 1])))
    build(out, write_psms(tmp_path / "PXD000002", make_psms([0, 3], run="b")))
    scans = members(out).filter(scan=2).sort("project_accession")
    replaced, withdrawn = scans["cluster_id"]
    assert spectrafuse("withdraw", "PXD000002", "--outdir", out).exit_code == 0
    build(out, write_psms(tmp_path / "PXD000001", make_psms([0, 4])), replace=True)
    successor = members(out).filter(scan=2)["cluster_id"].item()
    assert spectrafuse("recluster", "--cluster-threshold", 20, "--outdir", out).exit_code == 0

    with visiting(Home.open(out)) as site:
        rounds = table_in(page_at(site, addresses.REPORT), "growth")
        assert [row[2] for row in rounds[:3]] == [
            "Reclustered",
            "Replaced PXD000001",
            "Withdrew PXD000002",
        ]
        assert rounds[2][3:] == ["1", "0", "0", "1", "1", "2", "2"]
        page = page_at(site, addresses.round_page(3))
        assert [row[0] for row in table_in(page, "retired")] == [withdrawn]
        assert [row[3] for row in table_in(page, "changed")] == ["1"]
        assert "spectrafuse diff 4 5" in text_of(page_at(site, addresses.round_page(5)))
        assert "withdrawn in round 3" in text_of(page_at(site, addresses.dataset("PXD000002")))
        assert "retired in round 3" in text_of(page_at(site, addresses.search(q=withdrawn)))

        page = page_at(site, addresses.cluster(withdrawn))
        assert "retired in round 3" in text_of(page) and "no successor" in text_of(page)
        before = page_at(site, page.xpath("//a[contains(@href, 'round=2')]/@href")[0])
        assert table_in(before, "rounds")[0][2] == "PXD000002"
        successors = page_at(site, addresses.cluster(replaced)).xpath("//main//li/a/@href")
        assert successors == [addresses.cluster(successor)]

        assert spectrafuse("withdraw", "PXD000001", "--outdir", out).exit_code == 0
        assert "No cluster found" in text_of(page_at(site, addresses.search()))
        assert "withdrawn in round 6" in text_of(page_at(site, addresses.dataset("PXD000001")))
        assert len(table_in(page_at(site, addresses.round_page(6)), "retired")) == 2
        assert table_in(page_at(site, addresses.REPORT), "growth")[0][-2:] == ["0", "0"]


def test_the_ids_of_an_adopted_db_can_repeat(explored, tmp_path):
    theirs = shutil.copytree(explored.home.root / "cluster_db", tmp_path / "theirs")
    name = 'w0/"1"'
    for path in theirs.rglob("cluster_metadata.parquet"):
        first = pl.read_parquet(path, glob=False).sort("member_count")["cluster_id"][-1]
        for table in path.parent.glob("*.parquet"):
            renamed = pl.col("cluster_id").replace(first, name)
            pl.read_parquet(table, glob=False).with_columns(renamed).write_parquet(table)
    project = write_psms(tmp_path / "PXD000009", make_psms([70]))
    with visiting(build(tmp_path / "out", project, existing_cluster_db=theirs).home) as site:
        choices = page_at(site, addresses.cluster(name)).xpath("//td/a/@href")
        assert choices == page_at(site, "/explore/", q=name).xpath("//td/a/@href")[:1] + choices[1:]
        assert len(set(choices)) == len([*theirs.rglob("cluster_metadata.parquet")]) > 1
        page = page_at(site, choices[0])
        assert page.xpath("//*[@class='ion']") and not page.xpath("//*[@id='members']//td[1]/a")
        usi = page.xpath("//*[@id='members']//td[1]/text()")[0].strip()
        assert "no member spectra" in text_of(
            page_at(site, f"{choices[0]}&{urlencode({'member': usi})}")
        )
        reply = site.get(page.xpath("//a[.='MGF']/@href")[0])
        assert reply.headers["content-disposition"] == 'attachment; filename="w0_1.mgf"'


def test_the_command_refuses_a_folder_or_round_that_is_not_there(explored, tmp_path):
    assert "not a SpectraFuse output folder" in spectrafuse("explore", "--outdir", tmp_path).stderr
    result = spectrafuse("explore", "--outdir", explored.home.root, "--round", 9)
    assert result.exit_code == 1 and "round 9 is not kept" in result.stderr
