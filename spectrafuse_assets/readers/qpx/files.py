"""Which Parquet file of a project folder is which: QPX's views, shards and hive trees."""

import re
from collections.abc import Iterator
from pathlib import Path

_VIEWS = "psm|mz|run|sample|feature|pg|pepmap|peptide|protein|ontology|dataset|provenance|sdrf"
# `x.psm.parquet`, the shard `x.psm.part-1.parquet`, and the folders `psm` and `x.psm.parquet`.
_VIEW_NAME = re.compile(
    rf"(?:(?P<prefix>.*)\.)?(?P<view>{_VIEWS})"
    r"(?:(?:(?<=psm|\.mz)[._-](?:part|shard)?[._-]?\d+)?\.parquet)?",
    re.IGNORECASE,
)
_MSNET_SUFFIX = "-msnet.parquet"


def visible_children(folder: Path) -> list[Path]:
    """Without hidden files, macOS's `._x` and `__MACOSX`, and Office's lock files."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$", "__")))


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def view_of(path: Path) -> str | None:
    """The QPX view that a file's or folder's name says it holds."""
    if path.name.lower().endswith(_MSNET_SUFFIX):
        return "psm"
    match = _VIEW_NAME.fullmatch(path.name)
    return match["view"].lower() if match and (is_parquet(path) or path.is_dir()) else None


def prefix_of(path: Path) -> str:
    """What the views of one project have in common: `openms` for `openms.psm.parquet`."""
    if path.name.lower().endswith(_MSNET_SUFFIX):
        return path.name[: -len(_MSNET_SUFFIX)]
    match = _VIEW_NAME.fullmatch(path.name)
    return (match["prefix"] or "") if match else path.stem


def view_entries(folder: Path, view: str) -> list[Path]:
    """The files and trees of one view. A folder named like a view may be something else."""
    return [
        path
        for path in visible_children(folder)
        if view_of(path) == view and (not path.is_dir() or is_tree(path))
    ]


def shards(entry: Path) -> Iterator[Path]:
    """A file itself, or the Parquet files of a tree."""
    if not entry.is_dir():
        yield entry
        return
    for path in visible_children(entry):
        if path.is_dir() and "=" in path.name:
            yield from shards(path)
        elif is_parquet(path) and not path.is_dir():
            yield path


def is_run_folder(path: Path) -> bool:
    """The top level of a hive tree, whatever the folder around it is called."""
    return path.name.startswith(("run_file_name=", "reference_file_name=")) and path.is_dir()


def tree_root(path: Path) -> Path:
    """The entry of the project folder that a path belongs to: its tree, or else itself."""
    folder = next(parent for parent in path.parents if "=" not in parent.name)
    return folder if is_tree(folder) else path


def is_tree(path: Path) -> bool:
    """A folder of shards of one view. A project that is called `psm` holds other views too."""
    view = view_of(path)
    if view is None or not path.is_dir():
        return False
    return {view_of(child) for child in visible_children(path)} <= {None, view} and any(
        shards(path)
    )


def companions(entry: Path, candidates: list[Path], rivals: list[Path]) -> list[Path]:
    """Of the `candidates` beside a PSM file, those that go with it, nearest first.

    One that is named after another PSM file, a `rival`, is left out if this one has its own.
    """
    own = [path for path in candidates if _named_after(path, entry)]
    others = [path for path in candidates if path not in own]
    if own:
        others = [path for path in others if not any(_named_after(path, r) for r in rivals)]
    return own + others


def _named_after(path: Path, entry: Path) -> bool:
    return path.name.lower().startswith(prefix_of(entry).lower() + ".")
