"""`tune`, held to what `run` then does."""

import json
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from benchmarks import fit_scorer
from spectrafuse_assets.clustering.scoring import WEIGHTS
from spectrafuse_assets.maintenance.tuning import curve
from spectrafuse_assets.maintenance.tuning.sampling import choose_ranges
from spectrafuse_assets.maintenance.tuning.tune import throwaway_database, tune_database
from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets_tests.support import build, make_psms, members, spectrafuse, write_psms


@pytest.fixture(scope="module")
def projects(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("simulated"), datasets=2, psms=1200)


@pytest.fixture(scope="module")
def database(projects, tmp_path_factory):
    """Of two rounds."""
    return build(tmp_path_factory.mktemp("db"), *projects, scorer="high-res").home.root


@pytest.fixture(scope="module")
def real(msnet_file):
    with throwaway_database({"real": str(msnet_file)}, {}) as (snapshot, _):
        yield snapshot


def tune(*arguments):
    result = spectrafuse("tune", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def published_figures(outdir):
    table = members(outdir).with_columns(pl.col("peptidoform").str.replace_all("I", "L"))
    votes = table.group_by("cluster_id", "peptidoform").len()
    sizes = votes.group_by("cluster_id").agg(size=pl.sum("len"), commonest=pl.max("len"))
    several = sizes.filter(pl.col("size") > 1)
    return {
        "clustered": several["size"].sum() / len(table),
        "incorrect": 1 - several["commonest"].sum() / several["size"].sum(),
        "clusters_per_ion": len(sizes) / table.n_unique(["peptidoform", "charge"]),
    }


def files_of(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("scorer", ["p-value", "high-res"])
def test_run_gives_the_promised_figures(projects, database, tmp_path, scorer):
    cuts = tune("--outdir", database, "--scorer", scorer)["cuts"]
    best = min((each for each in cuts if each["clustered"] > 0.3), key=lambda c: c["incorrect"])
    before = files_of(projects[0].parent)
    out, limit = tmp_path / "out", best["incorrect"]
    result = tune(*projects, "--scorer", scorer, "--max-incorrect", limit, "--outdir", out)
    assert not out.exists() and files_of(projects[0].parent) == before

    cut = result["cluster_threshold"]
    assert result["cuts"] == cuts and cut == best["cluster_threshold"]
    build(out, *projects, one_round=True, scorer=scorer, cluster_threshold=cut)
    for name, value in published_figures(out).items():
        assert result[name] == pytest.approx(value, abs=1e-12)


def test_a_db_is_tuned_by_its_own_scorer_and_at_any_round(projects, database):
    before = files_of(database)
    whole = tune("--outdir", database)
    assert files_of(database) == before
    assert (whole["scorer"], whole["cluster_threshold"]) == ("high-res", None)

    first = tune("--outdir", database, "--round", 1, "--scorer", "p-value")
    assert first["scorer"] == "p-value" and first["spectra"] < whole["spectra"]
    assert first["cuts"] == tune(projects[0], "--threads", 1)["cuts"]


def test_later_rounds_use_the_high_res_scorer(projects, database, tmp_path):
    # The second round inherits the scorer.
    build(tmp_path, projects[0], scorer="high-res", mz_window_size=70, threads=1)
    build(tmp_path, projects[1], mz_window_size=110, threads=1)
    assert members(tmp_path).sort("usi").equals(members(database).sort("usi"))

    at_once = next(c for c in tune("--outdir", database)["cuts"] if c["cluster_threshold"] == 30)
    figures = published_figures(database)
    assert figures["clusters_per_ion"] == pytest.approx(at_once["clusters_per_ion"], rel=0.05)
    assert figures["incorrect"] < 0.02


def test_the_table_and_the_plot(database, tmp_path):
    plot = tmp_path / "cuts.svg"
    result = spectrafuse("tune", "--outdir", database, "--max-incorrect", 0.02, "--plot", plot)
    figures = tune("--outdir", database, "--max-incorrect", 0.02)
    assert f"--cluster-threshold {figures['cluster_threshold']} " in result.stdout
    assert f"{figures['clustered']:.1%}" in result.stdout and "Clusters per ion" in result.stdout
    drawing = ElementTree.parse(plot).getroot()
    assert len(drawing.findall("{*}polyline")) == len(drawing.findall("{*}circle")) == 3


def test_no_cut_is_good_enough(tmp_path):
    rows = make_psms([1, 1])
    rows[1]["peptidoform"] = rows[0]["peptidoform"][::-1]
    project = write_psms(tmp_path / "PXD000001", rows)
    result = spectrafuse("tune", project, "--max-incorrect", 0.01, "--json")
    assert result.exit_code == 1 and "the least is 50.00%" in result.stderr
    assert json.loads(result.stdout)["cluster_threshold"] is None


def test_ion_traps_fall_back_with_a_warning(tmp_path):
    project = write_psms(tmp_path / "PXD000001", make_psms([1, 1, 3]), instrument="LTQ")
    warning = "3 spectra fall back on the p-value"
    assert warning in spectrafuse("tune", project, "--scorer", "high-res").stderr
    head = build(tmp_path / "out", project, scorer="high-res")
    assert warning in head.manifest.model_dump_json()


def test_without_identifications_it_says_why_not(projects, tmp_path):
    peaks = "".join(f"{200 + 20 * i} {i + 1}\n" for i in range(40))
    mgf = tmp_path / "run.mgf"
    mgf.write_text(f"BEGIN IONS\nTITLE=1\nPEPMASS=600\nCHARGE=2+\n{peaks}END IONS\n")
    build(tmp_path / "out", mgf)
    for arguments in ([mgf], ["--outdir", tmp_path / "out"]):
        result = spectrafuse("tune", *arguments)
        assert result.exit_code == 1 and "no identifications" in result.stderr
    assert "lack of identifications: run" in tune(mgf, projects[0])["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--max-incorrect", "1"], "not in the range"),
        (["--plot", "cuts.pdf"], "must end in .svg or .png"),
        (["--max-qvalue", "0.01"], "--max-qvalue acts while datasets are read"),
        (["somewhere", "--round", "1"], "takes no PATH"),
    ],
)
def test_wrong_options(database, arguments, message):
    result = spectrafuse("tune", "--outdir", database, *arguments)
    assert result.exit_code != 0 and message in result.stderr


@pytest.mark.parametrize("distinct", [1, 7, 100_000])
def test_ranges_never_overlap_and_hold_about_as_many_as_asked(distinct):
    mz = np.sort(400.0 + np.random.default_rng(0).integers(distinct, size=90_000) / 100)
    for most in (100, 9_000, 89_999, 90_000):
        held = sum((mz >= each.low) & (mz < each.high) for each in choose_ranges(mz, most))
        assert held.max() == 1 and held.sum() >= 0.999 * most
        assert distinct < 100 or held.sum() <= most + 100


def test_the_fit_gives_the_weights_and_meets_the_targets_on_unseen_spectra(real):
    pairs = fit_scorer.labelled_pairs(real)
    assert fit_scorer.fit(pairs) == pytest.approx(WEIGHTS, abs=0.011)
    points = fit_scorer.held_out(real, pairs)
    assert curve.loosest_within(points, 0.01).clustered >= 0.23
    assert curve.loosest_within(points, 0.02).clustered >= 0.32


def test_real_spectra_whole_and_sampled(real):
    def at_15(most):
        tuning = tune_database(real, {}, most)
        return tuning.spectra, next(p for p in tuning.points if p.cluster_threshold == 15)

    (everything, whole), (some, sampled) = at_15(10**6), at_15(10_000)
    # From a trial implementation of the method.
    assert (whole.clustered, whole.incorrect) == pytest.approx((0.230, 0.0123), abs=0.001)
    assert everything > 30_000 and some == pytest.approx(10_000, rel=0.02)
    assert sampled.clustered == pytest.approx(whole.clustered, abs=0.02)
