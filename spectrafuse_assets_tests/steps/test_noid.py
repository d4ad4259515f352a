"""Spectra without identifications, from small simulated MGF files."""

import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets_tests.support import (
    build,
    clusters,
    make_psms,
    members,
    msp_text,
    write_psms,
)

DB = "noid_cluster_db"


def write_mgf(folder, ions, *, run="run", charge="2+", swap=0):
    """`swap` moves that many of each spectrum's 40 peaks elsewhere."""
    folder.mkdir(exist_ok=True)
    lines = []
    for psm in make_psms(ions, run=folder.name):
        mz = [*psm["mz_array"][: 40 - swap], *psm["mz_array"][40 : 40 + swap]]
        lines += ["BEGIN IONS", f"PEPMASS={psm['observed_mz']}", f"SCANS={psm['scan'][0]}"]
        lines += [f"CHARGE={charge}"] if charge else []
        lines += ["RTINSECONDS=12.5", *(f"{each} 100" for each in mz), "END IONS"]
    (folder / f"{run}.mgf").write_text("\n".join(lines) + "\n")
    return folder


def test_rounds_go_into_a_db_of_their_own(tmp_path):
    out = tmp_path / "out"
    build(out, write_psms(tmp_path / "PXD000009", make_psms([0])))
    build(out, write_mgf(tmp_path / "PXD000001-a", [0, 0, 1]))
    ids = clusters(out, DB)["cluster_id"].to_list()
    head = build(out, write_mgf(tmp_path / "PXD000002", [0], swap=6))

    assert len(members(out)) == 1
    rows = clusters(out, DB)
    assert rows["cluster_id"].to_list() == ids
    assert "mzspec:PXD000001-a:run.mgf:scan:3:charge2" in members(out, DB)["usi"]
    row = rows.filter(member_count=3).row(0, named=True)
    assert (row["consensus_method"], row["source_datasets"]) == ("most", ["PXD000001", "PXD000002"])
    assert row["mean_similarity"] == pytest.approx((1 + 2 * 34 / 40) / 3)
    assert f"Name: {row['cluster_id']}\nMW: {row['precursor_mz']}\n" in msp_text(
        out, "noid_msp_files"
    )
    assert verify(head.home).faults == []


def test_the_sidecar_lines_up_with_the_titles(tmp_path):
    folder = write_mgf(write_mgf(tmp_path / "set", [0, 1], run="a"), [3], run="b")
    build(tmp_path / "out", folder, default_species="Mus musculus")
    work = tmp_path / "out/work/datasets"
    sidecar = pq.ParquetFile(next(work.rglob("*.spectra.parquet"))).read()
    assert " ".join(sidecar.column_names) == (
        "scannr usi project_accession reference_file_name scan charge precursor_mz "
        "retention_time mz_array intensity_array species instrument"
    )
    rows = sidecar.to_pylist()
    assert next(work.rglob("*.scan_titles.txt")).read_text().splitlines() == [
        f"0\t{row['scannr']}\tid=mzspec::{row['reference_file_name']}:scan:{row['scan']}:charge2"
        for row in rows
    ]
    assert rows[2]["mz_array"] == np.float32(make_psms([3], run="set")[0]["mz_array"][:40]).tolist()
    assert (rows[2]["species"], rows[2]["retention_time"]) == ("Mus musculus", 12.5)


def test_a_renamed_copy_is_not_counted_twice(tmp_path):
    folder = write_mgf(tmp_path / "set", [0, 1])
    shutil.copy(folder / "run.mgf", folder / "second copy.mgf")
    record = build(tmp_path / "out", folder).manifest.datasets[0]
    assert (record.read, record.added, record.already_present) == (4, 2, 2)


def test_spectra_without_a_charge_need_one_assumed(tmp_path):
    folder = write_mgf(tmp_path / "set", [0, 1], charge=None)
    with pytest.raises(InputError, match=r"run\.mgf.*no spectrum has a charge \(--assume-charge"):
        build(tmp_path / "out", folder)
    build(tmp_path / "out", folder, assume_charge=3)
    assert members(tmp_path / "out", DB)["charge"].to_list() == [3, 3]


def test_best_needs_identifications(tmp_path):
    with pytest.raises(InputError, match="use most, bin or average"):
        build(tmp_path / "out", write_mgf(tmp_path / "set", [0]), strategytype="best")


def test_the_quality_filter_leaves_the_db_whole(tmp_path):
    out, folder = tmp_path / "out", write_mgf(tmp_path / "set", [0, 1])
    text = (folder / "run.mgf").read_text().split("END IONS\n")[0].splitlines()
    # 26 of the first spectrum's peaks and 14 others: near enough for p10, but a similarity of 0.65.
    others = [f"{1160.6 + i} 100" for i in range(14)]
    (folder / "half.mgf").write_text("\n".join([*text[:31], *others, "END IONS\n"]))
    head = build(out, folder, cluster_threshold=10, min_quality_ratio=0.5)
    assert sorted(clusters(out, DB).select("member_count", "cluster_quality_ratio").rows()) == [
        (1, 1.0),
        (2, 0.0),
    ]
    assert msp_text(out, "noid_msp_files").count("Name: ") == 1
    build(out, write_mgf(tmp_path / "later", [3]))
    assert msp_text(out, "noid_msp_files").count("Name: ") == 2
    build(out, tmp_path / "later", min_quality_ratio=0)
    assert msp_text(out, "noid_msp_files").count("Name: ") == 3
    assert verify(head.home).faults == []


def test_a_no_id_db_can_be_adopted(tmp_path):
    build(tmp_path / "old", write_mgf(tmp_path / "first", [0, 0, 1]))
    new = write_mgf(tmp_path / "second", [0])
    head = build(tmp_path / "out", new, existing_cluster_db=tmp_path / "old" / DB)
    rows = clusters(tmp_path / "out", DB)
    assert rows["cluster_id"].equals(clusters(tmp_path / "old", DB)["cluster_id"])
    assert sorted(rows["member_count"]) == [1, 3]
    assert verify(head.home).faults == []
