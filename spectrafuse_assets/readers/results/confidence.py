"""Which PSMs of a search are decoys or of a lower rank, and how sure the others are."""

import re

import polars as pl

from spectrafuse_assets.formats.rejects import Reason
from spectrafuse_assets.readers.results.matches import Results

NO_CONFIDENCE = "no confidence"

# At the start, or after UniProt's `sp|`. SearchGUI marks the end of the accession instead.
_USUAL_DECOY = (
    r"(?i)^(?:[a-z]{2,7}\|)?(?:(?:decoy|rev|reversed?|random|rnd|shuffled?|xxx)[_:-]|##|rrrrr)"
    r"|[_-](?:reversed|decoy)(?:\||$)"
)


def judged(results: Results, decoy_prefix: str | None) -> tuple[pl.DataFrame, bool]:
    """With `is_decoy`, `reject`, `pep` and `qvalue` settled; and whether there was a confidence."""
    matches = results.matches
    # Some writers count ranks from 0.
    first = 0 if matches["rank"].min() == 0 else 1
    lower = pl.when(pl.col("rank") > first).then(pl.lit(Reason.LOWER_RANK.value))
    is_linked = pl.col("reject").eq_missing(Reason.CROSS_LINK.value)
    matches = matches.with_columns(
        is_decoy=_is_decoy(matches, decoy_prefix),
        reject=pl.when(is_linked).then("reject").otherwise(pl.coalesce(lower, "reject")),
        # PeptideProphet gives a negative probability to what it could not model.
        pep=pl.col("pep").clip(0, 1),
        qvalue=pl.when(pl.col("qvalue") >= 0).then("qvalue"),
    )
    competes = matches["reject"].is_null()
    rivals = matches.select("qvalue", "pep", "score", "is_decoy").filter(competes)
    targets = rivals.filter(~pl.col("is_decoy"))
    if targets["qvalue"].count():
        qvalues = rivals["qvalue"]
    elif targets["pep"].count():
        qvalues = _running_mean(rivals)
    elif results.is_filtered or (matches["reject"] == Reason.FAILS_THRESHOLD.value).any():
        return matches, True
    elif matches["is_decoy"].any() and targets["score"].count():
        qvalues = _competition(rivals)
    else:
        return matches, targets.is_empty()
    matches = matches.with_columns(matches["qvalue"].clone().scatter(competes.arg_true(), qvalues))
    # A rescoring leaves out what it finds hopeless, and that must not pass for want of a value.
    unsure = pl.when(pl.col("qvalue").is_null(), ~pl.col("is_decoy")).then(pl.lit(NO_CONFIDENCE))
    return matches.with_columns(reject=pl.coalesce("reject", unsure)), True


def _is_decoy(matches: pl.DataFrame, decoy_prefix: str | None) -> pl.Series:
    """A peptide that is also in a target protein is a target."""
    flags = matches["is_decoy"].fill_null(False)
    patterns = [] if flags.any() else [_USUAL_DECOY]
    if decoy_prefix:
        patterns.append("^" + re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", decoy_prefix))
    if not patterns:
        return flags
    marked = pl.element().str.strip_chars().str.contains("|".join(f"(?:{p})" for p in patterns))
    return flags | matches["proteins"].str.split(";").list.eval(marked).list.all().fill_null(False)


def _running_mean(rivals: pl.DataFrame) -> pl.Series:
    """The mean PEP of the targets that are at least as good, which estimates their FDR."""
    steps = _steps(rivals, "pep", descending=False).select(
        "pep", qvalue=(pl.col("pep") * pl.col("targets")).cum_sum() / pl.col("targets").cum_sum()
    )
    found = rivals.select("pep").join(steps, "pep", "left", maintain_order="left")
    return found["qvalue"].fill_nan(None)


def _competition(rivals: pl.DataFrame) -> pl.Series:
    """The lowest ratio of decoys to targets at any cut that a PSM passes."""
    fdr = (pl.col("decoys").cum_sum() / pl.col("targets").cum_sum()).clip(0, 1)
    steps = _steps(rivals, "score", descending=True).select(
        "score", qvalue=fdr.cum_min(reverse=True)
    )
    return rivals.select("score").join(steps, "score", "left", maintain_order="left")["qvalue"]


def _steps(rivals: pl.DataFrame, by: str, descending: bool) -> pl.DataFrame:
    """Equal values are one step, so that the order of the rows decides nothing."""
    decoy = pl.col("is_decoy")
    counts = rivals.drop_nulls(by).group_by(by).agg(decoys=decoy.sum(), targets=(~decoy).sum())
    return counts.sort(by, descending=descending)
