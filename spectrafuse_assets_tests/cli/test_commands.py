"""The commands that make and describe rounds, as a user meets them."""

import json
import shutil

import polars as pl
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets_tests.support import (
    clusters,
    make_psms,
    members,
    run_program,
    spectrafuse,
    write_psms,
)


@pytest.fixture
def project(tmp_path):
    return write_psms(tmp_path / "data" / "PXD000001", make_psms([0, 0, 1, 2]))


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "results"


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from spectrafuse_assets.cli.main import main\n"
        "main(['--help'], standalone_mode=False)\n"
        "print({'dagster', 'numba', 'numpy', 'polars', 'pyarrow'} & set(sys.modules))"
    )
    output = run_program("python", "-c", script).stdout
    assert "convert-to-qpx" in output
    assert output.endswith("set()\n")


def test_demo_says_that_it_is_simulated_and_stays_out_of_real_data(project, out):
    result = spectrafuse("demo")
    assert result.exit_code == 0, result.output
    assert "None of it is real data" in result.stdout
    assert clusters(out)["project_count"].max() == 3
    assert spectrafuse("run", project, "--outdir", "real").exit_code == 0
    assert "DB of your own data" in spectrafuse("demo", "--outdir", "real").stderr


def test_nextflow_spellings_the_closing_table_and_status(project, out, monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_STRATEGYTYPE", "average")
    result = spectrafuse(
        *("run", "--parquet_dir", project.parent, "--skip_instrument"),
        *("--dataset_name", "[bold]x", "--pepmass", "naive_average", "--no-isotope-correction"),
    )
    assert result.exit_code == 0, result.output
    assert result.stderr == ""
    for text in ("[bold]x", "Rejected", "25.0%", "Purity", str(out / "cluster_db")):
        assert text in result.stdout

    status = json.loads(spectrafuse("status", "--json").stdout)
    settings = status["settings"]["identified"]
    assert (settings["skip_instrument"], settings["isotope_correction"]) == (True, False)
    assert (settings["strategytype"], settings["pepmass"]) == ("average", "naive_average")
    assert len(status["rounds"][0]["datasets"][0]["sources"][0]["sha384"]) == 96
    assert "Round 1 is current" in spectrafuse("status").stdout


def drop_charge(path):
    pq.write_table(pq.read_table(path).drop_columns("charge"), path)


def all_decoys(path):
    pl.read_parquet(path).with_columns(is_decoy=True).write_parquet(path)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "Parquet"),
        (drop_charge, "charge"),
        (all_decoys, "every PSM is a decoy"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_output(project, out, harm, message):
    harm(project / "quantms.psm.parquet")
    result = spectrafuse("run", project)
    assert result.exit_code == 1
    (line,) = result.stderr.splitlines()
    assert "quantms.psm.parquet" in line
    assert message in line
    assert [*out.rglob("*.parquet"), *out.rglob("*.dat"), *out.rglob(".tmp-*")] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere"),
        (["data", "--cluster-threshold", "0"], "cluster_threshold = 0"),
        (["data", "--min-mz", "3000"], "min_mz must be below max_mz"),
        (["data", "--dataset-name", "a\nb"], "cannot name a dataset"),
    ],
)
@pytest.mark.parametrize("command", ["run", "add"])
def test_a_mistake_on_the_command_line_makes_no_folder(project, out, command, arguments, message):
    result = spectrafuse(command, *arguments)
    assert (result.exit_code, message in result.stderr) == (1, True)
    assert not out.exists()


def test_a_failing_dataset_does_not_stop_the_next(project, out):
    good = shutil.copytree(project, project.with_name("PXD000002"))
    all_decoys(project / "quantms.psm.parquet")
    assert spectrafuse("run", good.parent).exit_code == 1
    assert set(members(out)["project_accession"]) == {"PXD000002"}


def test_rejects_are_listed_and_many_give_a_warning(tmp_path, out):
    rows = make_psms([0, 1])
    rows[1]["intensity_array"].pop()
    result = spectrafuse("run", write_psms(tmp_path / "PXD000001", rows))
    assert (result.exit_code, "50% of the rows are rejects" in result.stderr) == (0, True)
    assert pl.read_parquet(out / "rejected/PXD000001.parquet").rows() == [("run1", 2, "bad values")]


def test_the_external_engine_says_how_to_get_one(project, out, monkeypatch):
    monkeypatch.setenv("PATH", str(project))
    result = spectrafuse("run", project, "--engine", "maracluster")
    assert (result.exit_code, "statisticalbiotechnology" in result.stderr) == (1, True)
