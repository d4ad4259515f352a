import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics.mass import fast_mass

from spectrafuse_assets.formats.fixed_modifications import complete
from spectrafuse_assets.formats.mass_fit import fits, peptide_masses
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.peptidoform import normalise

SHIFTS = {
    "Acetyl": 42.010565,
    "Carbamidomethyl": 57.021464,
    "Carboxymethyl": 58.005479,
    "Cation:Fe[III]": 52.911464,
    "Dimethyl": 28.0313,
    "Gln->pyro-Glu": -17.026549,
    "Label:13C(6)15N(2)": 8.014199,
    "Label:13C(6)15N(4)": 10.008269,
    "Methylthio": 45.987721,
    "Oxidation": 15.994915,
    "TMT6plex": 229.162932,
    "TMTpro": 304.207146,
    "iTRAQ4plex": 144.102063,
    "iTRAQ8plex": 304.20536,
    "-1.5": -1.5,
}
TAG = re.compile("|".join(re.escape(f"[{name}]") for name in SHIFTS))
ITRAQ_REPORTERS = [113.1078, 114.1112, 116.1116, 121.122]


def mass_of(peptidoform):
    shifts = sum(SHIFTS[tag[1:-1]] for tag in TAG.findall(peptidoform))
    return fast_mass(TAG.sub("", peptidoform).strip("-")) + shifts


def mz_of(peptidoform):
    return mass_of(peptidoform) / 2 + 1.007276


def completed(written, observed, calculated=None, peaks=(200.0,)):
    psms = pl.DataFrame(
        {
            "peptidoform": ["PEPTIDEK", written],
            "precursor_mz": [mz_of("PEPTIDEK"), observed],
            "calculated_mz": pl.Series([None, calculated], dtype=pl.Float64),
            "charge": 2,
        }
    )
    mz = np.float32([200, *peaks])
    sound, row = complete(psms, Peaks(np.array([0, 1, len(mz)]), mz, mz)).to_dicts()
    assert (sound["peptidoform"], sound["written"], sound["misfit"]) == ("PEPTIDEK", None, False)
    return row


RESIDUE = st.tuples(
    st.sampled_from("ACDEFGHIKLMNOPQRSTUVWY"), st.lists(st.sampled_from(list(SHIFTS)), max_size=2)
).map(lambda each: each[0] + "".join(f"[{name}]" for name in each[1]))


@given(st.lists(st.lists(RESIDUE, min_size=1, max_size=5).map("".join), max_size=5))
def test_masses_are_those_of_pyteomics(peptidoforms):
    peptidoforms += [f"[Acetyl]-{text}" for text in peptidoforms]
    found = peptide_masses(pl.Series(peptidoforms, dtype=pl.String))
    assert found == pytest.approx(list(map(mass_of, peptidoforms)), abs=1e-4)


def test_a_psm_fits_within_5_5_da_and_an_unknown_mass_is_not_judged():
    texts = ["PEPK"] * 4 + ["PEXK", "PEK[home-made]", "PE(ST)[+80]K", "<13C>PEK", "PÉK", "", None]
    mz = mz_of("PEPK") + pl.Series([2.7, -2.7, 2.8, None] + [0] * 7)
    verdicts = fits(pl.Series(texts), mz, pl.Series([2] * len(texts)))
    assert verdicts.to_list() == [True, True, False] + [None] * 8


WHOLE = {
    "ACDCEFGHLLK": [
        "AC[Carbamidomethyl]DC[Carbamidomethyl]EFGHLLK",
        "AC[Methylthio]DC[Methylthio]EFGHLLK",
        "[TMT6plex]-AC[Carbamidomethyl]DC[Carbamidomethyl]EFGHLLK[TMT6plex]",
        "[TMTpro]-ACDCEFGHLLK[TMTpro]",
        "[iTRAQ4plex]-AC[Methylthio]DC[Methylthio]EFGHLLK[iTRAQ4plex]",
        "[Dimethyl]-ACDCEFGHLLK[Dimethyl]",
    ],
    "ACDEFGHR": ["AC[Carbamidomethyl]DEFGHR", "AC[Carboxymethyl]DEFGHR"],
    "AKDEFGHR": ["AK[Label:13C(6)15N(2)]DEFGHR[Label:13C(6)15N(4)]"],
    "[Acetyl]-AM[Oxidation]K[Acetyl]EK": ["[Acetyl]-AM[Oxidation]K[Acetyl]EK[TMT6plex]"],
    "Q[Gln->pyro-Glu]LLDEFK": ["Q[Gln->pyro-Glu]LLDEFK[TMT6plex]"],
    "AC[Carbamidomethyl]LLK[TMTpro]": ["[TMTpro]-AC[Carbamidomethyl]LLK[TMTpro]"],
}


@pytest.mark.parametrize(("written", "whole"), [(w, each) for w in WHOLE for each in WHOLE[w]])
def test_a_missing_fixed_modification_is_completed(written, whole):
    mz = mz_of(whole)
    for observed, calculated in [
        (mz * (1 + 3e-6), None),
        (mz * (1 - 3e-6) + 1.00335 / 2, mz_of(written)),
        (mz + 1.2, mz),
    ]:
        row = completed(written, observed, calculated)
        assert (row["peptidoform"], row["written"], row["misfit"]) == (whole, written, False)
        assert row["calculated_mz"] == pytest.approx(mz, abs=1e-4)
    assert normalise(pl.Series([whole])).item() == whole


def test_an_ion_traps_precursor_tells_only_the_common_ones():
    whole = "AC[Carbamidomethyl]DEFGHR"
    assert completed("ACDEFGHR", mz_of(whole) + 0.3)["peptidoform"] == whole
    assert completed("ACDEFGHR", mz_of("AC[Methylthio]DEFGHR") + 0.3)["misfit"]


def test_itraq_8plex_is_told_from_tmtpro_by_its_reporters_or_the_calculated_mass():
    itraq, tmt = (f"[{label}]-ADEFGHLLK[{label}]" for label in ("iTRAQ8plex", "TMTpro"))
    between = (mz_of(itraq) + mz_of(tmt)) / 2
    assert completed("ADEFGHLLK", between, peaks=ITRAQ_REPORTERS)["peptidoform"] == itraq
    assert completed("ADEFGHLLK", between, mz_of(itraq))["peptidoform"] == itraq
    assert completed("ADEFGHLLK", between)["peptidoform"] == tmt


@pytest.mark.parametrize(
    ("written", "excess"), [("ADEFGHLLK", 57.0215), ("ACDEFGHK", 61.5), ("ACDCEK", 57.0215)]
)
def test_any_other_misfit_stays_as_written(written, excess):
    row = completed(written, mz_of(written) + excess / 2)
    assert (row["peptidoform"], row["written"], row["misfit"]) == (written, None, True)
