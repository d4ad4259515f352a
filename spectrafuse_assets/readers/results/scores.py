"""What the scores of mzIdentML, mzTab and pepXML mean, by PSI-MS accession or by name."""

from array import array
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from spectrafuse_assets.readers.qpx.scores import name_letters
from spectrafuse_assets.readers.results.matches import Stage


class Score(NamedTuple):
    """`offset + factor * value` is the value of the column."""

    column: Literal["qvalue", "pep", "score"]
    spellings: str  # accessions and names, by their letters and digits
    stage: Stage = Stage.SCORED
    factor: float = 1
    offset: float = 0


# Within a column, the first that a file has counts.
_SCORES = [
    Score("qvalue", "ms1001491 percolatorqvalue percolatorpsmqvalue", Stage.RESCORED),
    Score("qvalue", "ms1002356 ms1002125 combinedfdrscore", Stage.COMBINED),
    Score("qvalue", "ms1002354 ms1003115 psmlevelqvalue globalqvalue qvalue", Stage.RESCORED),
    Score("qvalue", "ms1002350 psmlevelglobalfdr ms1002355 ms1001874 fdrscore", Stage.RESCORED),
    Score("qvalue", "ms1002054 msgfqvalue", Stage.ESTIMATED),
    Score("qvalue", "ms1001868 ms1003116 distinctpeptidelevelqvalue", Stage.RESCORED),
    Score("pep", "interprophetresult iprophetprobability", Stage.COMBINED, -1, 1),
    Score("pep", "ms1002467 peptideshakerpsmconfidence", Stage.COMBINED, -0.01, 1),
    Score("pep", "ms1001568 scaffoldpeptideprobability", Stage.COMBINED, -1, 1),
    Score("pep", "ms1003113 openmsconsensusidpep", Stage.COMBINED),
    Score("pep", "ms1001493 percolatorpep percolatorpsmpep", Stage.RESCORED),
    Score("pep", "peptideprophetresult peptideprophetprobability", Stage.RESCORED, -1, 1),
    Score("pep", "ms1002357 psmlevelprobability", Stage.RESCORED, -1, 1),
    Score("pep", "posteriorerrorprobability pep", Stage.ESTIMATED),
    Score("pep", "ms1001901 ms1002995 ms1002265 ms1002056", Stage.ESTIMATED),
    # Expectation values go before raw scores, which differ in scale between charges.
    Score("score", "ms1002052 msgfspecevalue specevalue", factor=-1),
    Score("score", "ms1002257 ms1001330 ms1001172 ms1001328 ms1001159 expect", factor=-1),
    Score("score", "ms1002045 ms1002353 ms1001192 ms1002053 evalue", factor=-1),
    Score("score", "ms1001492 percolatorscore"),
    Score("score", "ms1001171 mascotscore ionscore"),
    Score("score", "ms1001331 xtandemhyperscore hyperscore"),
    Score("score", "ms1002252 ms1001155 xcorr xcorrscore"),
    Score("score", "ms1001589 myrimatchmvh mvh"),
    Score("score", "ms1002319 amandaamandascore amandascore"),
    Score("score", "ms1002338 andromedascore"),
    Score("score", "ms1002262 byonicscore"),
    Score("score", "ms1001950 peakspeptidescore 10lgp"),
    Score("score", "ms1002827 ms1002662 metamorpheusscore morpheusscore"),
    Score("score", "ms1001166 paragonscore"),
    Score("score", "ms1001390 phenyxscore ms1001572 spectrummillscore ms1001419 fval"),
]
_BY_SPELLING = {spelling: score for score in _SCORES for spelling in score.spellings.split()}


@lru_cache(maxsize=4096)
def find_score(*spellings: str) -> Score | None:
    return next(filter(None, (_BY_SPELLING.get(name_letters(text)) for text in spellings)), None)


def stage_of(scores: Iterable[Score | None]) -> Stage:
    return max((score.stage for score in scores if score), default=Stage.SCORED)


def score_columns(values: dict[Score, pl.Series]) -> list[pl.Series]:
    """`qvalue`, `pep` and `score`, as far as the file has them."""
    columns: dict[str, pl.Series] = {}
    for score in (score for score in _SCORES if score in values):
        column = (values[score] * score.factor + score.offset).alias(score.column)
        column = column.replace([np.nan, np.inf, -np.inf], [None] * 3)
        if column.count() and score.column not in columns:
            columns[score.column] = column
        # Two engines' scores cannot be ranked together, but their error rates can.
        elif column.count() and score.column != "score":
            columns[score.column] = columns[score.column].fill_null(column)
    return list(columns.values())


class ScoreLists:
    """Gathers the scores of an XML file, in which each PSM lists its own."""

    def __init__(self) -> None:
        self._lists: dict[str, tuple[array[int], array[float]]] = {}  # by spellings

    def add(self, row: int, score: Score, text: str) -> None:
        try:
            value = float(text)
        except ValueError:
            value = np.nan
        lists = self._lists.get(score.spellings)
        if lists is None:
            lists = self._lists[score.spellings] = array("q"), array("d")
        lists[0].append(row)
        lists[1].append(value)

    def columns(self, length: int) -> list[pl.Series]:
        columns = {}
        for score in (score for score in _SCORES if score.spellings in self._lists):
            rows, values = self._lists[score.spellings]
            column = np.full(length, np.nan)
            column[np.asarray(rows)] = values
            columns[score] = pl.Series(column)
        return score_columns(columns)
