"""Folders of the first release open whole, and go on as that release would have."""

import json
import random
import shutil

import pytest

from spectrafuse_assets import open_database
from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import checksum, sha384
from spectrafuse_assets.library.publishing import upgrade
from spectrafuse_assets.maintenance.compact import compact
from spectrafuse_assets.maintenance.publish import publish
from spectrafuse_assets.maintenance.recluster import recluster
from spectrafuse_assets.maintenance.rollback import roll_back
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.maintenance.withdraw import withdraw
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.spectr.catalog import find_scans
from spectrafuse_assets.steps.round import run_round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import kept_rounds
from spectrafuse_assets_tests.store import copies
from spectrafuse_assets_tests.store.format1.folders import unpack
from spectrafuse_assets_tests.support import add, build, members, published, spectrafuse, stored

NAMES = ["best", "most", "bin", "average", "adopted", "rolled-back"]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("format1"))


def own_copy(first, name, tmp_path):
    return Home.open(copies.moved(first / name, tmp_path / name))


def files(folder):
    return {path: path.is_file() and checksum(path) for path in folder.rglob("*")}


def go_on(first, outdir):
    return build(outdir, first / "in/PXD000004", first / "in/scans2")


def test_reading_changes_nothing(first, tmp_path):
    out = first / "best"
    before, usi = files(out), members(out)["usi"][0]
    for command in (
        ["status"],
        ["verify"],
        ["show", usi, "--round", 2],
        ["search"],
        ["diff", 2, 4],
        ["export", "--format", "mgf", "--output", tmp_path / "library.mgf"],
        ["publish", "--output", tmp_path / "release"],
    ):
        result = spectrafuse(*command, "--outdir", out)
        assert result.exit_code == 0, result.output
    assert published(tmp_path / "release") == published(out)
    assert files(out) == before


def test_a_dry_run_does_not_migrate(first, tmp_path):
    home = own_copy(first, "best", tmp_path)
    before = files(home.root)
    assert withdraw(home, ["PXD000002"], dry_run=True).record.members_removed == 4
    assert files(home.root) == before


@pytest.mark.parametrize("name", NAMES)
def test_the_first_write_migrates_every_kept_round(first, name, tmp_path):
    home = own_copy(first, name, tmp_path)
    rounds = {number: stored(home.root, number) for number in kept_rounds(home)}
    assert (verify(home).faults, verify(home).notes) == ([], [])

    upgrade(home)
    compact(home, Runner(), at_once=True)

    assert json.loads(home.marker.read_text()) == {"format_version": 2}
    assert {number: stored(home.root, number) for number in kept_rounds(home)} == rounds
    assert published(home.root) == published(first / name)
    assert (verify(home).faults, verify(home).notes) == ([], [])
    assert [path for path in home.store.rglob("*") if path.is_symlink()] == []
    assert [path for path in home.rounds.iterdir() if path.is_dir()] == []
    go_on(first, home.root)
    assert published(home.root) == published(first / f"{name}.next")


@pytest.mark.parametrize(
    ("name", "datasets", "options"),
    [
        ("best", ["PXD000001", "PXD000002", "PXD000003", "scans1"], {}),
        ("bin", ["PXD000001", "PXD000002", "scans1"], {"strategytype": "bin"}),
        ("adopted", ["PXD000002"], {"existing_cluster_db": "nextflow"}),
    ],
)
def test_a_new_folder_publishes_what_the_first_release_did(
    first, name, datasets, options, tmp_path
):
    rng = random.Random(name)
    options = {key: first / "in" / v if key.endswith("db") else v for key, v in options.items()}
    for dataset in [*datasets, "PXD000004", "scans2"]:
        own = options if dataset in datasets else {}
        head = build(tmp_path, first / "in" / dataset, publish=rng.random() < 0.4, **own)
        if rng.random() < 0.4:
            compact(head.home, Runner(), at_once=True)
    publish(head.home)
    assert published(tmp_path) == published(first / f"{name}.next")


@pytest.mark.parametrize("copy", [copies.zipped, copies.without_links])
def test_a_copy_of_a_folder_that_was_rolled_back(first, copy, tmp_path):
    out = copy(first / "rolled-back", tmp_path / "out")
    assert stored(out) == stored(first / "rolled-back")
    assert verify(Home.open(out))[::2] == (2, [])
    head = go_on(first, out)
    assert published(out) == published(first / "rolled-back.next")
    assert (verify(head.home).faults, verify(head.home).notes) == ([], [])


def test_uploads_stored_spectra_and_open_readers_survive(first, tmp_path):
    home = own_copy(first, "best", tmp_path)
    database = open_database(home.root)
    frame, rows = database.clusters(), database.clusters().collect()
    roll_back(home, 3)
    assert frame.collect().equals(rows)
    assert database.clusters().collect().equals(rows)
    for path in ("upload.mzML", "PXD000001/quantms.psm.parquet"):
        assert find_scans(home, sha384(first / "in" / path)).rows_of(2)


def test_an_old_dataset_is_recognised_in_its_new_spelling(first, tmp_path):
    home = own_copy(first, "as-written", tmp_path)
    outcome = run_round(add(home.root, first / "in/PXD000007"))
    (record,) = outcome.datasets
    assert (outcome.committed, record.completed, record.already_present) == (False, 2, 3)
    assert published(home.root) == published(first / "as-written")

    warnings = recluster(home, {"skip_instrument": False}).warnings
    assert "3 members go under the instrument Unknown" in warnings[0]
    assert sorted(members(home.root)["usi"]) == sorted(members(first / "as-written")["usi"])
    assert verify(home).faults == []


def test_a_damaged_head_is_not_migrated_but_can_be_left(first, tmp_path):
    home = own_copy(first, "rolled-back", tmp_path)
    damaged = next((home.rounds / "000002").glob("cluster_db/*/*/charge2/psm_*"))
    shutil.copy(damaged, tmp_path / "bytes")
    damaged.unlink()
    damaged.write_bytes((tmp_path / "bytes").read_bytes()[:-1] + b"?")
    with pytest.raises(
        StoreError, match=r"psm_cluster_membership\.parquet is damaged, so the folder"
    ):
        go_on(first, home.root)
    assert home.format_version() == 1
    roll_back(home, 1)
    assert (kept_rounds(home), verify(home).faults) == ([1, 3], [])
