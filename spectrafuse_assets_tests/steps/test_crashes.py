"""A round that dies leaves the old DB or the new one, and running it again finishes the job."""

import resource
import shutil
import signal
import subprocess
import sys
from typing import NamedTuple

import pytest

from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.round import run_round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets_tests.steps import faults
from spectrafuse_assets_tests.support import (
    add,
    build,
    clusters,
    make_psms,
    members,
    msp_text,
    run_program,
    write_psms,
)

NAME = "PXD000002"


class Scene(NamedTuple):
    start: object
    old: tuple
    new: tuple
    library: str
    points: list


def tables(outdir):
    return clusters(outdir).rows(), members(outdir).rows()


def copy(source, target):
    return Home.open(shutil.copytree(source, target, symlinks=True))


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crashes")
    start = folder / "start"
    build(start, write_psms(folder / "PXD000001", make_psms([0, 0, 1, 2])))
    add(start, write_psms(folder / NAME, make_psms([0, 2, 3, 5])), threads=1, keep_rounds=1)

    home, switches, seen = copy(start, folder / "whole"), [], []

    def watch(n, args):
        seen.append(n)
        if args[-1] in (home.current, home.library, home.round_folder(2)):
            switches.append(n)

    with faults.before_each_change(watch):
        run_round(Batch(home, [NAME]))
    assert len(switches) == 3
    # Spread over the whole round, and on both sides of each switch.
    points = {*seen[:: len(seen) // 12], *switches, *(n + 1 for n in switches), seen[-1]}
    return Scene(start, tables(start), tables(home.root), msp_text(home.root), sorted(points))


def recover(home, scene):
    """Returns whether the crash left the new DB."""
    found = tables(home.root)
    assert found in (scene.old, scene.new)
    assert verify(home).faults == []
    run_round(Batch(home, [NAME]))
    assert (tables(home.root), msp_text(home.root)) == (scene.new, scene.library)
    verdict = verify(home)
    assert (verdict.faults, verdict.notes) == ([], [])
    assert list(home.store.rglob(".tmp-*")) == []
    return found == scene.new


def test_sigkill_at_many_points(scene, tmp_path):
    outcomes = set()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, faults.__file__], **pipes) as victims:
        for point in scene.points:
            home = copy(scene.start, tmp_path / str(point))
            print(point, home.root, NAME, sep="\t", file=victims.stdin, flush=True)
            assert int(victims.stdout.readline()) == -signal.SIGKILL
            outcomes.add(recover(home, scene))
    assert outcomes == {False, True}


def test_a_full_disk_at_many_points(scene, tmp_path):
    outcomes = set()
    for point in scene.points:
        home = copy(scene.start, tmp_path / str(point))
        with faults.disk_full_from(point), pytest.raises(OSError, match="No space left"):
            run_round(Batch(home, [NAME]))
        outcomes.add(recover(home, scene))
    assert outcomes == {False, True}


def test_writes_that_the_kernel_refuses_end_in_one_message(scene, tmp_path):
    home = copy(scene.start, tmp_path / "out")
    large = write_psms(tmp_path / "PXD000003", make_psms(range(3000)))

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
