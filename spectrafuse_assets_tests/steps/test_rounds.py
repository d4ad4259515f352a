"""Datasets merging into a prior DB."""

import random
import shutil

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets.steps import round as steps
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.dat_files import source_file as ingest
from spectrafuse_assets.steps.merged_windows import cluster_rows
from spectrafuse_assets.store import growth, log_view, segments
from spectrafuse_assets.store.snapshot import kept_rounds
from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.support import (
    add,
    build,
    clusters,
    make_psms,
    members,
    msp_text,
    write_psms,
)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def project(tmp_path):
    def write(name, ions, run=None, **metadata):
        return write_psms(tmp_path / name, make_psms(ions, run=run or name), **metadata)

    return write


@settings(max_examples=6, phases=[Phase.generate])
@given(st.lists(st.lists(st.integers(0, 14), min_size=1, max_size=25), min_size=2, max_size=4))
def test_any_rounds_keep_every_rule(tmp_path_factory, datasets):
    folder = tmp_path_factory.mktemp("rounds")
    out, before = folder / "out", {}
    with pytest.MonkeyPatch.context() as patch:
        # Tiny slabs and groups, so that these few rows cross every boundary.
        patch.setattr(growth, "MEMBERS_PER_SLAB", 7)
        patch.setattr(segments, "_ROWS_PER_GROUP", 3)
        patch.setattr(log_view, "_CLUSTERS_PER_READ", 2)
        patch.setattr(ingest, "_ROWS_PER_GROUP", 4)
        for number, ions in enumerate(datasets):
            rows = make_psms(ions, seed=number)
            for row in rows[::4]:
                row.update(peptidoform=row["peptidoform"][::-1], global_qvalue=None)
            head = build(out, write_psms(folder / f"PXD00000{number}", rows))
            after = oracle.assignment(out)
            assert before.items() <= after.items()
            record = head.manifest.history[-1]
            gained = {after[usi] for usi in after.keys() - before.keys()}
            prior = set(before.values())
            assert record.clusters_grown == len(gained & prior)
            assert record.clusters_new == len(gained - prior)
            assert record.clusters_kept == len(prior - gained)
            before = after
    assert len(before) == sum(map(len, datasets))
    assert len(set(before.values())) == len({ion for ions in datasets for ion in ions})
    oracle.assert_statistics_follow_from_membership(out)
    oracle.assert_msp_is_the_db(out)
    assert verify(head.home).faults == []


def test_the_db_does_not_depend_on_row_order_threads_or_windows(tmp_path):
    rows = make_psms([ion % 40 for ion in range(150)])
    build(tmp_path / "a", write_psms(tmp_path / "1" / "PXD000001", rows), threads=1)
    random.Random(1).shuffle(rows)
    build(
        tmp_path / "b", write_psms(tmp_path / "2" / "PXD000001", rows), threads=3, mz_window_size=7
    )
    assert_frame_equal(clusters(tmp_path / "a"), clusters(tmp_path / "b"))
    assert_frame_equal(members(tmp_path / "a"), members(tmp_path / "b"))


@pytest.mark.parametrize("method", ["best", "most", "bin", "average"])
def test_consensus_depends_on_the_members_not_the_rounds(tmp_path, project, method):
    projects = [project(f"PXD00000{number}", [0] * 5 + [1]) for number in range(3)]
    build(tmp_path / "once", *projects, one_round=True, strategytype=method)
    for number, path in enumerate(projects):
        build(tmp_path / "rounds", path, **({} if number else {"strategytype": method}))
        shutil.rmtree(path)
    once, rounds = (
        clusters(tmp_path / name).drop("cluster_id", "is_reused_cluster")
        for name in ("once", "rounds")
    )
    assert_frame_equal(once, rounds)
    assert set(rounds["consensus_method"]) == {method}
    oracle.assert_msp_is_the_db(tmp_path / "rounds")


def test_average_reaches_the_db(tmp_path, out):
    rows = make_psms([0, 0, 0])
    build(out, write_psms(tmp_path / "PXD000001", rows), strategytype="average", dyn_range=1e9)
    mean = np.mean([row["intensity_array"] for row in rows], axis=0)
    assert clusters(out)["consensus_intensity_array"][0].to_list() == pytest.approx(mean, rel=1e-5)


def test_a_better_spectrum_takes_over(tmp_path, project, out):
    build(out, project("PXD000001", [0, 0]))
    (cluster_id,) = clusters(out)["cluster_id"]
    (better,) = make_psms([0], run="better")
    better["posterior_error_probability"] = 1e-30
    build(out, write_psms(tmp_path / "PXD000002", [better]))
    row = clusters(out).row(0, named=True)
    assert (row["cluster_id"], row["best_pep"], row["member_count"]) == (cluster_id, 1e-30, 3)
    assert row["consensus_mz_array"] == np.float32(better["mz_array"]).tolist()


def test_running_again_changes_nothing(project, out):
    path = project("PXD000001", [0, 0, 1, 2])
    first, text = build(out, path), msp_text(out)
    outcome = steps.run_round(add(out, path))
    assert (outcome.committed, outcome.datasets[0].already_present) == (False, 4)
    assert build(out, path).manifest == first.manifest
    assert msp_text(out) == text


@pytest.mark.parametrize("one_round", [False, True])
def test_the_same_file_under_another_name_is_recognised(tmp_path, project, out, one_round):
    path = project("PXD000001", [0, 0, 1])
    copy = shutil.copytree(path, tmp_path / "PXD000002")
    if not one_round:
        build(out, path)
    record = steps.run_round(add(out, path, copy) if one_round else add(out, copy)).datasets[-1]
    assert (record.added, record.already_present) == (0, 3)
    assert record.sources[0].duplicate_of == "PXD000001"
    assert "same file" in record.warnings[0]
    assert set(members(out)["project_accession"]) == {"PXD000001"}


def test_a_dataset_with_more_runs_adds_only_those(tmp_path, out):
    first = make_psms([0, 1, 2])
    build(out, write_psms(tmp_path / "PXD000001", first))
    # The species was corrected meanwhile, which must not make the old spectra new.
    more = write_psms(
        tmp_path / "PXD000001", first + make_psms([0], run="b"), species="Mus musculus"
    )
    record = build(out, more).manifest.datasets[-1]
    assert (record.read, record.added, record.already_present) == (4, 1, 3)
    assert "stay under their first species" in record.warnings[0]


def test_a_repeated_row_counts_once_with_its_best_score(tmp_path, out):
    (row,) = make_psms([0])
    rows = [row | {"posterior_error_probability": pep} for pep in (0.5, 0.001, None)]
    record = build(out, write_psms(tmp_path / "PXD000001", rows)).manifest.datasets[0]
    assert (record.added, record.already_present) == (1, 2)
    assert members(out)["posterior_error_probability"].to_list() == [0.001]


def test_two_calls_of_one_spectrum_are_two_members(tmp_path, out):
    (row,) = make_psms([0])
    build(out, write_psms(tmp_path / "PXD000001", [row, row | {"peptidoform": "CHIMERAK"}]))
    assert clusters(out).select("member_count", "purity").row(0) == (2, 0.5)


def test_different_spectra_under_one_run_and_scan_are_refused(tmp_path, out):
    rows = make_psms([0, 1]) + make_psms([2, 3])
    with pytest.raises(
        InputError, match=r"quantms\.psm\.parquet.*share a run and scan.*one run name"
    ):
        build(out, write_psms(tmp_path / "PXD000001", rows))
    assert not (out / "cluster_db").exists()


def test_other_peaks_under_a_members_usi_are_refused(tmp_path, out):
    head = build(out, write_psms(tmp_path / "PXD000001", make_psms([0, 1])))
    with pytest.raises(InputError, match=r"different spectra have the USI mzspec:PXD000001:run1"):
        build(out, write_psms(tmp_path / "PXD000001-again", make_psms([0, 1], seed=1)))
    assert verify(head.home).round == 1


def test_spellings_make_no_new_partition(project, out):
    build(out, project("PXD000001", [0]))
    build(
        out, project("PXD000002", [0, 2], species="homo  sapiens (human)", instrument="QEXACTIVE")
    )
    folders = {path.parent for path in (out / "cluster_db").rglob("charge*")}
    assert folders == {out / "cluster_db/Homo sapiens/Q Exactive"}
    assert clusters(out)["member_count"].to_list() == [2, 1]


def test_skip_instrument_is_inherited_and_defended(project, out):
    build(out, project("PXD000001", [0]), skip_instrument=True)
    build(out, project("PXD000002", [0], instrument="timsTOF"))
    assert clusters(out).select("instrument", "member_count").rows() == [("", 2)]
    assert len(list(out.glob("msp/Homo sapiens/charge2/*.msp.gz"))) == 1
    with pytest.raises(InputError, match="skip_instrument is False, but the DB"):
        build(out, project("PXD000003", [0]), skip_instrument=False)


def test_datasets_of_one_round_must_agree(project, out):
    add(out, project("PXD000001", [0]), cluster_threshold=20)
    batch = add(out, project("PXD000002", [0]), cluster_threshold=25)
    with pytest.raises(InputError, match="cluster_threshold is 25 for PXD000002"):
        steps.run_round(type(batch)(batch.home, ["PXD000001", "PXD000002"]))


@pytest.mark.parametrize("species", ["../x", "A/B", "..", "a*[b]=c", "é" * 300])
def test_names_cannot_leave_the_folder_or_break_a_record(tmp_path, out, species):
    rows = make_psms([0, 0], run="line\nbreak\tand tab")
    head = build(out, write_psms(tmp_path / "PXD000001", rows, species=species))
    build(out, write_psms(tmp_path / "PXD000002", make_psms([0]), species=species))
    assert {path.name for path in tmp_path.iterdir()} == {"out", "PXD000001", "PXD000002"}
    assert len(list(out.glob("cluster_db/*/Q Exactive/charge2/*.parquet"))) == 2
    assert clusters(out).select("species", "member_count").rows() == [(species, 3)]
    (titles,) = (out / "work/datasets/PXD000001").rglob("*.scan_titles.txt")
    assert [line.count("\t") for line in titles.read_text().splitlines()] == [2, 2]
    assert verify(head.home).faults == []


@pytest.mark.parametrize(("keep", "kept"), [(None, [1, 2, 3, 4, 5]), (3, [3, 4, 5])])
def test_old_intermediates_are_cleaned_up_and_rounds_if_asked(project, out, keep, kept):
    projects = (project(f"PXD00000{number}", [0, number]) for number in range(1, 6))
    head = build(out, *projects, keep_rounds=keep)
    assert kept_rounds(head.home) == kept
    assert len(list(head.home.published.iterdir())) == 2
    assert {path.name[:9] for path in out.glob("work/datasets/**/*.dat")} == {
        f"PXD00000{number}" for number in (3, 4, 5)
    }
    assert len(list(out.glob("work/rounds/*"))) == 3
    assert [record.parent for record in head.manifest.history] == [None, 1, 2, 3, 4]
    assert verify(head.home).faults == []


def test_of_several_representatives_the_largest_gets_the_members(tmp_path):
    stem = tmp_path / "spectra"
    np.save(tmp_path / "spectra.labels.npy", np.array([0, 0, 1, 0, 2]))
    np.save(tmp_path / "spectra.keys.npy", np.arange(5, dtype=np.uint64))
    np.save(tmp_path / "spectra.new.npy", np.array([True, False, True]))
    (tmp_path / "spectra.scan_info.dat").write_bytes(bytes(5 * 16))
    np.save(tmp_path / "spectra.listed.npy", np.array([[0, 1, 2], [2, 9, 20]]))
    assert cluster_rows(stem, 3).tolist() == [1, -1, 3]


def test_a_misfit_ranks_last(tmp_path, out):
    rows = make_psms([0, 0])
    rows[0].update(peptidoform="WRONGK", posterior_error_probability=1e-30)
    build(out, write_psms(tmp_path / "PXD000001", rows))
    assert clusters(out)["peptide_sequence"].to_list() == [rows[1]["sequence"]]


def test_real_data_that_joins_simulated_data_is_warned_of(tmp_path, project, out):
    (simulated,) = simulate(tmp_path / "simulated", datasets=1, psms=50)
    assert build(out, simulated).manifest.datasets[0].simulated
    (warning,) = build(out, project("PXD000001", [0])).manifest.datasets[-1].warnings
    assert "joins simulated data" in warning
    assert f"spectrafuse withdraw {simulated.name}" in warning


def test_a_writer_that_is_always_overtaken_gets_through(project, out, monkeypatch):
    batch = add(out, project("PXD000001", [0]))
    others, merge = (project(f"PXD00001{n}", [0]) for n in range(9)), steps.merged_windows.merge_all

    def merge_and_be_overtaken(own):
        merged = merge(own)
        if own is batch and not batch.home.file_lock("store").is_locked:
            build(out, next(others), publish=False)
        return merged

    monkeypatch.setattr(steps.merged_windows, "merge_all", merge_and_be_overtaken)
    assert steps.run_round(batch).round == 4
    assert clusters(out)["member_count"].to_list() == [4]


def test_names_that_a_file_system_takes_for_one_are_refused(project, out):
    home = add(out, project("liver", [0])).home
    (home.datasets / "Liver.json").symlink_to("liver.json")  # as on macOS, which ignores case
    with pytest.raises(InputError, match="'liver' and 'Liver' would share their files"):
        add(out, project("other", [0]), dataset_name="Liver")
    with pytest.raises(InputError, match="'Liver' is not registered"):
        steps.run_round(Batch(home, ["Liver"]))
