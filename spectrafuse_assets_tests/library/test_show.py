import re
import subprocess
import sys
import uuid
from xml.etree import ElementTree

import pytest

from spectrafuse_assets_tests.library.peptide_data import (
    adopt,
    answer,
    build_db,
    printed,
    project,
    psm,
    refusal,
    write_mgf,
)
from spectrafuse_assets_tests.support import build, clusters, make_psms, msp_text

PLAIN, OXIDISED, MISCALLED = "MSEDLLGWTYR", "M[Oxidation]SEDLLGWTYR", "MSEDILGWTYR"
FIRST_USI = f"mzspec:PXD000001:run1:scan:1:{OXIDISED}/2"
BEST_USI = f"mzspec:PXD000002:run1:scan:1:{OXIDISED}/2"


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    folder = tmp_path_factory.mktemp("show")
    first = [psm(OXIDISED), psm(PLAIN), psm(PLAIN, charge=3)]
    second = [
        psm(OXIDISED, posterior_error_probability=1e-6),
        {**psm(OXIDISED, posterior_error_probability=0.5), "peptidoform": MISCALLED},
    ]
    build(
        folder / "db",
        project(folder / "PXD000001", first),
        project(folder / "PXD000002-[b]Trypsin", second),
        write_mgf(folder / "raw.mgf", make_psms([1, 1])),
    )
    return folder / "db"


@pytest.fixture(scope="module")
def cluster_id(db):
    return clusters(db).filter(member_count=3)["cluster_id"].item()


def found(db, text):
    return [cluster["cluster_id"] for cluster in answer(db, "show", text)["clusters"]]


def test_a_cluster_with_its_members_rounds_and_datasets(db, cluster_id):
    (cluster,) = answer(db, "show", cluster_id)["clusters"]
    text = printed(db, "show", cluster_id)

    assert (cluster["peptidoform"], cluster["member_count"]) == (f"{OXIDISED}/2", 3)
    assert [member["usi"] for member in cluster["members"]][:2] == [BEST_USI, FIRST_USI]
    assert [(each["round"], each["dataset"], each["members"]) for each in cluster["rounds"]] == [
        (1, "PXD000001", 1),
        (2, "PXD000002-[b]Trypsin", 2),
    ]
    assert all(each in text for each in (cluster_id, FIRST_USI, "PXD000002-[b]Trypsin"))
    assert FIRST_USI not in printed(db, "show", cluster_id, "--limit", 1)


@pytest.mark.parametrize(
    "text",
    [
        FIRST_USI,
        "mzspec:PXD000001:run1:scan:1",
        " mzspec:PXD000001:run1.mzML:scan:1:M[UNIMOD:35]SEDLLGWTYR/2\n",
        OXIDISED,
        "M(ox)SEDLLGWTYR/2",
        MISCALLED,
        # As the first round's MSP named it.
        str(uuid.uuid5(uuid.NAMESPACE_URL, FIRST_USI)),
    ],
)
def test_every_name_leads_to_the_cluster(db, cluster_id, text):
    assert found(db, text) == [cluster_id]


def test_every_id_in_the_msp_is_found(db):
    entries = re.findall(r"Name: (.*)\n.*\nComment: (clusterID=\S+)", msp_text(db))

    assert len(entries) == 3
    for name, msp_id in entries:
        assert [each["peptidoform"] for each in answer(db, "show", msp_id)["clusters"]] == [name]


def test_a_bare_sequence_stands_for_all_its_forms(db, cluster_id):
    assert len(found(db, PLAIN)) == 3
    assert found(db, PLAIN.lower())[0] == cluster_id
    assert found(db, f"{PLAIN}/3") == clusters(db).filter(charge=3)["cluster_id"].to_list()
    assert "3 clusters for this peptide" in printed(db, "show", PLAIN)


def test_no_id_clusters_are_shown(db):
    (cluster_id,) = clusters(db, "noid_cluster_db")["cluster_id"]

    assert found(db, cluster_id.upper()) == found(db, "mzspec:raw:raw:scan:2") == [cluster_id]
    assert "cluster_quality_ratio" in printed(db, "show", cluster_id)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "SEDLLGWTY",
        "(.*",
        "A" * 20000,
        str(uuid.UUID(int=0)),
        "mzspec:PXD000001:run1:scan:99",
        "mzspec:PXD000001:run1:scan:99999999999999999999999999999999999999999999",
        "mzspec:PXD000001:run1:scan:1:OTHER/2",
        "mzspec:PXD000001:run2:scan:1",
    ],
    ids=lambda text: text[:40],
)
def test_an_unknown_name_is_refused(db, text):
    assert " has no " in refusal(db, "show", text)


def test_the_plot_shows_the_member_that_was_named_or_one_that_differs(db, cluster_id, tmp_path):
    path = tmp_path / "plot.svg"

    assert answer(db, "show", BEST_USI, "--plot", path)["plot"]["usi"] == BEST_USI
    assert answer(db, "show", cluster_id, "--plot", path)["plot"]["usi"] == FIRST_USI
    text = "".join(ElementTree.parse(path).getroot().itertext())
    assert FIRST_USI in text and cluster_id in text
    assert ".svg or .png" in refusal(db, "show", cluster_id, "--plot", tmp_path / "plot.doc")


def test_an_adopted_db(tmp_path):
    nextflow = build_db(tmp_path, [psm(OXIDISED), psm(PLAIN, charge=3)])
    db = adopt(tmp_path, nextflow, [psm(OXIDISED)])

    first, second = answer(db, "show", "w0_0")["clusters"]

    assert (first["charge"], second["charge"]) == (2, 3)
    assert [each["dataset"] for each in first["rounds"]].count(None) == 1
    assert "adopted from" in printed(db, "show", FIRST_USI)
    assert answer(db, "show", "w0_0", "--plot", tmp_path / "a.svg")["plot"]["usi"] == BEST_USI
    assert "no member spectra" in refusal(db, "show", f"{PLAIN}/3", "--plot", tmp_path / "a.svg")


def test_show_imports_nothing_slow(db):
    script = f"""
import sys
from spectrafuse_assets.cli.main import main
for text in {[OXIDISED, FIRST_USI, str(uuid.uuid5(uuid.NAMESPACE_URL, BEST_USI))]}:
    main(["show", text, "--outdir", {str(db)!r}], standalone_mode=False)
sys.exit(" ".join({{"dagster", "numba", "pandas", "psims", "pyteomics"}} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)

    assert (result.returncode, result.stderr) == (0, "")
