"""What the text of a search can mean: a peptide, a protein, a USI, an ID, a dataset or an m/z."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple
from uuid import UUID

import polars as pl

from spectrafuse_assets.formats.peptidoform import normalise, parse
from spectrafuse_assets.library import lookup
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView
from spectrafuse_assets.web.explorer.queries import By

_PRECURSOR_PPM = 20
_NUMBER = r"[0-9]{1,6}(?:[.,][0-9]{1,20})?"
_MZ = re.compile(rf"(?:m/z *)?({_NUMBER})(?: *(?:-|\N{{EN DASH}}|to) *({_NUMBER}))?")
_CHARGE = re.compile(r"/\+?([0-9]{1,2})\+?$")
_START_OF_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f-]{0,27})?", re.IGNORECASE)
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
# What can stand between two residues, in any spelling.
_BETWEEN = r"(?:\[[^\]]*\]|\([^)]*\)|[^A-Z])*"
# A shorter part could be found in the name of a modification.
_LEAST_FOR_MEMBERS = 5

Select = Callable[[PartitionView], pl.LazyFrame | None]


class Reading(NamedTuple):
    by: By | None
    description: str  # follows the word "clusters"
    select: Select  # the clusters of a partition that match; None if none can
    members: dict[str, str] | None = None  # by cluster ID, the USI that was asked for


EVERYTHING = Reading(None, "", lambda view: view.clusters())


def readings(snapshot: Snapshot, text: str, by: By | None) -> Iterator[Reading]:
    """The likeliest first. Each is worked out only if those before it found nothing."""
    text = text.strip()
    if not text:
        yield EVERYTHING
        return
    if by is None and text.lower().startswith("mzspec:"):
        by = "usi"
    if by is None and text.startswith("clusterID="):
        by = "msp"
    is_adopted = any(record.adopted_from for record in snapshot.manifest.history)
    may_be_id = by == "id" or is_adopted or _START_OF_UUID.fullmatch(text)
    makers: list[tuple[By, Callable[[], Reading | None]]] = [
        ("usi", lambda: _usi(snapshot, text) if by else None),
        ("dataset", lambda: _datasets(dataset_names(snapshot, text, whole=True))),
        ("id", lambda: _cluster_id(text) if may_be_id else None),
        ("msp", lambda: _msp_id(snapshot, text.removeprefix("clusterID="))),
        ("mz", lambda: _precursor(text)),
        ("peptide", lambda: _peptide(text)),
        ("protein", lambda: _protein(text) if by or not _UUID.fullmatch(text) else None),
        ("dataset", lambda: _datasets(dataset_names(snapshot, text, whole=False))),
    ]
    yield from filter(None, (make() for name, make in makers if by in (None, name)))


def dataset_names(snapshot: Snapshot, text: str, *, whole: bool) -> list[str]:
    """Of the datasets whose name or accession is this text, or holds it."""
    wanted = text.strip().casefold()
    return sorted(
        {
            dataset.name
            for dataset in snapshot.manifest.datasets
            for name in (dataset.name.casefold(), dataset.project_accession.casefold())
            if wanted and (wanted == name if whole else wanted in name)
        }
    )


def having(clusters: pl.LazyFrame, members: pl.LazyFrame) -> pl.LazyFrame:
    return clusters.join(members.select("cluster_row"), on="cluster_row", how="semi")


def _datasets(names: list[str]) -> Reading | None:
    if not names:
        return None
    description = f"dataset {names[0]}" if len(names) == 1 else f"{len(names)} datasets"
    return Reading("dataset", f"of {description}", _with_member(pl.col("dataset").is_in(names)))


def _cluster_id(text: str) -> Reading:
    matches = pl.col("cluster_id") == text
    if _START_OF_UUID.fullmatch(text):
        matches |= pl.col("cluster_id").str.starts_with(text.lower())
    return Reading("id", "with this ID", lambda view: view.clusters().filter(matches))


def _usi(snapshot: Snapshot, text: str) -> Reading:
    try:
        members = lookup.members_of_usi(snapshot, re.sub("(?i)^mzspec", "mzspec", text))
    except lookup.NotFound:
        members = []
    usis = {row["cluster_id"].item(): row["usi"].item() for _, row in reversed(members)}
    rows = [(view, row["cluster_row"]) for view, row in members]
    return Reading("usi", "with this spectrum", _of_rows(rows), usis)


def _msp_id(snapshot: Snapshot, text: str) -> Reading | None:
    if not _UUID.fullmatch(text):
        return None
    rows = [(view, view.cluster_of_msp_id(UUID(text))) for view in snapshot.views(Kind.IDENTIFIED)]
    return Reading("msp", "with this MSP clusterID", _of_rows(rows))


def _precursor(text: str) -> Reading | None:
    text, charge = _without_charge(text)
    if not (match := _MZ.fullmatch(text.replace(",", "."))):
        return None
    if match[2]:
        low, high = sorted([float(match[1]), float(match[2])])
    else:
        # A rounded m/z stands for all that round to it.
        mz, decimals = float(match[1]), len(match[1].partition(".")[2])
        width = max(mz * _PRECURSOR_PPM / 1e6, 0.5 / 10**decimals)
        low, high = mz - width, mz + width
    near = pl.col("precursor_mz").is_between(low, high)
    description = f"with a precursor from m/z {low:.4f} to {high:.4f}"
    return Reading("mz", description, _only(lambda view: view.clusters().filter(near), charge))


def _peptide(text: str) -> Reading | None:
    text, charge = _without_charge(text)
    text = text.upper() if text.isalpha() else text
    sequence, modifications = parse(text)
    if not sequence or any(each.position is None for each in modifications):
        return None
    normal = normalise(pl.Series([text])).item()
    has_residues = pl.col("peptidoform").str.contains(_BETWEEN.join(sequence))

    def select(view: PartitionView) -> pl.LazyFrame:
        if not modifications and len(sequence) < _LEAST_FOR_MEMBERS:
            return view.clusters().filter(pl.col("peptide_sequence").str.contains(sequence))
        members = view.members().filter(has_residues)
        if modifications:
            near = members.select("cluster_row", "peptidoform").collect()
            is_modified = normalise(near["peptidoform"]).str.contains(normal, literal=True)
            members = near.filter(is_modified).lazy()
        return having(view.clusters(), members)

    description = f"with a peptide that holds {normal}"
    return Reading("peptide", description, _only(select, charge, Kind.IDENTIFIED))


def _protein(text: str) -> Reading:
    """P02768 and ALBU both find `sp|P02768|ALBU_HUMAN`, and P0276 does not."""
    word = f"(?i)(?:^|[^a-z0-9]){pl.escape_regex(text)}(?:$|[^a-z0-9])"
    select = _with_member(pl.col("proteins").str.contains(word))
    return Reading("protein", f"of protein {text}", _only(select, None, Kind.IDENTIFIED))


def _without_charge(text: str) -> tuple[str, int | None]:
    suffix = _CHARGE.search(text)
    return (text[: suffix.start()], int(suffix[1])) if suffix else (text, None)


def _with_member(condition: pl.Expr) -> Select:
    return lambda view: having(view.clusters(), view.members().filter(condition))


def _only(select: Select, charge: int | None, kind: Kind | None = None) -> Select:
    return lambda view: (
        select(view)
        if charge in (None, view.partition.charge) and kind in (None, view.partition.kind)
        else None
    )


def _of_rows(found: list[tuple[PartitionView, pl.Series]]) -> Select:
    def select(view: PartitionView) -> pl.LazyFrame | None:
        rows = [row for own, some in found if own.partition == view.partition for row in some]
        return view.clusters().filter(pl.col("cluster_row").is_in(rows)) if rows else None

    return select
