"""RAW files through ThermoRawFileParser, which writes them as mzML into a temporary folder."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.names import tidy_name
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.scans import mzml
from spectrafuse_assets.readers.scans.files import Scan

# As its own releases and Bioconda's package call it.
_PROGRAMS = ("ThermoRawFileParser", "ThermoRawFileParser.sh", "thermorawfileparser")
_MODEL = "MS:1000494"
_SHOWN_LINES = 3


def program() -> str | None:
    return next(filter(None, map(shutil.which, _PROGRAMS)), None)


def read_scans(program: str, path: Path, level: int | None, notes: Notes) -> Iterator[Scan]:
    with tempfile.TemporaryDirectory(prefix="spectrafuse-") as folder:
        # All levels, so that a scan's position is that in any other conversion.
        converted = Path(folder) / "converted.mzML"
        _run(program, path, converted, f"-b={converted}", "-f=1")
        try:
            yield from mzml.read_scans(converted, level, notes)
        except InputError as error:
            raise InputError(str(error).replace(str(converted), f"{path}, as mzML")) from error


def instrument_name(program: str, path: Path) -> str | None:
    with tempfile.TemporaryDirectory(prefix="spectrafuse-") as folder:
        metadata = Path(folder) / "metadata.json"
        _run(program, path, metadata, f"-c={metadata}", f"-o={folder}", "-m=0", "-f=4")
        try:
            terms = json.loads(metadata.read_bytes())["InstrumentProperties"]
            models = [term["value"] for term in terms if term["accession"] == _MODEL]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path}: {program} wrote metadata of an unknown form") from error
    return tidy_name(models[0] or "") or None if models else None


def _run(program: str, path: Path, output: Path, *options: str) -> None:
    # Wrapper scripts split an argument at its spaces, and the program wants the suffix.
    link = output.with_name("input.raw")
    link.symlink_to(path.resolve())
    try:
        done = subprocess.run(
            [program, f"-i={link}", *options],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise InputError(f"{path}: {program} does not start: {error.strerror}") from error
    # The exit code counts errors, and after one the output is there but lacks scans.
    if done.returncode or not output.exists():
        lines = done.stdout.strip().splitlines()
        said = [line for line in lines if "ERROR" in line][:_SHOWN_LINES] or lines[-_SHOWN_LINES:]
        raise InputError(
            f"{path}: {program} could not read it (exit code {done.returncode}): "
            + (" ".join(said) or "it gave no reason")
        )
