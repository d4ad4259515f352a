"""Starting from a DB laid out as the Nextflow pipeline writes it (simulated here)."""

import numpy as np
import polars as pl
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import checksum
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.steps.test_noid import write_mgf
from spectrafuse_assets_tests.support import (
    build,
    clusters,
    make_psms,
    members,
    msp_text,
    spectrafuse,
    write_psms,
)

OLD = make_psms([0, 0, 1, 2], run="old")
for psm in OLD[:2]:
    psm["peptidoform"] = "PEM[UNIMOD:35]K"


def write_nextflow_db(root, *, instrument="Q Exactive", inner="", provenance=False, change=None):
    for charge, groups in {2: [OLD[:2], OLD[2:3]], 3: [OLD[3:]]}.items():
        place = {"species": "Homo sapiens", "instrument": instrument, "charge": charge}
        metadata, membership = [], []
        for label, group in zip(["w0_12", "w0_13.0"], groups, strict=False):
            best = min(group, key=lambda psm: psm[oracle.PEP])
            metadata.append(
                place
                | {
                    "cluster_id": label,
                    "peptidoform": best["peptidoform"] + (f"/{charge}" if len(group) > 1 else ""),
                    "peptide_sequence": best["sequence"],
                    "consensus_mz_array": best["mz_array"],
                    "consensus_intensity_array": best["intensity_array"],
                    "consensus_method": "best",
                    "precursor_mz": best["observed_mz"],
                    "member_count": len(group),
                    "project_count": 1,
                    "best_pep": best[oracle.PEP],
                    "best_qvalue": min(psm["global_qvalue"] for psm in group),
                    "purity": 1.0,
                }
                | (
                    {"is_reused_cluster": False, "source_datasets": ["PXD000001"]}
                    if provenance
                    else {}
                )
            )
            for psm in group:
                scan, name = psm["scan"][0], psm["peptidoform"]
                membership.append(
                    place
                    | {key: psm[key] for key in ("peptidoform", oracle.PEP, "global_qvalue")}
                    | {
                        "cluster_id": label,
                        "usi": f"mzspec:PXD000001:old:scan:{scan}:{name}/{charge}",
                        "project_accession": "PXD000001",
                        "reference_file_name": "old",
                        "scan": scan,
                        "precursor_mz": psm["observed_mz"],
                    }
                )
        folder = root / "Homo sapiens" / instrument / f"charge{charge}" / inner
        folder.mkdir(parents=True)
        pl.DataFrame(metadata).write_parquet(folder / "cluster_metadata.parquet")
        table = pl.DataFrame(membership).with_columns([] if change is None else change)
        table.write_parquet(folder / "psm_cluster_membership.parquet")
    return root


@pytest.fixture
def new(tmp_path):
    rows = make_psms([0, 3], run="new")
    rows[0].update(peptidoform="PEM[Oxidation]K", posterior_error_probability=0.5)
    return write_psms(tmp_path / "PXD000002", rows)


@pytest.mark.parametrize(
    "layout",
    [{}, {"inner": "cluster_db"}, {"instrument": ""}, {"instrument": "", "inner": "cluster_db"}],
)
def test_ids_are_inherited_and_the_old_db_is_only_read(tmp_path, new, layout):
    old, out = write_nextflow_db(tmp_path / "old", **layout), tmp_path / "out"
    before = {path: path.is_dir() or checksum(path) for path in old.rglob("*")}
    head = build(out, new, existing_cluster_db=old)
    assert {path: path.is_dir() or checksum(path) for path in old.rglob("*")} == before

    rows = clusters(out)
    assert rows["member_count"].to_list() == [3, 1, 1, 1]
    assert rows["cluster_id"].gather([0, 1, 3]).to_list() == ["w0_12", "w0_13.0", "w0_12"]
    assert rows["is_reused_cluster"].to_list() == [True, True, False, True]
    grown = rows.row(0, named=True)
    assert (grown["source_datasets"], grown["purity"]) == (["PXD000001", "PXD000002"], 1.0)
    best = min(OLD[:2], key=lambda psm: psm[oracle.PEP])
    assert grown["consensus_mz_array"] == np.float32(best["mz_array"]).tolist()
    assert members(out)["peptidoform"][0] == "PEM[UNIMOD:35]K"
    assert msp_text(out).count("Name: ") == 4
    assert verify(head.home).faults == []
    assert build(out, new, existing_cluster_db=old).number == head.number == 2


def test_a_partition_without_new_data_is_carried_over_as_written(tmp_path, new):
    old = write_nextflow_db(tmp_path / "results" / "cluster_db", provenance=True)
    build(tmp_path / "out", new, existing_cluster_db=old.parent, strategytype="bin")
    row = clusters(tmp_path / "out").filter(charge=3).row(0, named=True)
    assert (row["peptidoform"], row["is_reused_cluster"]) == (OLD[3]["peptidoform"], False)


def test_adopted_members_are_recognised_in_any_spelling(tmp_path):
    old = write_nextflow_db(tmp_path / "old")
    head = build(tmp_path / "out", write_psms(tmp_path / "PXD000001", OLD), existing_cluster_db=old)
    assert (head.number, len(members(tmp_path / "out"))) == (1, 4)
    assert msp_text(tmp_path / "out").count("Name: ") == 3


@pytest.mark.parametrize(("instrument", "skip"), [("Q Exactive", True), ("", False)])
def test_a_skip_instrument_mismatch_is_refused(tmp_path, new, instrument, skip):
    old = write_nextflow_db(tmp_path / "old", instrument=instrument)
    with pytest.raises(InputError, match=f"skip_instrument is {skip}, but the DB in {old}"):
        build(tmp_path / "out", new, existing_cluster_db=old, skip_instrument=skip)


def test_a_db_of_the_other_kind_is_refused(tmp_path, new):
    old = write_nextflow_db(tmp_path / "old")
    for path in old.rglob("psm_*"):
        path.rename(path.with_name("spectrum_cluster_membership.parquet"))
    with pytest.raises(InputError, match="is of the no-ID kind"):
        build(tmp_path / "out", new, existing_cluster_db=old)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.lit("w9_9").alias("cluster_id"), "are of clusters that cluster_metadata.parquet lacks"),
        (pl.col("usi").first(), "stands more than once"),
        (pl.lit("many").alias("scan"), "cannot be adopted"),
    ],
)
def test_a_broken_db_is_refused_and_nothing_is_committed(tmp_path, new, change, message):
    old = write_nextflow_db(tmp_path / "old", change=change)
    with pytest.raises(InputError, match=message):
        build(tmp_path / "out", new, existing_cluster_db=old)
    assert [*tmp_path.glob("out/store/rounds/*"), *tmp_path.glob("out/store/s*/*")] == []


def test_only_an_empty_db_can_start_from_another(tmp_path, new):
    build(tmp_path / "out", new)
    with pytest.raises(InputError, match="can only start a DB"):
        build(tmp_path / "out", new, existing_cluster_db=write_nextflow_db(tmp_path / "old"))


def test_a_nextflow_results_folder_is_no_outdir(tmp_path, new):
    write_nextflow_db(tmp_path / "results" / "cluster_db")
    assert (
        "--existing-cluster-db" in spectrafuse("run", new, "--outdir", tmp_path / "results").stderr
    )


@pytest.mark.parametrize("forced", [False, True])
def test_new_data_beside_the_pipelines_own_db_is_warned_of(shared_data, tmp_path, forced):
    folder, options = shared_data / "nextflow", {"force_instrument": "Unknown"} if forced else {}
    old = {"existing_cluster_db": folder / "cluster_db", "cluster_threshold": 15}
    head = build(tmp_path, folder / "PXD000103", **old, **options)
    record = head.manifest.history[-1]
    assert record.clusters_grown == (137 if forced else 0)
    warned = any("--force-instrument Unknown" in each for each in record.datasets[0].warnings)
    assert warned is not forced
    assert set(members(folder)["usi"]) < set(members(tmp_path)["usi"])
    assert verify(head.home).faults == []


def test_the_pipelines_own_no_id_db_is_adopted_whole(shared_data, tmp_path):
    folder, db = shared_data / "nextflow", "noid_cluster_db"
    scans = write_mgf(tmp_path / "scans", [0])
    head = build(tmp_path / "out", scans, existing_cluster_db=folder / db)
    for table, key in ((clusters, ["charge", "cluster_id"]), (members, ["usi"])):
        theirs = table(folder, db).drop("is_reused_cluster", "source_datasets", strict=False)
        ours = table(tmp_path / "out", db).filter(species="Homo sapiens").select(theirs.columns)
        assert ours.sort(key).equals(theirs.sort(key))
    assert "--force-species 'Homo sapiens'" in head.manifest.datasets[0].warnings[-1]
    assert verify(head.home).faults == []
