import numpy as np
import polars as pl
import pytest

from spectrafuse_assets import NotFound, SpectraFuseError, open_database
from spectrafuse_assets_tests.library.peptide_data import write_mgf
from spectrafuse_assets_tests.support import build, clusters, make_psms, members, write_psms

ROWS = make_psms([1, 1, 2])
# A second identification of the first scan.
ROWS.append({**ROWS[0], "peptidoform": "AAAAK", "posterior_error_probability": 0.9})


@pytest.fixture(scope="module")
def outdir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    identified = write_psms(folder / "PXD000001", ROWS, species="Sp[a*]=x")
    build(folder / "db", identified, write_mgf(folder / "raw.mgf", ROWS[:3]))
    return folder / "db"


@pytest.mark.parametrize(("identified", "db"), [(True, "cluster_db"), (False, "noid_cluster_db")])
def test_the_frames_hold_the_published_tables(outdir, identified, db):
    database = open_database(str(outdir))

    found = database.members(identified=identified).collect().sort("usi")

    assert database.round == 2
    published = members(outdir, db).sort("usi")
    assert found.select(published.columns).equals(published)
    assert set(found["round", "dataset"].rows()) == {(1, "PXD000001") if identified else (2, "raw")}
    frame = database.clusters(identified=identified)
    assert isinstance(frame, pl.LazyFrame)
    assert frame.collect().sort("cluster_id").equals(clusters(outdir, db).sort("cluster_id"))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["peptidoform"])
def test_a_spectrum_is_fetched_by_its_usi(outdir, row):
    usi = f"mzspec:PXD000001:run1:scan:{row['scan'][0]}:{row['peptidoform']}/{row['charge']}"

    spectrum = open_database(outdir).spectrum(usi)

    assert spectrum.usi == usi
    assert np.array_equal(spectrum.mz, np.float32(row["mz_array"]))
    assert np.array_equal(spectrum.intensity, np.float32(row["intensity_array"]))
    assert spectrum.member["retention_time"] == pytest.approx(row["rt"])
    assert spectrum.cluster["cluster_id"] == spectrum.member["cluster_id"]
    assert spectrum.cluster["peptide_sequence"] == row["sequence"]


def test_a_usi_without_a_peptide_gives_the_best_identification(outdir):
    database = open_database(outdir)

    best = database.spectrum("mzspec:PXD000001:run1:scan:1")

    assert best.member["peptidoform"] == ROWS[0]["peptidoform"]
    assert database.spectrum("mzspec:raw:raw.mgf:scan:2:charge2").cluster["member_count"] == 2


def test_errors_can_be_caught(outdir, tmp_path):
    with pytest.raises(NotFound, match="scan:9"):
        open_database(outdir).spectrum("mzspec:PXD000001:run1:scan:9")
    with pytest.raises(SpectraFuseError, match="not a USI"):
        open_database(outdir).spectrum("scan 9")
    with pytest.raises(SpectraFuseError, match="not a SpectraFuse output folder"):
        open_database(tmp_path)


def test_a_database_stays_at_its_round(outdir, tmp_path):
    build(tmp_path / "db", write_psms(tmp_path / "a", make_psms([1])))
    database = open_database(tmp_path / "db")
    build(tmp_path / "db", write_psms(tmp_path / "b", make_psms([1, 2], run="b")))

    assert len(database.members().collect()) == 1
    for frame in ("clusters", "members"):
        empty, full = (
            getattr(each, frame)(identified=False) for each in (database, open_database(outdir))
        )
        assert empty.collect().is_empty()
        assert empty.collect_schema() == full.collect_schema()
