"""A peptide's sequence, with a mark at each cleavage that its spectrum shows."""

import math
from typing import NamedTuple

from spectrafuse_assets.formats.peptidoform import parse
from spectrafuse_assets.web.annotated import Annotated

_ROW_HEIGHT = 54
_LEAST_STEP, _MOST_STEP = 17, 30


class Residue(NamedTuple):
    letter: str
    x: float
    y: int
    modifications: list[str]
    # The numbers of the ions that were found for the bond after it.
    b_ion: int | None
    y_ion: int | None


class Ladder(NamedTuple):
    residues: list[Residue]
    step: float
    height: int


def ladder(spectrum: Annotated, left: float, right: float) -> Ladder:
    """From pixel 0 down, in as many rows as the sequence needs."""
    sequence, modifications = parse(spectrum.trace.peptidoform or "")
    length = len(sequence)
    if not length:
        return Ladder([], 0, 0)
    room = right - left - _LEAST_STEP / 2  # a row can end in a mark
    rows = math.ceil(length / (room // _LEAST_STEP))
    in_row = math.ceil(length / rows)
    step = min(_MOST_STEP, room / in_row)
    found = {(ion.type, ion.number) for ion in spectrum.ions.values()}
    sites = [(min(max(m.position, 1), length), m) for m in modifications if m.position is not None]
    residues = [
        Residue(
            letter,
            round(left + step * (i % in_row + 0.5), 1),
            _ROW_HEIGHT * (i // in_row) + _ROW_HEIGHT // 2,
            [modification.name for site, modification in sites if site == i + 1],
            i + 1 if ("b", i + 1) in found else None,
            length - i - 1 if ("y", length - i - 1) in found else None,
        )
        for i, letter in enumerate(sequence)
    ]
    return Ladder(residues, round(step, 1), rows * _ROW_HEIGHT)
