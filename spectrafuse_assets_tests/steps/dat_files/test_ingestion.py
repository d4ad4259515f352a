import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal
from xxhash import xxh64_intdigest

from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets.steps.dat_files import pieces
from spectrafuse_assets.steps.dat_files.dataset import staged_folder
from spectrafuse_assets.steps.dat_files.ingestion import ingest
from spectrafuse_assets.steps.round import describe_inputs, write_dat_files
from spectrafuse_assets_tests.support import add, build, clusters, make_psms, members, write_psms


def staged(outdir, path, **options):
    batch = add(outdir, path, **options)
    describe_inputs(batch)
    [result] = write_dat_files(batch)
    tables = [part.table for part in result.parts(staged_folder(batch, result.name))]
    return result, pl.concat(pl.read_parquet(path) for path in tables).sort("scan")


def test_a_file_that_is_read_in_pieces_gives_the_same_db(tmp_path, monkeypatch):
    rows = make_psms([ion % 13 for ion in range(60)])
    rows[5]["is_decoy"] = rows[50]["is_decoy"] = True
    project = write_psms(tmp_path / "PXD000001", rows)
    path = project / "quantms.psm.parquet"
    pq.write_table(pq.read_table(path), path, row_group_size=7)
    whole = build(tmp_path / "whole", project)
    monkeypatch.setattr(pieces, "ROWS_PER_PIECE", 20)
    # As when a Dask worker dies before it has reported.
    monkeypatch.setattr(pieces, "ingest", lambda piece: [ingest(piece), ingest(piece)][1])
    split = build(tmp_path / "split", project, threads=3)

    for read in (clusters, members, lambda out: pl.read_parquet(out / "rejected")):
        assert_frame_equal(read(split.home.root), read(whole.home.root))
    assert verify(split.home).faults == []
    [segment] = split.manifest.segments
    assert list(segment.checksums) == [
        *("spectra.parquet", "peaks.parquet", "peaks.1.parquet", "peaks.2.parquet")
    ]
    spectra = pl.read_parquet(split.home.spectra / segment.name / "spectra.parquet")
    mz, _ = split.peaks(spectra.with_columns(segment=0)).to_arrow()
    assert mz.to_pylist() == [pytest.approx(r["mz_array"]) for r in rows if not r["is_decoy"]]


def test_staged_rows_say_what_was_written_and_what_does_not_fit(tmp_path):
    [row] = make_psms([1])
    row |= {"peptidoform": "YICDNQDTISSK", "calculated_mz": None}
    rows = [row | {"scan": [n], "observed_mz": mz} for n, mz in enumerate([693.814, 722.325, 800])]
    rows.append(rows[0] | {"scan": [3], "global_qvalue": 0.03})
    project = write_psms(tmp_path / "PXD000001", rows)
    result, table = staged(tmp_path / "out", project, skip_instrument=True, max_qvalue=0.02)

    assert result.counts == {"completed": 1, "misfits": 1, "skipped_scans": 0, "simulated": False}
    assert result.rejected == {"q-value too high": 1}
    assert table["misfit"].to_list() == [False, False, True]
    assert set(table["run_instrument"]) == {"Q Exactive"}
    usis = [f"mzspec:PXD000001:run1:scan:{n}:YICDNQDTISSK/2".encode() for n in range(3)]
    assert table["written_key"].to_list() == list(map(xxh64_intdigest, usis))
    assert (table["key"] == table["written_key"]).to_list() == [True, False, True]


def test_simulated_data_fits_and_is_known_under_any_species(tmp_path):
    [project] = simulate(tmp_path, datasets=1, psms=300)
    options = {"force_species": "Homo sapiens"}
    result, _ = staged(tmp_path / "as written", project, **options)
    assert result.counts == {"completed": 0, "misfits": 0, "skipped_scans": 0, "simulated": True}
    for path in project.iterdir():
        pq.write_table(pq.read_table(path).replace_schema_metadata(), path)
    assert staged(tmp_path / "without marks", project, **options)[0].simulated
