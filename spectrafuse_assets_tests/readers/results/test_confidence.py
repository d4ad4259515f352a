import numpy as np
import polars as pl
import pytest

from spectrafuse_assets.readers.results.confidence import judged
from spectrafuse_assets.readers.results.matches import Results, as_matches


def judge(prefix=None, is_filtered=False, **columns):
    return judged(Results(as_matches(pl.DataFrame(columns)), is_filtered), prefix)


def test_confidence_is_the_first_that_there_is():
    given = {"score": [3, 2, 1], "is_decoy": [False, True, False]}
    pep, qvalue = [0.1, 0.2, 0.3], [0.0, 0.5, 0.7]
    assert judge(qvalue=qvalue, pep=pep, **given)[0]["qvalue"].to_list() == qvalue
    assert judge(pep=pep, is_filtered=True, **given)[0]["qvalue"].to_list() == [0.1, 0.1, 0.2]
    found, is_sure = judge(is_filtered=True, **given)
    assert (found["qvalue"].count(), found["reject"].count(), is_sure) == (0, 0, True)
    assert judge(**given)[0]["qvalue"].to_list() == [0, 0.5, 0.5]
    found, is_sure = judge(score=given["score"])
    assert (found["qvalue"].count(), found["reject"].count(), is_sure) == (0, 0, False)


def test_competition_is_that_of_pyteomics():
    from pyteomics.auxiliary import qvalues

    random = np.random.default_rng(1)
    is_decoy = random.random(300) < 0.3
    scores = (random.normal(size=300) + ~is_decoy * 2).round(1)  # with ties
    expected = qvalues(
        list(zip(scores, is_decoy, strict=True)),
        key=lambda psm: -psm[0],
        is_decoy=lambda psm: psm[1],
        formula=1,
    )
    # Lower ranks take no part.
    found, _ = judge(score=[*scores, 9], is_decoy=[*is_decoy.tolist(), True], rank=[1] * 300 + [2])
    found = found.head(300).sort("score", descending=True)
    assert found["qvalue"].to_list() == pytest.approx(expected["q"].tolist())


@pytest.mark.parametrize(
    ("proteins", "prefix", "is_decoy"),
    [
        ("DECOY_P1;REV__P2;XXX_gi|3;rev_sp|P4|A;sp|P5_REVERSED|A;###REV###P6", None, True),
        ("rev_P1;P2", None, False),
        ("sp|P04618|REV_HV1H2", None, False),
        ("REV1_HUMAN", None, False),
        ("[d].P1", "[d].", True),
        ("d_P1", "[d].", False),
        (None, "x", False),
    ],
)
def test_decoys_by_their_proteins(proteins, prefix, is_decoy):
    assert judge(prefix, proteins=[proteins])[0]["is_decoy"].item() is is_decoy


def test_a_file_that_flags_its_decoys_is_believed():
    found, _ = judge(proteins=["P1", "REV_HV1H2"], is_decoy=[True, False])
    assert found["is_decoy"].to_list() == [True, False]


@pytest.mark.parametrize("first", [0, 1])
def test_ranks_count_from_0_or_1(first):
    found, _ = judge(rank=[first, first, first + 1, None])
    assert found["reject"].to_list() == [None, None, "lower rank", None]
