"""Each asset check fails on the fault that it is for."""

import polars as pl
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.formats.tables import conform
from spectrafuse_assets.steps.checks import Audit
from spectrafuse_assets_tests.support import build, make_psms, write_psms


def rewrite(path, change):
    pq.write_table(conform(change(pl.read_parquet(path)), pq.read_schema(path)), path)


@pytest.mark.parametrize(
    ("check", "pattern", "change"),
    [
        ("rows_accounted_for", "rejected/*", lambda rows: rows.clear()),
        ("rows_accounted_for", "store/current/index/**/members.parquet", lambda rows: rows[1:]),
        ("usis_unique", "cluster_db/**/psm_*", lambda rows: rows.with_columns(usi=pl.lit("one"))),
        ("referential_integrity", "cluster_db/**/cluster_meta*", lambda rows: rows.reverse()),
        (
            "msp_matches_db",
            "cluster_db/**/cluster_meta*",
            lambda rows: rows.with_columns(best_pep=1),
        ),
    ],
)
def test_errors(tmp_path, check, pattern, change):
    rows = make_psms([0, 0, 1, 3])
    rows[3]["is_decoy"] = True
    home = build(tmp_path / "out", write_psms(tmp_path / "PXD000001", rows)).home
    assert getattr(Audit(home, ["PXD000001"]), check)().faults == []
    rewrite(next(home.root.glob(pattern)), change)
    assert len(getattr(Audit(home, []), check)().faults) == 1


def test_warnings(tmp_path):
    rows = make_psms([0, 0, 1, 3])
    rows[1]["peptidoform"] = "ANOTHERK"
    rows[2]["charge"] = 0
    rows[3]["is_decoy"] = True
    audit = Audit(build(tmp_path / "out", write_psms(tmp_path / "PXD000001", rows)).home, [])
    assert audit.purity().faults == ["the mean purity is 50.0%"]
    assert audit.few_rejects().faults == ["PXD000001: 33% of the rows are rejects"]
