"""`withdraw`, `--purge` and `run --replace`."""

import json
import shutil

import numpy as np
import polars as pl
import pytest

from spectrafuse_assets import open_database
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.maintenance.rollback import roll_back
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.maintenance.withdraw import withdraw
from spectrafuse_assets.steps import round as steps
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds
from spectrafuse_assets_tests.oracle import holds_peaks
from spectrafuse_assets_tests.steps.test_noid import write_mgf
from spectrafuse_assets_tests.store import copies
from spectrafuse_assets_tests.store.test_adoption import write_nextflow_db
from spectrafuse_assets_tests.support import (
    add,
    build,
    clusters,
    make_psms,
    members,
    published,
    spectrafuse,
    write_psms,
)

FIRST, SECOND = make_psms([0, 0, 1, 2]), make_psms([0, 0, 2, 3], run="second")


@pytest.fixture(scope="module")
def two_rounds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("withdraw")
    projects = [write_psms(folder / f"PXD00000{n}", rows) for n, rows in ((1, FIRST), (2, SECOND))]
    build(folder / "out", *projects)
    return folder


@pytest.fixture
def out(two_rounds, tmp_path):
    return copies.moved(two_rounds / "out", tmp_path / "out")


def content(outdir):
    """Without `is_reused_cluster`, which any later round sets."""
    database = open_database(outdir)
    return [
        frame(identified=kind).drop("is_reused_cluster", strict=False).collect().rows()
        for kind in (True, False)
        for frame in (database.clusters, database.members)
    ]


def answer(*arguments):
    result = spectrafuse(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("db", ["best", "average", "no-ID", "adopted"])
def test_withdrawing_the_last_dataset_restores_what_was(tmp_path, db):
    first, last = write_psms(tmp_path / "PXD000008", FIRST), write_psms(tmp_path / "last", SECOND)
    options = {"strategytype": db}
    if db == "no-ID":
        first, last, options = (
            write_mgf(tmp_path / "a", [0, 0, 1]),
            write_mgf(tmp_path / "b", [0, 4], swap=3),
            {},
        )
    elif db == "adopted":
        first = write_psms(tmp_path / "PXD000009", make_psms([1, 7]))
        options = {"existing_cluster_db": write_nextflow_db(tmp_path / "old")}
    build(tmp_path / "out", first, **options)
    before = content(tmp_path / "out")
    head = build(tmp_path / "out", last)
    assert head.manifest.history[-1].clusters_grown
    for path in (first, last):
        shutil.rmtree(path)

    withdraw(head.home, [last.name])

    assert content(tmp_path / "out") == before
    assert verify(head.home)[2:] == ([], [])


def test_the_first_dataset_can_leave_and_come_back(two_rounds, out):
    ids = dict(members(out).select("usi", "cluster_id").rows())
    (alone,) = clusters(out).filter(member_count=1, source_datasets=["PXD000001"])["cluster_id"]
    before = published(out)
    trial = answer("withdraw", "PXD000001", "--dry-run", "--outdir", out)
    assert published(out) == before

    done = answer("withdraw", "PXD000001", "--outdir", out)

    counts = {"members_removed": 4, "clusters_changed": 2, "clusters_retired": 1, "clusters": 3}
    assert counts.items() <= done.items() and counts.items() <= trial.items()
    assert dict(members(out).select("usi", "cluster_id").rows()).items() < ids.items()
    best = min(SECOND[:2], key=lambda row: row["posterior_error_probability"])
    row = clusters(out).filter(member_count=2).row(0, named=True)
    assert row["consensus_mz_array"] == np.float32(best["mz_array"]).tolist()
    assert row["source_datasets"] == ["PXD000002"]
    shown = spectrafuse("show", alone, "--outdir", out).stdout
    assert "retired in round 3: its last members left with PXD000001" in shown
    assert "withdrew PXD000001" in spectrafuse("status", "--outdir", out).stdout
    assert "Withdrew PXD000001" in (out / "report.html").read_text()
    assert (
        "withdrawn already, in round 3"
        in spectrafuse("withdraw", "PXD000001", "--outdir", out).stderr
    )

    head = build(out, two_rounds / "PXD000001")
    assert dict(members(out).select("usi", "cluster_id").rows()) == ids
    assert (head.manifest.withdrawn, verify(head.home).faults) == (set(), [])


def test_a_founder_that_comes_back_elsewhere_gets_another_id(tmp_path, out):
    home = build(out, write_psms(tmp_path / "PXD000003", make_psms([1]))).home
    withdraw(home, ["PXD000001"])
    other_peaks = FIRST[2] | {
        name: make_psms([9])[0][name] for name in ("mz_array", "intensity_array")
    }
    build(out, write_psms(tmp_path / "PXD000001", [other_peaks]))
    assert clusters(out).filter(peptide_sequence=FIRST[2]["sequence"])["cluster_id"].n_unique() == 2


def test_unknown_names_and_rounds_list_near_matches(out):
    assert "Near matches: PXD000002" in spectrafuse("withdraw", "pxd00002", "--outdir", out).stderr
    assert "kept rounds: 1, 2" in spectrafuse("diff", 1, 9, "--outdir", out).stderr


def test_withdrawing_everything_leaves_a_folder_that_starts_anew(two_rounds, out):
    answer("withdraw", "PXD000001", "PXD000002", "--outdir", out)
    assert (published(out), answer("status", "--outdir", out)["databases"]) == ({}, [])
    head = build(out, two_rounds / "PXD000002", skip_instrument=True)
    assert (set(members(out)["instrument"]), verify(head.home).faults) == ({""}, [])


@pytest.mark.parametrize("same_file", [True, False])
def test_what_another_dataset_brought_too_stays(two_rounds, tmp_path, out, same_file):
    twin = write_psms(tmp_path / "PXD000002-again", SECOND if same_file else SECOND[:3])
    home = build(out, twin).home
    assert Snapshot.head(home).number == 2  # it brought nothing new

    done = withdraw(home, ["PXD000002"], purge=True)

    staying = open_database(out).members().filter(dataset=twin.name).collect()
    assert (len(staying), done.record.members_removed) == ((4, 0) if same_file else (3, 1))
    assert f"since {twin.name} brought them too" in done.warnings[0]
    spectrum = open_database(out).spectrum(staying.filter(scan=1)["usi"].item())
    assert np.array_equal(spectrum.mz, np.float32(SECOND[0]["mz_array"]))
    shutil.rmtree(out / "work/datasets" / twin.name)
    assert holds_peaks(out, SECOND[3]) is same_file
    assert not steps.run_round(add(out, twin)).committed
    withdraw(home, [twin.name])
    assert set(members(out)["project_accession"]) == {"PXD000001"}
    assert verify(home).faults == []


def test_a_purge_asks_first_and_leaves_no_trace(tmp_path, out):
    home = build(out, write_psms(tmp_path / "PXD000003", make_psms([0, 3], run="third"))).home
    earlier = open_database(out, 1).clusters().collect()
    refused = spectrafuse("withdraw", "PXD000002", "--purge", "--outdir", out)
    assert (refused.exit_code, kept_rounds(home)) == (1, [1, 2, 3])
    assert "neither read nor rolled back to: 2, 3" in refused.stderr
    assert all(holds_peaks(out, row) for row in SECOND)

    done = answer("withdraw", "PXD000002", "--purge", "--yes", "--no-publish", "--outdir", out)

    assert (done["rounds_removed"], kept_rounds(home)) == ([2, 3], [1, 4])
    assert not any(holds_peaks(out, row) for row in SECOND)
    assert len(members(out)) == 6
    assert open_database(out, 1).clusters().collect().equals(earlier)
    assert verify(home)[2:] == ([], [])
    assert verify(roll_back(home, 1).home).faults == []


@pytest.mark.parametrize("killed", ["purge", "dry run"])
def test_a_purge_removes_what_a_killed_command_left(tmp_path, out, monkeypatch, killed):
    home = Home.open(out)

    def remove_only_the_records(folder, **_):
        for path in list(folder.rglob("*.json")):
            path.unlink()

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", remove_only_the_records)
        if killed == "purge":
            withdraw(home, ["PXD000002"], purge=True)
        else:
            withdraw(home, ["PXD000001"], dry_run=True)
    assert holds_peaks(out, SECOND[3])

    withdraw(home, ["PXD000002"], purge=True)

    assert not any(holds_peaks(out, row) for row in SECOND)
    assert list(out.glob(".tmp-*")) == []
    assert verify(home).faults == []


def test_an_adopted_project_can_be_withdrawn_but_not_purged(tmp_path):
    scan = pl.col("scan")
    project = (
        pl.when(scan == 3).then(pl.lit("PXD000001")).otherwise("PXD00010" + scan.cast(pl.String))
    )
    old = write_nextflow_db(tmp_path / "old", change=project.alias("project_accession"))
    new = write_psms(tmp_path / "PXD000002", make_psms([7]))
    home = build(tmp_path / "out", new, existing_cluster_db=old).home
    pair = clusters(home.root).filter(member_count=2).row(0, named=True)
    best = members(home.root).filter(posterior_error_probability=pair["best_pep"])
    with pytest.raises(InputError, match="cannot be purged"):
        withdraw(home, ["PXD000001"], purge=True)

    withdraw(home, ["PXD000001", best["project_accession"].item()])

    left = clusters(home.root).filter(charge=2, cluster_id="w0_12").row(0, named=True)
    assert (left["member_count"], left["consensus_mz_array"]) == (1, pair["consensus_mz_array"])
    assert "w0_13.0" not in clusters(home.root)["cluster_id"]
    assert verify(home).faults == []


def test_a_wrong_species_is_named_and_put_right(two_rounds, out):
    again = ["run", two_rounds / "PXD000002", "--force-species", "Mus musculus", "--outdir", out]
    (alone,) = clusters(out).filter(source_datasets=["PXD000002"])["cluster_id"]
    assert "--replace" in answer(*again)["warnings"][0]
    before = published(out)
    (trial,) = answer(*again, "--replace", "--dry-run")["replacements"]
    assert published(out) == before

    done = answer(*again, "--replace")

    assert (done["round"], done["replacements"]) == (3, [trial])
    assert (trial["members_removed"], trial["clusters_changed"], trial["clusters_new"]) == (4, 2, 3)
    species = members(out).select("project_accession", "species").unique().sort("species").rows()
    assert species == [("PXD000001", "Homo sapiens"), ("PXD000002", "Mus musculus")]
    (successor,) = answer("show", alone, "--outdir", out)["retired"]["successors"]
    assert (
        clusters(out).filter(cluster_id=successor)["peptide_sequence"].item()
        == SECOND[3]["sequence"]
    )
    assert answer(*again)["round"] == 3


@pytest.mark.parametrize("name", ["PXD000002", "reanalysis"])
def test_a_new_analysis_of_the_same_scans_is_warned_of(tmp_path, out, name):
    rows = [row | {"peptidoform": row["peptidoform"][::-1]} for row in SECOND]
    project = write_psms(tmp_path / name, rows)
    (warning,) = build(out, project).manifest.datasets[-1].warnings
    assert "4 scans are members already, from PXD000002" in warning
    assert "--replace" in warning

    roll_back(Snapshot.open(out).home, 2)
    head = build(out, project, replace=True, dataset_name="PXD000002")
    assert (len(members(out)), head.manifest.datasets[-1].warnings) == (8, [])


def test_a_replacement_that_is_overtaken_clusters_again(two_rounds, tmp_path, out):
    batch = add(out, write_psms(tmp_path / "PXD000002", SECOND[2:]), replace=True)
    for step in (steps.describe_inputs, steps.write_dat_files, steps.cluster_windows):
        step(batch)
    withdraw(batch.home, ["PXD000001"])
    steps.commit_round(batch)
    assert sorted(members(out)["scan"]) == [3, 4]
    assert verify(batch.home).faults == []
