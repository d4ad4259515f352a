import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from spectrafuse_assets.library.retention import align
from spectrafuse_assets_tests.library.peptide_data import export
from spectrafuse_assets_tests.support import build

ELUTION = np.random.default_rng(0).random(1200)


def run(number, peptides, gradient, *, false_share=0.0):
    rng = np.random.default_rng(number)
    elution = np.where(rng.random(len(peptides)) < false_share, rng.random(), ELUTION[peptides])
    return pl.DataFrame({"run": number, "peptide": peptides, "time": gradient(elution)})


def errors(scale):
    times = scale.times.sort("peptide")
    return np.abs(times["irt"].to_numpy() - 100 * ELUTION[times["peptide"]])


def test_runs_are_linked_through_others_whatever_their_gradient():
    runs = [
        run(1, np.arange(600), lambda x: 300 + 7000 * x),
        run(2, np.arange(400, 900), lambda x: 60 + 900 * x**1.5, false_share=0.03),
        run(3, np.arange(750, 1200), lambda x: 2000 + 3000 * np.sin(1.2 * x)),
    ]

    scale = align(pl.concat(runs))

    assert scale.unlinked_runs == 0
    assert len(scale.times) == 1200
    assert np.percentile(errors(scale), 95) < 3
    shuffled = align(pl.concat(runs).sample(fraction=1, shuffle=True, seed=1))
    assert shuffled.times.sort("peptide").equals(scale.times.sort("peptide"))


def test_a_run_that_shares_too_little_is_scaled_alone_and_counted():
    runs = [run(1, np.arange(600), lambda x: 7000 * x), run(2, np.arange(595, 999), lambda x: x)]

    scale = align(pl.concat(runs))

    assert scale.unlinked_runs == 1
    assert errors(scale).max() < 3


def test_degenerate_runs_get_finite_times():
    flat = [run(number, np.arange(20 * number), lambda x: 0 * x + 5) for number in (1, 2)]

    assert align(pl.concat(flat)).times["irt"].is_finite().all()
    assert align(flat[0].clear()).times.is_empty()


def test_real_peptides_of_two_gradients_end_on_one_scale(msnet_file, tmp_path):
    psms = pq.read_table(msnet_file).take(np.arange(0, 30000, 10))
    times = psms["retention_time"].to_numpy()
    second = psms[1200:].drop_columns(["retention_time", "reference_file_name"])
    second = second.append_column("retention_time", pa.array(100 + times[1200:] ** 1.3 / 50))
    second = second.append_column("reference_file_name", pa.repeat("short", len(second)))
    pq.write_table(psms[:2000], tmp_path / "a-MSNet.parquet")
    pq.write_table(second, tmp_path / "b-MSNet.parquet")
    build(tmp_path / "db", *sorted(tmp_path.glob("*.parquet")), one_round=True)

    result = export(tmp_path / "db", tmp_path / "a.tsv", "dia-tsv")

    truth = pl.DataFrame({"StrippedPeptide": psms["peptidoform"], "time": times})
    both = pl.read_csv(tmp_path / "a.tsv", separator="\t").filter(
        ~pl.col("ModifiedPeptide").str.contains("UniMod")
    )
    both = both.unique("StrippedPeptide").join(
        truth.group_by("StrippedPeptide").median(), "StrippedPeptide"
    )
    line = np.polynomial.Polynomial.fit(both["time"], both["iRT"], 1)
    assert result["unaligned_runs"] == 0
    assert np.percentile(np.abs(line(both["time"].to_numpy()) - both["iRT"].to_numpy()), 98) < 1
