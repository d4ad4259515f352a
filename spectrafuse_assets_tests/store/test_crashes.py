"""A write that dies leaves the old DB or the new one, and doing it again finishes the job.

CI stops each kind of write around its decisive moment. `make thorough` stops it at every change.
"""

import os
import random
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest

from spectrafuse_assets.maintenance.publish import publish
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import head_number
from spectrafuse_assets_tests.oracle import holds_peaks
from spectrafuse_assets_tests.store import copies, faults
from spectrafuse_assets_tests.store.faults import NAME, WRITES
from spectrafuse_assets_tests.store.format1.folders import unpack
from spectrafuse_assets_tests.support import (
    add,
    build,
    make_psms,
    published,
    run_program,
    stored,
    write_psms,
)

# The file whose replacement decides between old and new.
SWITCHES = {
    "publication": "cluster_db",
    "compaction": "000003.json",
    "migration": "spectrafuse.json",
}
IONS = {"PXD000001": [0, 0, 1, 2, 4, 7, 8, 9], NAME: [0, 2, 3, 5], "PXD000003": [0]}
ONLY_ITS_OWN = make_psms(IONS[NAME], run=NAME)[2:]


class Scene(NamedTuple):
    write: str
    start: Path
    old: tuple
    new: tuple
    points: list


def state(home):
    return (home.format_version(), head_number(home), stored(home.root)), published(home.root)


def copy(source, target):
    return Home.open(copies.moved(source, target))


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crashes")
    projects = [write_psms(folder / name, make_psms(each, run=name)) for name, each in IONS.items()]
    build(folder / "commit", projects[0])
    build(copies.moved(folder / "commit", folder / "others"), *projects[1:], publish=False)
    add(folder / "commit", projects[1])
    write_psms(folder / "again" / NAME, make_psms([0, 6], run=NAME))
    add(folder / "others", folder / "again" / NAME)
    starts = {"commit": folder / "commit", "migration": unpack(folder / "first") / "rolled-back"}

    @cache
    def scene(write):
        start = starts.get(write, folder / "others")
        home, switches, seen = copy(start, folder / f"whole-{write}"), [], []

        def watch(n, name, args):
            seen.append(n)
            if name == "replace" and Path(args[1]).name == SWITCHES.get(write, "HEAD"):
                switches.append(n)

        with faults.before_each_change(watch):
            WRITES[write](home)
        sample = {switches[-1], switches[-1] + 1, random.Random(write).choice(seen)}
        points = seen if os.environ.get("THOROUGH") else sorted(sample)
        return Scene(write, start, state(Home.open(start)), state(home), points)

    return scene


@pytest.fixture(scope="module")
def victims():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", faults.__name__], **pipes) as process:
        yield process


def recover(home, scene):
    """Returns whether the crash left the new DB, and the new tables."""
    store, files = state(home)
    assert store in (scene.old[0], scene.new[0])
    assert set(files) == set(scene.old[1])
    assert all(files[top] in (scene.old[1][top], scene.new[1][top]) for top in files)
    assert verify(home).faults == []
    # Doing a correction again would be one more round.
    if store == scene.old[0] or scene.write in ("commit", "migration"):
        WRITES[scene.write](home)
    else:
        publish(home)
    assert state(home) == scene.new
    assert verify(home).faults == []
    if scene.write == "purge":
        if store == scene.new[0]:
            WRITES["purge"](home)  # which is how one that was cut short is finished
            assert verify(home).faults == []
        assert not any(holds_peaks(home.root, row) for row in ONLY_ITS_OWN)
    assert list(home.store.rglob(".tmp-*")) == []
    return store == scene.new[0] and (scene.write != "publication" or files != scene.old[1])


def expected_outcomes(write):
    return {True} if write == "compaction" else {False, True}  # it changes no row


@pytest.mark.parametrize("write", WRITES)
def test_a_kill(scenes, victims, write, tmp_path):
    scene, outcomes = scenes(write), set()
    for point in scene.points:
        home = copy(scene.start, tmp_path / str(point))
        print(point, home.root, write, sep="\t", file=victims.stdin, flush=True)
        assert int(victims.stdout.readline()) == -signal.SIGKILL
        outcomes.add(recover(home, scene))
    assert outcomes == expected_outcomes(write)


@pytest.mark.parametrize("write", WRITES)
def test_a_full_disk(scenes, write, tmp_path):
    scene, outcomes = scenes(write), set()
    for point in scene.points:
        home = copy(scene.start, tmp_path / str(point))
        # After the last write, only deletions are left, and nothing fails.
        with faults.disk_full_from(point), suppress(OSError):
            WRITES[write](home)
        outcomes.add(recover(home, scene))
    assert outcomes == expected_outcomes(write)


def test_writes_that_the_kernel_refuses_end_in_one_message(scenes, tmp_path):
    scene = scenes("commit")
    home = copy(scene.start, tmp_path / "out")
    large = write_psms(tmp_path / "PXD000004", make_psms(range(3000)))

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    result = run_program(
        "spectrafuse", "run", large, "--outdir", home.root, preexec_fn=limit_file_size
    )
    assert result.returncode == 1
    assert "File too large" in result.stderr
    assert str(home.root) in result.stderr
    assert "Traceback" not in result.stderr
    assert not recover(home, scene)
