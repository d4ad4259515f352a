"""A folder survives being copied, and says so when a part of it is lost."""

import json

import pytest

from spectrafuse_assets import SpectraFuseError, open_database
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests.steps.test_noid import write_mgf
from spectrafuse_assets_tests.store import copies
from spectrafuse_assets_tests.support import (
    build,
    make_psms,
    published,
    spectrafuse,
    stored,
    write_psms,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copies")
    for number in (1, 2, 3):
        project = write_psms(folder / f"PXD00000{number}", make_psms([0, 2, number], seed=number))
        if number == 3:
            copies.moved(folder / "two", folder / "three")
        build(folder / ("three" if number == 3 else "two"), project)
    return folder


def test_the_store_holds_no_link_and_no_absolute_path(folder):
    paths = list((folder / "three/store").rglob("*"))
    assert [path for path in paths if path.is_symlink()] == []
    assert [p for p in paths if p.suffix == ".json" and str(folder) in p.read_text()] == []


@pytest.mark.parametrize("copy", copies.COPIES)
def test_a_copy_opens_verifies_and_takes_the_next_round(folder, copy, tmp_path):
    out = copy(folder / "two", tmp_path / "out")
    assert stored(out) == stored(folder / "two")
    verdict = verify(Home.open(out))
    assert (verdict.faults, bool(verdict.notes)) == ([], copy is not copies.moved)
    head = build(out, folder / "PXD000003")
    assert published(out) == published(folder / "three")
    assert verify(head.home)[2:] == ([], [])


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "harm", [flip_a_byte, lambda path: path.unlink(), lambda path: path.write_bytes(b"PAR1")]
)
@pytest.mark.parametrize("table", ["clusters", "members"])
def test_a_lost_segment_is_named_with_the_last_sound_round(folder, tmp_path, table, harm):
    out = copies.moved(folder / "two", tmp_path / "out")
    path = next(out.glob(f"store/segments/000002-{table}-*"))
    harm(path)
    with pytest.raises(SpectraFuseError, match=f"{path.name}.*The last sound round is 1"):
        getattr(open_database(out), table)().collect()
    assert f"{path.name}" in verify(Home.open(out)).faults[0]
    assert stored(out, 1) == stored(folder / "two", 1)


def test_lost_spectra_are_named_too_and_the_advice_works(folder, tmp_path):
    out = copies.moved(folder / "two", tmp_path / "out")
    source = json.loads((out / "store/ledger/000002.json").read_text())["spectra"][0]["name"]
    (out / "store/spectra" / source / "peaks.parquet").unlink()
    result = spectrafuse("export", "--format", "mgf", "--output", tmp_path / "a", "--outdir", out)
    assert "peaks.parquet" in result.stderr
    assert "`spectrafuse rollback 1`" in result.stderr
    assert not (tmp_path / "a").exists()
    assert spectrafuse("rollback", 1, "--outdir", out).exit_code == 0
    assert verify(build(out, folder / "PXD000002").home).faults == []
    assert published(out) == published(folder / "two")


def test_a_folder_that_is_not_ours_is_never_deleted(folder, tmp_path):
    out = copies.moved(folder / "two", tmp_path / "out")
    (out / "noid_cluster_db").mkdir()
    (out / "noid_cluster_db/mine.txt").write_text("mine")
    build(out, folder / "PXD000003")
    assert (out / "noid_cluster_db/mine.txt").exists()
    build(out, write_mgf(tmp_path / "scans", [0]))
    assert (out / "noid_cluster_db").is_symlink()
    assert [path.read_text() for path in out.glob("noid_cluster_db.before-*/*")] == ["mine"]
