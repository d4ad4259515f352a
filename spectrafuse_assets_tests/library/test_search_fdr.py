import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.library import target_decoy
from spectrafuse_assets.library.fragment_score import fragments_of, prepared, score_pairs
from spectrafuse_assets_tests.library.peptide_data import (
    answer,
    ladder,
    printed,
    project,
    psm,
    refusal,
    write_mgf,
)
from spectrafuse_assets_tests.support import build


def peptide(number, length=11):
    return "".join(np.random.default_rng(number).choice(list("ADEFGHLNPSTVWY"), length - 1)) + "K"


def turned(sequence, head, tail):
    return sequence[:head] + sequence[head:-tail][::-1] + sequence[-tail:]


def query_file(path, rows):
    return write_mgf(path, [{**row, "scan": [scan]} for scan, row in enumerate(rows, 1)])


MISFIT = psm(peptide(99)) | {"peptidoform": peptide(99) + "W"}
# Their strongest peaks are other noise than the entries', so only the fragments can match them.
QUERIES = [psm(peptide(number), look=1) for number in range(20)]


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fdr")
    library = project(folder / "library", [*(psm(peptide(n)) for n in range(30)), MISFIT])
    build(folder / "db", library, query_file(folder / "unknown.mgf", QUERIES))
    return folder / "db"


def test_the_real_run_is_found_at_the_promised_error(alternate_halves):
    db, queries = alternate_halves
    rows = pl.read_parquet(queries, columns=["peptidoform", "precursor_charge"])
    library = pl.read_parquet(queries.with_name("half0-MSNet.parquet"), columns=rows.columns)
    as_l = pl.col("^.*peptidoform$").str.replace_all("I", "L")
    findable = rows.with_columns(as_l).join(library.with_columns(as_l), rows.columns, "semi")

    found = pl.DataFrame(answer(db, "search", queries, "--fdr", 0.01)["matches"])
    by_p = pl.DataFrame(answer(db, "search", queries)["matches"])

    agreeing = found.with_columns(as_l).filter(peptidoform=pl.col("query_peptidoform"))
    assert len(agreeing) / len(findable) > 0.75
    assert len(agreeing) / len(found) > 0.97
    assert found["qvalue"].max() <= 0.01
    assert found.columns == [*by_p.columns, "score", "qvalue"]
    same, also = (
        one.join(other, ["scan", "cluster_id"], "semi").sort("scan").select(by_p.columns)
        for one, other in [(found, by_p), (by_p, found)]
    )
    assert len(same) > 500
    assert same.equals(also)


def test_decoys_set_the_qvalues(db, tmp_path, monkeypatch):
    wrong = psm(turned(peptide(25), 1, 2), look=1)
    _, ions = ladder(peptide(25))
    # The decoy's own spectrum, cleaner than any target's, so that it ranks first.
    wrong["mz_array"] = list(ladder(wrong["peptidoform"])[1].values())
    wrong["intensity_array"] = psm(peptide(25))["intensity_array"][: len(ions)]
    rows = [dict(row) for row in QUERIES]
    rows[0]["observed_mz"] += 1.00335 / 2
    plain = query_file(tmp_path / "a.mgf", [*rows, MISFIT, psm(peptide(77))])

    result = answer(db, "search", plain, "--fdr", 0.1)
    with_decoy = answer(db, "search", query_file(tmp_path / "b.mgf", [*rows, wrong]), "--fdr", 0.1)

    matches = pl.DataFrame(result["matches"])
    assert matches["peptidoform"].to_list() == [peptide(number) for number in range(20)]
    assert matches["isotope_error"].to_list() == [1] + [0] * 19
    assert set(matches["qvalue"]) == {1 / 20}
    assert [each["qvalue"] for each in with_decoy["matches"]] == [2 / 20] * 20
    assert "Matched 20 of 22 spectra (90.9%) at q <= 0.1" in printed(
        db, "search", plain, "--fdr", 0.1
    )
    for name in ("_CHUNK_PEAKS", "_BATCH_PAIRS", "_SHORTLIST_AFTER_ROWS"):
        monkeypatch.setattr(target_decoy, name, 1)
    assert answer(db, "search", plain, "--fdr", 0.1, "--threads", 1) == result


def test_no_id_clusters_are_searched_at_an_fdr(db):
    matches = answer(db, "search", "--fdr", 0.05)["matches"]

    assert {each["peptidoform"] for each in matches} == {peptide(n) for n in range(20)}


def test_too_little_for_an_estimate_is_said(db, tmp_path):
    path = query_file(tmp_path / "a.mgf", QUERIES[:4])
    foreign = query_file(tmp_path / "b.mgf", [psm(peptide(77), charge=3)])

    assert "too small" in (text := refusal(db, "search", path, "--fdr", 0.01))
    assert "at least 100" in text and "it has 30" in text
    assert "the lowest q-value is 0.25" in printed(db, "search", path, "--fdr", 0.1)
    assert "too few matches" in answer(db, "search", foreign, "--fdr", 0.1)["warnings"][0]
    assert "either" in refusal(db, "search", path, "--fdr", 0.1, "--threshold", 20)


def test_a_match_to_a_misfit_is_marked(db, tmp_path):
    result = answer(db, "search", query_file(tmp_path / "a.mgf", [MISFIT, psm(peptide(1))]))

    assert [each["misfit"] for each in result["matches"]] == [True, False]
    assert "1 matches are to entries whose precursor does not fit" in result["warnings"][0]


def test_search_results_are_searched_as_psms_or_as_spectra(db, shared_data):
    folder = shared_data / "results/maxquant-msms"

    as_psms, as_spectra = (
        answer(db, "search", folder, *flag) for flag in ([], ["--no-identified"])
    )

    assert as_psms["searched"] + sum(as_psms["rejected"].values()) == 16
    assert as_spectra["searched"] > 16


@given(st.lists(st.tuples(st.integers(1, 5), st.booleans()), max_size=30))
def test_qvalues_equal_brute_force(hits):
    scores, is_decoy = np.array(sorted(hits, reverse=True)).reshape(-1, 2).T

    def fdr(cut):
        taken = is_decoy[scores >= cut]
        return min(1, (taken.sum() + 1) / max(1, len(taken) - taken.sum()))

    expected = [min(map(fdr, scores[scores <= score])) for score in scores]
    assert target_decoy.qvalues(scores, is_decoy == 1).tolist() == expected


@pytest.mark.parametrize("ppm", [20, 300])
def test_scores_equal_brute_force(ppm):
    rng, found, expected = np.random.default_rng(ppm), [], []
    for number in range(12):
        sequence = peptide(number, rng.integers(6, 14))
        ends = [(1, 1), (1, 2), (2, 1), (2, 2)]
        forms = [
            np.array([*ladder(each)[1].values()])
            for each in [sequence, *(turned(sequence, *end) for end in ends)]
        ]
        if min(np.diff(np.sort(form)).min() for form in forms) < 1:
            continue  # two fragments would compete for a peak
        heights = rng.uniform(1, 100, len(forms[0]))
        entry = pl.DataFrame(
            {"peptidoform": [sequence], "charge": 1, "mz": [forms[0]], "intensity": [heights]}
        )
        spectra = []
        for source in rng.integers(0, 5, 10):
            errors = rng.choice([-1.2, -0.9, 0, 0.9, 1.2], (2, len(heights))) * ppm / 1e6
            mz = np.float32([*(forms[source] * (1 + errors)).ravel(), *rng.uniform(100, 1500, 30)])
            spectra.append((np.sort(mz), np.float32(rng.uniform(1, 100, len(mz)))))
        offsets = np.cumsum([0, *(len(mz) for mz, _ in spectra)])
        peaks = Peaks(offsets, *map(np.concatenate, zip(*spectra, strict=True)))

        found += zip(
            *score_pairs(
                fragments_of(entry, ppm),
                prepared(peaks, ppm),
                np.array([0, 10]),
                np.arange(10),
                ppm,
            ),
            strict=True,
        )

        for mz, intensity in spectra:
            scores = []
            for form in forms:
                near = (np.abs(mz / form[:, None] - 1) <= ppm / 1e6) * np.float64(intensity)
                held, at = near.max(axis=1), mz[near.argmax(axis=1)]
                cosine = np.sqrt(held * heights).sum() / np.sqrt(held.sum() * heights.sum())
                count = np.minimum(at / 500, 1)[held > 0].sum()
                score = cosine**4 * np.sqrt(held.sum() / intensity.sum()) * count
                scores.append(round(score, 9) if (held > 0).sum() >= 3 and score > 0.05 else 0)
            expected.append((pytest.approx(max(scores), rel=1e-5), np.argmax(scores) > 0))

    assert found == expected
    assert 10 < sum(is_decoy for _, is_decoy in found) < len(found) - 10
