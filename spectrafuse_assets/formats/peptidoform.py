"""Peptidoforms in one spelling: ProForma with Unimod names, such as `[Acetyl]-PEM[Oxidation]K`."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from spectrafuse_assets.formats.unimod import (
    C_TERM,
    N_TERM,
    entry_named,
    find_entry,
    is_mass,
    mass_shift,
    with_sign,
)

_BLANKS = "[\x00-\x20\x7f-\xa0\u2028\u2029\ufeff]+"
_PADDING = r"(?:[ _]|/[+-]?[0-9]+)+$"
# Python's engine takes quadratic time to search for an ending, so it matches the text backwards.
_PADDING_BACKWARDS = re.compile(r"^(?:[ _]|[0-9]+[+-]?/)+")
_TAG = r"\[[^\[\]]+\]"
# A few Unimod names hold brackets, such as `Cation:Fe[III]`.
NESTED_TAG = r"\[(?:[^\[\]]|\[[^\[\]]*\])+\]"
# Tools put these on the N terminus or on the first residue. The normal form has the residue.
CYCLISATION = r"\[(?:Gl[nu]->pyro-Glu|Pyro-carbamidomethyl|Ammonia-loss)\]"
# Other names for the ring that a first residue closes.
_RINGS = {
    ("Q", "Ammonia-loss"): "Gln->pyro-Glu",
    ("E", "Dehydrated"): "Glu->pyro-Glu",
    ("C", "Ammonia-loss", "Carbamidomethyl"): "Pyro-carbamidomethyl",
}
_NORMAL_SHAPE = rf"^(?:{_TAG}-)?(?:[A-Z](?:{_TAG})?)+(?:-{_TAG})?$"

_FLANKED = re.compile(r"[A-Z*-]\.(.*[^.])\.[A-Z*-]")
_BARE_MASS = re.compile(r"[+-](?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)")
_RESIDUES = re.compile(r"[A-Z]+")
_N_TERM_SITE = re.compile(r" \([\w ]{0,20}N-term[\w ]{0,20}\)$", re.IGNORECASE)
_C_TERM_SITE = re.compile(r" \([\w ]{0,20}C-term[\w ]{0,20}\)$", re.IGNORECASE)
_BRACKETS = {"[": re.compile(r"[\[\]]"), "(": re.compile(r"[()]")}
# What is not sequence in the ProForma that `_split` does not take: tags, and all after a `/`.
_NOT_SEQUENCE = re.compile(r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\{[^{}]*\}|<[^<>]*>|/.*|[^A-Z]")


class Modification(NamedTuple):
    """`position` counts residues from 1; 0 is the N terminus and length + 1 the C terminus.

    It is None where the notation gives no single site. `accession` is Unimod's number.
    """

    position: int | None
    name: str
    accession: int | None
    mass: float | None


class Peptidoform(NamedTuple):
    sequence: str
    modifications: tuple[Modification, ...]


def parse(peptidoform: str) -> Peptidoform:
    """Read any known spelling.

    Notation beyond residues and termini (ranges, labile or unplaced modifications, cross-links)
    gives one modification without a position, named by the whole text.
    """
    text = _PADDING_BACKWARDS.sub("", re.sub(_BLANKS, " ", peptidoform)[::-1])[::-1].lstrip(" _")
    return _parse(text) or Peptidoform(
        _NOT_SEQUENCE.sub("", text), (Modification(None, text, None, None),) if text else ()
    )


def normalise(peptidoforms: pl.Series) -> pl.Series:
    """The normal form of each value, without a charge. Blank values become null."""
    texts = peptidoforms.cast(pl.String)
    written = texts.filter(~texts.str.contains("^[A-Z]+$")).unique()
    if written.is_empty():
        return texts
    normal = _normalise_distinct(written)
    changed = normal.ne_missing(written)
    if not changed.any():
        return texts
    return texts.replace(written.filter(changed), normal.filter(changed))


def bare_sequence(peptidoforms: pl.Series, *, is_normal: bool = False) -> pl.Series:
    """The residues alone, from any spelling."""
    normal = peptidoforms if is_normal else normalise(peptidoforms)
    bare = normal.str.replace_all(f"{_TAG}|-", "")
    rest = normal.filter(~normal.str.contains(_NORMAL_SHAPE)).unique()
    if rest.is_empty():
        return bare
    return normal.replace_strict(rest, [parse(text).sequence for text in rest], default=bare)


def unknown_modifications(peptidoforms: pl.Series) -> dict[str, int]:
    """For values in normal form: how many hold each modification that Unimod does not name."""
    modified = peptidoforms.cast(pl.String)
    modified = modified.filter(modified.str.contains("[^A-Z]"))
    shaped = modified.str.contains(_NORMAL_SHAPE)
    suspect = ~shaped
    if tags := [tag for tag in _tags(modified).unique() if not find_entry(tag[1:-1])]:
        suspect |= modified.str.contains_any(tags)
    counts: Counter[str] = Counter()
    for text, rows in modified.filter(suspect).alias("text").value_counts().iter_rows():
        for name in {found.name for found in parse(text).modifications if not found.accession}:
            counts[name] += rows
    return dict(sorted(counts.items()))


def _normalise_distinct(texts: pl.Series) -> pl.Series:
    """Where only the tags need renaming, no value has to pass through Python."""
    texts = texts.str.replace_all(_BLANKS, " ").str.strip_chars_start(" _")
    texts = texts.str.replace(_PADDING, "").replace("", None)
    shaped = texts.str.contains(_NORMAL_SHAPE).fill_null(True)
    renames, by_site = {}, []
    for tag in _tags(texts.filter(shaped)).unique():
        name = tag[1:-1].strip()
        if not name or _depends_on_site(name):
            by_site.append(tag)
        elif (normal := f"[{_name(name)}]") != tag:
            renames[tag] = normal
    if by_site:
        shaped &= ~texts.str.contains_any(by_site).fill_null(False)
    rest = (~shaped).arg_true()
    parsed = pl.Series(map(_normal, texts.gather(rest).to_list()), dtype=pl.String)
    renamed = (texts.str.replace_many(renames) if renames else texts).scatter(rest, parsed)
    return renamed.str.replace(rf"^({CYCLISATION})-([QEC])([A-Z-]|$)", "${2}${1}${3}")


def _tags(texts: pl.Series) -> pl.Series:
    return texts.str.extract_all(_TAG).explode().drop_nulls()


def _name(text: str) -> str:
    entry = find_entry(text)
    return entry.name if entry else text


def _depends_on_site(text: str) -> bool:
    return is_mass(text) or "-term" in text.lower() or _name(text) in ("Ammonia-loss", "Dehydrated")


@lru_cache(maxsize=1 << 16)
def _normal(text: str) -> str:
    parsed = _parse(text)
    if parsed is None:
        return text
    pieces = ["", *parsed.sequence, ""]
    for modification in parsed.modifications:
        pieces[modification.position or 0] += f"[{modification.name}]"
    return "-".join(filter(None, (pieces[0], "".join(pieces[1:-1]), pieces[-1])))


def _parse(text: str) -> Peptidoform | None:
    flanked = _FLANKED.fullmatch(text)
    split = _split(flanked[1] if flanked else text)
    if split is None:
        return None
    sequence, tags = split
    sites = N_TERM + sequence + C_TERM
    modifications = []
    for position, tag in tags:
        if position == 1 and _N_TERM_SITE.search(tag):
            position = 0
        elif position == len(sequence) and _C_TERM_SITE.search(tag):
            position += 1
        entry = find_entry(tag, sites[position])
        if entry and position == 0 and _is_cyclised(entry.name, sequence, tags):
            position = 1
        tag = with_sign(tag, sites[position])
        modifications.append(Modification(position, *(entry or (tag, None, mass_shift(tag)))))
    modifications.sort(key=lambda found: found[:2])
    first = sorted(found.name for found in modifications if found.position in (0, 1))
    if ring := _RINGS.get((sequence[0], *first)):
        modifications[: len(first)] = [Modification(1, *entry_named(ring))]
    return Peptidoform(sequence, tuple(modifications))


def _is_cyclised(name: str, sequence: str, tags: list[tuple[int, str]]) -> bool:
    is_alone = sum(position <= 1 for position, _ in tags) == 1
    return is_alone and sequence[0] in "QEC" and bool(re.fullmatch(CYCLISATION, f"[{name}]"))


def _split(text: str) -> tuple[str, list[tuple[int, str]]] | None:
    """The sequence, and each tag with its position. None if the notation is not understood."""
    sequence, tags, ended = "", [], False
    at = 1 if text[:1] in (N_TERM, ".") else 0
    while at < len(text):
        position = len(sequence) + ended
        if (residues := _RESIDUES.match(text, at)) and not ended:
            sequence, at = sequence + residues[0], residues.end()
        elif mass := _BARE_MASS.match(text, at):
            tags.append((position, mass[0]))
            at = mass.end()
        elif text[at] in _BRACKETS:
            end = _closing(text, at)
            tag = text[at + 1 : end].strip()
            if (
                end == at
                or not tag
                or (text[at] == "(" and not _is_tag(tag, text[end + 1 : end + 2]))
            ):
                return None
            tags.append((position, tag))
            at = end + 1
        elif text[at] == "-" and tags and not sequence:
            at += 1
        elif text[at] in ("-", ".", C_TERM) and sequence and not ended:
            ended, at = True, at + 1
        else:
            return None
    return (sequence, tags) if sequence else None


def _is_tag(text: str, following: str) -> bool:
    """Round brackets also hold ProForma's ranges, `(PEP)[+79.97]`, and unsure orders, `(?DQ)`."""
    if text.startswith("?") or (_RESIDUES.fullmatch(text) and following == "["):
        return False
    return not re.search(r"[\[\]]", text) or find_entry(text) is not None


def _closing(text: str, start: int) -> int:
    """Where the bracket at `start` closes, or `start` if it never does."""
    depth = 0
    for bracket in _BRACKETS[text[start]].finditer(text, start):
        depth += 1 if bracket[0] == text[start] else -1
        if depth == 0:
            return bracket.start()
    return start
