"""`verify`, `rollback` and the format version."""

import json
import shutil

import polars as pl
import pytest

from spectrafuse_assets.maintenance.compact import compact
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.store.forgery import forge
from spectrafuse_assets_tests.support import (
    build,
    clusters,
    make_psms,
    msp_text,
    spectrafuse,
    write_psms,
)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maintenance")
    for number in (1, 2):
        project = write_psms(
            folder / f"PXD00000{number}", make_psms([0, 1, 2 + number], seed=number)
        )
        build(folder / "out", project)
    return folder


@pytest.fixture
def out(original, tmp_path):
    """A moved copy, as a restored backup is."""
    return shutil.copytree(original / "out", tmp_path / "out", symlinks=True)


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("harm", [flip_a_byte, lambda path: path.unlink()])
@pytest.mark.parametrize(
    "pattern",
    [
        "cluster_db/*/*/*/cluster_metadata.parquet",
        "cluster_db/*/*/*/psm_cluster_membership.parquet",
        "msp/*/*/*/*.msp.gz",
        "store/spectra/*/*/peaks.parquet",
        "store/segments/*-members-*.parquet",
    ],
)
def test_verify_names_a_damaged_or_missing_file(out, pattern, harm):
    assert spectrafuse("verify", "--outdir", out).exit_code == 0
    path = next(out.glob(pattern))
    harm(path)
    result = spectrafuse("verify", "--outdir", out)
    assert result.exit_code == 1
    assert path.name in result.stderr


def test_verify_notices_a_lost_link_and_a_stray_table(out):
    (out / "msp").unlink()
    (out / "cluster_db" / "stray.parquet").touch()
    verdict = json.loads(spectrafuse("verify", "--outdir", out, "--json").stdout)
    assert verdict["faults"] == [f"{out}/cluster_db/stray.parquet is not part of the round"]
    assert [note[:31] for note in verdict["notes"]] == ["The library is no longer linked"]


@pytest.mark.parametrize(
    ("table", "change", "fault"),
    [
        ("clusters", pl.col("member_count") + 1, "member_count"),
        ("clusters", pl.col("cluster_id").first(), "stands more than once"),
        ("clusters", pl.col("purity") / 2, "purity differs"),
        ("clusters", pl.col("best_pep") * 2, "best_pep differs"),
        ("members", pl.col("cluster_id").reverse(), "not that of its cluster"),
        ("members", pl.col("usi").first(), "member more than once"),
    ],
)
def test_tables_that_contradict_each_other_are_found(out, table, change, fault):
    home = Home.open(out)
    compact(home, Runner())
    forge(home, table, lambda rows: rows.with_columns(change))
    assert fault in "\n".join(verify(home).faults)


def test_running_again_repairs_a_damaged_library(original, out):
    flip_a_byte(next(out.glob("msp/*/*/*/*.msp.gz")))
    build(out, original / "PXD000002")
    oracle.assert_msp_is_the_db(out)


def test_damage_to_a_library_is_not_copied_into_the_next(out, tmp_path):
    flip_a_byte(next(out.glob("msp/*/*/*/*.msp.gz")))
    build(out, write_psms(tmp_path / "PXD000003", make_psms([6])))
    oracle.assert_msp_is_the_db(out)


def test_a_dataset_can_be_run_again_after_a_rollback(original, out):
    rows, text = clusters(out).rows(), msp_text(out)
    assert spectrafuse("rollback", 1, "--outdir", out).exit_code == 0
    assert clusters(out)["member_count"].to_list() == [1, 1, 1]
    oracle.assert_msp_is_the_db(out)
    assert spectrafuse("verify", "--outdir", out).exit_code == 0

    head = build(out, original / "PXD000002")
    assert [(record.number, record.parent) for record in head.manifest.history] == [
        (1, None),
        (3, 1),
    ]
    assert (clusters(out).rows(), msp_text(out)) == (rows, text)
    assert spectrafuse("verify", "--outdir", out).exit_code == 0


def test_a_rollback_can_be_undone(out):
    text = msp_text(out)
    for number in (1, 2):
        assert spectrafuse("rollback", number, "--outdir", out).exit_code == 0
    assert msp_text(out) == text


def test_a_rollback_gets_away_from_a_damaged_round(out):
    (out / "store/rounds/000002.json").write_text("{")
    assert "000002.json is damaged" in spectrafuse("verify", "--outdir", out).stderr
    assert spectrafuse("rollback", 1, "--outdir", out).exit_code == 0
    assert spectrafuse("verify", "--outdir", out).exit_code == 0


def test_a_lost_pointer_is_not_taken_for_an_empty_db(original, out):
    (out / "store/HEAD").unlink()
    result = spectrafuse("run", original / "PXD000001", "--outdir", out)
    assert "HEAD is missing, so the current round is not known" in result.stderr
    assert spectrafuse("rollback", 2, "--outdir", out).exit_code == 0
    assert spectrafuse("verify", "--outdir", out).exit_code == 0


def test_an_unknown_round_is_refused(out):
    assert "kept rounds: 1, 2" in spectrafuse("rollback", 7, "--outdir", out).stderr


@pytest.mark.parametrize("command", ["status", "verify", "demo"])
def test_a_newer_format_is_refused(out, command):
    assert json.loads((out / "spectrafuse.json").read_text()) == {"format_version": 2}
    (out / "spectrafuse.json").write_text('{"format_version": 3}')
    result = spectrafuse(command, "--outdir", out)
    assert (result.exit_code, "has format version 3" in result.stderr) == (1, True)
