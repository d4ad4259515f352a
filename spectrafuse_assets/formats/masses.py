"""Monoisotopic masses, in daltons."""

PROTON = 1.00727646677
# The step from one isotope peak of a peptide to the next.
ISOTOPE_SPACING = 1.00335

_ELEMENTS = (12, 1.00782503207, 14.0030740048, 15.99491461956, 31.972071, 79.9165213)
HYDROGEN = _ELEMENTS[1]
WATER = 2 * HYDROGEN + _ELEMENTS[3]
# Atoms of C, H, N, O, S and Se. Importing pyteomics for its table would take a second.
_FORMULAS = {
    "A": (3, 5, 1, 1, 0, 0),
    "C": (3, 5, 1, 1, 1, 0),
    "D": (4, 5, 1, 3, 0, 0),
    "E": (5, 7, 1, 3, 0, 0),
    "F": (9, 9, 1, 1, 0, 0),
    "G": (2, 3, 1, 1, 0, 0),
    "H": (6, 7, 3, 1, 0, 0),
    "I": (6, 11, 1, 1, 0, 0),
    "K": (6, 12, 2, 1, 0, 0),
    "L": (6, 11, 1, 1, 0, 0),
    "M": (5, 9, 1, 1, 1, 0),
    "N": (4, 6, 2, 2, 0, 0),
    "O": (12, 19, 3, 2, 0, 0),
    "P": (5, 7, 1, 1, 0, 0),
    "Q": (5, 8, 2, 2, 0, 0),
    "R": (6, 12, 4, 1, 0, 0),
    "S": (3, 5, 1, 2, 0, 0),
    "T": (4, 7, 1, 2, 0, 0),
    "U": (3, 5, 1, 1, 0, 1),
    "V": (5, 9, 1, 1, 0, 0),
    "W": (11, 10, 2, 1, 0, 0),
    "Y": (9, 9, 1, 2, 0, 0),
}
RESIDUES = {
    letter: sum(count * mass for count, mass in zip(atoms, _ELEMENTS, strict=True))
    for letter, atoms in _FORMULAS.items()
}
