"""Monoisotopic masses, in daltons."""

PROTON = 1.00727646677
# The step from one isotope peak of a peptide to the next.
ISOTOPE_SPACING = 1.00335
