"""Each asset check fails on the fault that it is for."""

import polars as pl
import pytest

from spectrafuse_assets.steps.checks import Audit
from spectrafuse_assets_tests.store.forgery import forge
from spectrafuse_assets_tests.support import build, make_psms, write_psms


@pytest.mark.parametrize(
    ("check", "table", "change"),
    [
        ("rows_accounted_for", "rejects", lambda rows: rows.clear()),
        ("rows_accounted_for", "members", lambda rows: rows[1:]),
        ("usis_unique", "members", lambda rows: rows.with_columns(usi=pl.lit("one"))),
        (
            "referential_integrity",
            "clusters",
            lambda rows: rows.with_columns(rows["cluster_id"].reverse()),
        ),
        ("msp_matches_db", "clusters", lambda rows: rows.with_columns(best_pep=1.0)),
    ],
)
def test_errors(tmp_path, check, table, change):
    rows = make_psms([0, 0, 1, 3])
    rows[3]["is_decoy"] = True
    home = build(tmp_path / "out", write_psms(tmp_path / "PXD000001", rows)).home
    assert getattr(Audit(home, ["PXD000001"]), check)().faults == []
    if table == "rejects":
        path = home.rejects("PXD000001")
        change(pl.read_parquet(path)).write_parquet(path)
    else:
        forge(home, table, change)
    assert len(getattr(Audit(home, []), check)().faults) == 1


def test_a_round_that_is_not_published_passes(tmp_path):
    for number, publish in ((1, True), (2, False)):
        project = write_psms(tmp_path / f"PXD00000{number}", make_psms([0, number], seed=number))
        audit = Audit(build(tmp_path / "out", project, publish=publish).home, [])
        assert audit.msp_matches_db() == ([], {"entries": 2 if publish else 0})
        assert audit.rows_accounted_for() == ([], {"rows_read": 2})


def test_warnings(tmp_path):
    rows = make_psms([0, 0, 1, 3])
    rows[1]["peptidoform"] = "ANOTHERK"
    rows[2]["charge"] = 0
    rows[3]["is_decoy"] = True
    audit = Audit(build(tmp_path / "out", write_psms(tmp_path / "PXD000001", rows)).home, [])
    assert audit.purity().faults == ["the mean purity is 50.0%"]
    assert audit.few_rejects().faults == ["PXD000001: 33% of the rows are rejects"]
