"""Rounds that are not published, `publish`, and merging segments."""

import json
import math
from unittest import mock

import pytest

from spectrafuse_assets import open_database
from spectrafuse_assets.library.publishing import library, tables
from spectrafuse_assets.maintenance.compact import compact
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.store import sweeping
from spectrafuse_assets.store.compaction import piled_up
from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.support import (
    build,
    make_psms,
    members,
    published,
    spectrafuse,
    stored,
    write_psms,
)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def project(tmp_path):
    return lambda number, ions: write_psms(
        tmp_path / f"PXD00000{number}", make_psms(ions, seed=number)
    )


def test_reading_needs_no_publication_and_publish_writes_what_changed(project, out, tmp_path):
    build(out, project(1, [0, 2]))
    before = published(out)
    untouched = next(out.glob("msp/*/*/charge3/*")).stat().st_ino
    result = spectrafuse("run", project(2, [0, 1]), "--no-publish", "--outdir", out)
    assert published(out) == before
    for said in (result, *(spectrafuse(name, "--outdir", out) for name in ("status", "verify"))):
        assert (said.exit_code, "The tables are of round 1" in said.stdout) == (0, True)
    export = [
        "export",
        "--format",
        "mgf",
        "--output",
        tmp_path / "a.mgf",
        "--json",
        "--outdir",
        out,
    ]
    assert json.loads(spectrafuse(*export).stdout)["entries"] == 3
    assert json.loads(spectrafuse(*export, "--round", 1).stdout)["entries"] == 2

    assert "1 of 2 partitions had changed" in spectrafuse("publish", "--outdir", out).stdout

    assert len(members(out)) == 4
    assert next(out.glob("msp/*/*/charge3/*")).stat().st_ino == untouched
    oracle.assert_msp_is_the_db(out)
    assert json.loads(spectrafuse("status", "--json", "--outdir", out).stdout)["published"]


@pytest.mark.parametrize("failing", [None, 3])
def test_several_datasets_are_published_once(project, out, failing):
    paths = [project(number, [0, number]) for number in (1, 2, 3)]
    if failing:
        (paths[-1] / "quantms.psm.parquet").write_bytes(b"PAR1")
    with (
        mock.patch.object(tables, "publish", wraps=tables.publish) as of_tables,
        mock.patch.object(library, "publish", wraps=library.publish) as of_library,
    ):
        result = spectrafuse("run", *paths, "--outdir", out)
    assert (result.exit_code, of_tables.call_count, of_library.call_count) == (bool(failing), 1, 1)
    assert len(members(out)) == (4 if failing else 6)
    oracle.assert_msp_is_the_db(out)


@pytest.mark.parametrize(
    "sizes", [[5] * 300, [*range(1, 301)], [*range(300, 0, -1)], [1, 90] * 150]
)
def test_segments_stay_few_and_rows_are_seldom_rewritten(sizes):
    segments, rewritten = [], 0
    for size in sizes:
        segments.append(mock.Mock(files=[mock.Mock(rows=size)]))
        if pile := piled_up(mock.Mock(segments=segments)):
            rows = sum(each.files[0].rows for each in pile)
            segments[-len(pile) :] = [mock.Mock(files=[mock.Mock(rows=rows)])]
            rewritten += rows
        assert len(segments) <= 2 * math.log2(len(sizes))
    assert rewritten <= math.log2(len(sizes)) * sum(sizes)


def test_replaced_files_wait_for_readers(project, out, monkeypatch):
    head = build(out, project(1, [0, 1, 3, 4]), project(2, [0]), publish=False)
    database, rounds = open_database(out), [stored(out, number) for number in (1, 2)]
    frame = database.clusters()
    expected = frame.collect()

    first = json.loads(spectrafuse("compact", "--json", "--outdir", out).stdout)

    assert (first["segments_before"], first["segments_after"], first["freed_bytes"]) == (2, 1, 0)
    assert frame.collect().equals(expected)
    monkeypatch.setattr(sweeping, "GRACE_SECONDS", -1)
    before = sum(path.stat().st_size for path in head.home.segments.iterdir())
    freed = compact(head.home, Runner()).freed_bytes
    after = sum(path.stat().st_size for path in head.home.segments.iterdir())
    assert freed == first["waiting_bytes"] == before - after > 0
    assert database.clusters().collect().equals(expected)
    assert [stored(out, number) for number in (1, 2)] == rounds
    assert verify(head.home).faults == []
