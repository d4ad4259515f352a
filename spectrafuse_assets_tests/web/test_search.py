"""The explorer's search, against brute force on the published tables."""

import re
import uuid

import polars as pl
import pytest

from spectrafuse_assets_tests.support import clusters, members
from spectrafuse_assets_tests.web.pages import (
    ODD_NAME,
    PEPTIDE,
    SCRIPT,
    ids_in,
    page_at,
    text_of,
)


@pytest.fixture(scope="module")
def everything(explored):
    noid = clusters(explored.home.root, "noid_cluster_db")
    tables = [clusters(explored.home.root), noid.rename({"cluster_quality_ratio": "purity"})]
    return pl.concat(tables, how="diagonal_relaxed").sort("member_count", descending=True)


def found(site, **query):
    """From page to page by the links."""
    page, ids = page_at(site, "/explore/", **query), []
    while True:
        ids += ids_in(page)
        if not (following := page.xpath("//a[.='Next']/@href")):
            return ids
        page = page_at(site, following[0])


@pytest.mark.parametrize(
    "text",
    [
        *(PEPTIDE, f"{PEPTIDE}/2", "LVNELTM(ox)FAK", "TM[UNIMOD:35]F", " lvneltmfak ", "ELTMFA"),
        *("LTMF", "IVNELTMFAK", "P02769", "albu", "sp|P02769|ALBU_BOVIN"),
        *("591.3", "591,3153", "591.3153/2", "590-592", "mzspec:PXD000001:run1:scan:2"),
    ],
)
def test_every_name_of_a_cluster_finds_it(site, everything, text):
    assert found(site, q=text) == [everything["cluster_id"][0]]


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{PEPTIDE}/3",
            "LVNELT[Phospho]MFAK",
            "P0276",
            "591.4",
            "591.3/3",
            ".*",
            "[",
            "\\",
            "\0",
        ),
        *("mzspec:PXD000001:run1:scan:999", str(uuid.UUID(int=7)), "é" * 999, "/2"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_near_misses_find_nothing(site, text):
    assert "No cluster found" in text_of(page_at(site, "/explore/", q=text))


def test_ids_and_usis(site, everything, explored):
    for cluster_id in everything.unique("consensus_method")["cluster_id"]:
        for text in (cluster_id, cluster_id.upper(), cluster_id[:8]):
            assert found(site, q=text) == [cluster_id]
    member = members(explored.home.root).row(-1, named=True)
    msp_id = uuid.uuid5(uuid.NAMESPACE_URL, member["usi"])
    assert found(site, q=f"clusterID={msp_id}") == [member["cluster_id"]]
    (address,) = page_at(site, "/explore/", q=member["usi"]).xpath("//td//a/@href")
    assert page_at(site, address).xpath("//tr[@aria-current]/td[1]/a/text()") == [member["usi"]]


def test_parts_of_peptides_and_datasets(site, explored):
    table = members(explored.home.root)
    for part in ("A", "GH", table["peptidoform"][-1][3:9]):
        holds = [part in re.sub(r"\[.*?\]", "", each) for each in table["peptidoform"]]
        assert set(found(site, q=part)) == set(table.filter(holds)["cluster_id"])
    odd = table.filter(~pl.col("project_accession").str.starts_with("PXD"))["cluster_id"]
    assert set(found(site, q=ODD_NAME)) == set(found(site, q="50%/a")) == set(odd)
    assert set(found(site, dataset=ODD_NAME)) == set(odd) and len(set(odd)) == 5


@pytest.mark.parametrize(
    ("query", "condition"),
    [
        ({"species": SCRIPT.upper()}, pl.col("species") == SCRIPT),
        ({"instrument": "timsTOF Pro"}, pl.col("instrument") == "timsTOF Pro"),
        ({"charge": 3, "min_size": ""}, pl.col("charge") == 3),
        ({"db": "noid"}, pl.col("peptidoform").is_null()),
        ({"min_size": 2, "max_size": 3}, pl.col("member_count").is_between(2, 3)),
        ({"min_purity": 0.9, "max_purity": 0.9}, pl.col("member_count") == 10),
    ],
)
def test_filters(site, everything, query, condition):
    expected = everything.filter(condition)["cluster_id"]
    assert sorted(found(site, **query)) == sorted(expected) and 0 < len(expected) < len(everything)


@pytest.mark.parametrize(
    ("sort", "column"),
    [
        *(("size", "member_count"), ("mz", "precursor_mz"), ("peptide", "peptide_sequence")),
        *(("pep", "best_pep"), ("purity", "purity"), ("projects", "project_count")),
    ],
)
def test_pages_hold_each_cluster_once_and_in_order(site, everything, sort, column):
    values = dict(everything.select("cluster_id", column).iter_rows())
    for order in ("asc", "desc"):
        ids = found(site, sort=sort, order=order)
        assert sorted(ids) == sorted(values) and len(ids) > 25
        expected = everything[column].sort(descending=order == "desc", nulls_last=True)
        assert [values[each] for each in ids] == expected.to_list()


@pytest.mark.parametrize(
    "query",
    [{"page": 0}, {"charge": "two"}, {"min_purity": "nan"}, {"sort": "x"}, {"min_size": 9**30}],
)
def test_a_bad_value_is_named(site, query):
    assert f"{next(iter(query))} cannot be" in text_of(page_at(site, "/explore/", 400, **query))


def test_a_page_past_the_end_is_the_last(site, everything):
    assert len(ids_in(page_at(site, "/explore/", page=999))) == len(everything) - 25
