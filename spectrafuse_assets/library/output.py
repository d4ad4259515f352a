"""Files that a command writes for the user: whole or absent, and never in the DB's place."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import polars as pl
from isal import igzip

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.store.home import PUBLISHED_FOLDERS, Home

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"


def check_output(path: Path, home: Home, inputs: Sequence[Path] = ()) -> None:
    """Called before the work, so that a slip of the keyboard costs neither time nor data."""
    target = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write to {path}: it is not a regular file")
    check_outside_the_db(path, home)
    if any(target == each.resolve() for each in inputs):
        raise InputError(f"cannot write to {path}: it is also the input")


def check_outside_the_db(path: Path, home: Home) -> None:
    ours = [home.store, home.published, home.datasets, home.marker]
    ours += [home.root / name for name in PUBLISHED_FOLDERS]
    if any(path.resolve().is_relative_to(each.resolve()) for each in ours):
        raise InputError(f"cannot write to {path}: that is part of the DB")


@contextmanager
def open_output(path: Path) -> Iterator[BinaryIO]:
    """Compressed if the name ends in `.gz`."""
    with atomic_path(path.resolve()) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".gz":
            with igzip.IGzipFile("", "wb", fileobj=file, mtime=0) as compressed:
                yield compressed  # type: ignore[misc]
        else:
            yield file


def write_table(table: pl.DataFrame, path: Path) -> None:
    """Parquet or CSV if the name says so, else tab-separated text."""
    name = path.name.lower().removesuffix(".gz")
    with open_output(path) as file:
        if name.endswith(".parquet"):
            table.write_parquet(file)
        else:
            text = table.with_columns(pl.col(pl.List(pl.String)).list.join(";"))
            text = text.with_columns(no_formula(pl.col(pl.String)))
            separator = "," if name.endswith(".csv") else "\t"
            file.write(text.write_csv(separator=separator).encode())


def no_formula(text: pl.Expr) -> pl.Expr:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    return text.str.replace(_FORMULA_START, "'$1")
