"""`recluster`, `diff`, and releases."""

import csv
import hashlib
import json
import random
from collections import Counter

import polars as pl
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import sha384
from spectrafuse_assets.library import lookup
from spectrafuse_assets.maintenance.recluster import heirs, recluster
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.round import run_round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.steps.test_noid import write_mgf
from spectrafuse_assets_tests.store import copies
from spectrafuse_assets_tests.store.test_adoption import write_nextflow_db
from spectrafuse_assets_tests.support import (
    add,
    build,
    clusters,
    make_psms,
    members,
    published,
    spectrafuse,
    write_psms,
)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """Three rounds of simulated spectra, which cluster less tidily than `make_psms`."""
    folder = tmp_path_factory.mktemp("recluster")
    projects = simulate(folder / "data", datasets=3, psms=400, peptides=150)
    for project, instrument in zip(projects, ["Q Exactive", "Q Exactive", "timsTOF"], strict=True):
        build(folder / "out", project, force_instrument=instrument)
    return folder, projects


@pytest.fixture
def home(simulated, tmp_path):
    return Home.open(copies.moved(simulated[0] / "out", tmp_path / "out"))


def without_ids(outdir, db="cluster_db"):
    rows = clusters(outdir, db).drop("cluster_id", "is_reused_cluster").rows()
    return rows, members(outdir, db).drop("cluster_id").rows()


@pytest.mark.parametrize(
    "options",
    [
        {"cluster_threshold": 12.5, "strategytype": "bin", "isotope_correction": False},
        {"skip_instrument": True, "scorer": "high-res"},
    ],
)
def test_it_gives_what_one_fresh_round_gives(simulated, home, tmp_path, options):
    for project, instrument in zip(
        simulated[1], ["Q Exactive", "Q Exactive", "timsTOF"], strict=True
    ):
        fresh = add(tmp_path / "fresh", project, force_instrument=instrument, **options).home
    run_round(Batch(fresh, [project.name for project in simulated[1]]))
    before = oracle.assignment(home.root)

    record = recluster(home, options).record

    assert without_ids(home.root) == without_ids(fresh.root)
    assert Snapshot.head(home).manifest.settings == Snapshot.head(fresh).manifest.settings
    assert verify(home)[2:] == ([], [])
    after = oracle.assignment(home.root)
    gone = set(before.values()) - set(after.values())
    assert record.clusters_retired == len(gone) > 0
    assert record.clusters_new == len(set(after.values()) - set(before.values()))
    groups = [
        {frozenset(u for u in side if side[u] == i) for i in set(side.values())}
        for side in (before, after)
    ]
    assert record.clusters_kept == len(groups[0] & groups[1])
    for cluster_id in sorted(gone)[:5]:
        with pytest.raises(lookup.Retired, match="round 4: the DB was reclustered") as caught:
            lookup.find(Snapshot.head(home), cluster_id)
        assert set(caught.value.successors) == {after[u] for u in before if before[u] == cluster_id}


def test_instruments_can_be_told_apart_again(home):
    instruments = dict(members(home.root).select("usi", "instrument").rows())
    for skip in (True, False):
        recluster(home, {"skip_instrument": skip})
    assert dict(members(home.root).select("usi", "instrument").rows()) == instruments
    assert verify(home).faults == []


@pytest.mark.parametrize("seed", range(20))
def test_ids_go_to_the_largest_overlap_once_each(seed):
    rng = random.Random(seed)
    shared = Counter((rng.randrange(6), rng.randrange(7)) for _ in range(rng.randrange(60)))
    expected = {}
    for old, new in sorted(shared, key=lambda pair: (-shared[pair], pair)):
        if old not in expected and new not in expected.values():
            expected[old] = new
    rows = [(old, old, new, count) for (old, new), count in shared.items()]
    table = pl.DataFrame(
        rows, dict.fromkeys(["old", "key", "new", "members"], pl.Int64), orient="row"
    )
    assert dict(heirs.match(table).select("old", "new").rows()) == expected


def test_some_partitions_alone_keep_the_settings(home):
    before = published(home.root)
    with pytest.raises(InputError, match="cluster_threshold would change for only some"):
        recluster(home, {"cluster_threshold": 10}, charge=[2])
    with pytest.raises(InputError, match=r"no instrument 'Q Exactiv'\. Near matches: Q Exactive"):
        recluster(home, {}, instrument=["Q Exactiv"])
    trial = spectrafuse(
        "recluster", "--cluster-threshold", 10, "--dry-run", "--json", "--outdir", home.root
    )
    assert json.loads(trial.stdout)["clusters"] < len(before["cluster_db"][0])
    assert published(home.root) == before

    assert (
        spectrafuse(
            "recluster", "--instrument", "q exactive", "--charge", 2, "--outdir", home.root
        ).exit_code
        == 0
    )

    changed = [each.partition for each in Snapshot.head(home).partitions() if each.round == 4]
    assert [(each.instrument, each.charge) for each in changed] == [("Q Exactive", 2)]


def test_spectra_without_identifications(tmp_path):
    folders = [write_mgf(tmp_path / f"set{n}", [0, 0, 1, n], swap=4 * n) for n in range(3)]
    home = build(tmp_path / "out", *folders).home
    build(tmp_path / "fresh", *folders, one_round=True, cluster_threshold=10)
    recluster(home, {"cluster_threshold": 10})
    assert without_ids(home.root, "noid_cluster_db") == without_ids(
        tmp_path / "fresh", "noid_cluster_db"
    )
    with pytest.raises(InputError, match="use most, bin or average"):
        recluster(home, {"strategytype": "best"})


def test_adopted_members_move_together(tmp_path):
    old = write_nextflow_db(tmp_path / "old", instrument="Unknown")
    new = write_psms(tmp_path / "PXD000002", make_psms([0, 0, 0, 2, 7], run="new"))
    head = build(tmp_path / "out", new, existing_cluster_db=old)
    assert "--force-instrument Unknown" in head.manifest.datasets[0].warnings[0]
    assert sorted(clusters(head.home.root)["member_count"]) == [1, 1, 1, 1, 2, 3]

    for _ in range(2):
        recluster(head.home, {"skip_instrument": True})
        assert sorted(clusters(head.home.root)["member_count"]) == [1, 1, 2, 5]
    assert "PEM[UNIMOD:35]K" in members(head.home.root)["peptidoform"]
    assert "w0_13.0" in clusters(head.home.root)["cluster_id"]
    assert verify(head.home).faults == []


def test_diff_against_the_memberships(home, tmp_path):
    old = Snapshot.of_round(home, 2)
    before = dict(
        pl.concat(v.members() for v in old.views()).select("usi", "cluster_id").collect().rows()
    )
    recluster(home, {"cluster_threshold": 45})
    after = oracle.assignment(home.root)
    arguments = ["diff", 2, 4, "--outdir", home.root, "--json", "--output", tmp_path / "diff.tsv"]

    summary = json.loads(spectrafuse(*arguments, "--unchanged").stdout)

    table = pl.read_csv(tmp_path / "diff.tsv", separator="\t")
    pairs = {(o, n): count for o, n, count in table[:, :3].rows() if count}
    assert pairs == Counter((before[usi], after[usi]) for usi in before)
    sizes = Counter(before.values()), Counter(after.values())
    for o, n, count, change in table[:, :4].rows():
        assert (change == "unchanged") == (o == n and sizes[0][o] == sizes[1][n] == count)
        assert (change in ("split", "regrouped")) == (sum(pair[0] == o for pair in pairs) > 1)
        assert (change == "new") == (o is None)
    assert (summary["members_added"], summary["members_removed"]) == (len(after) - len(before), 0)
    assert summary["clusters"]["new"] == len(set(after.values()) - {n for _, n in pairs})
    assert summary["settings"] == {"identified": {"cluster_threshold": [30, 45]}}
    spectrafuse(*arguments)
    assert (
        len(pl.read_csv(tmp_path / "diff.tsv", separator="\t"))
        == (table["change"] != "unchanged").sum()
    )


def test_a_release_of_an_earlier_round(simulated, home, tmp_path):
    release, arguments = tmp_path / "release", ["publish", "--round", 2, "--outdir", home.root]
    assert "--round needs --output" in spectrafuse(*arguments).stderr
    assert "part of the DB" in spectrafuse(*arguments, "--output", home.root / "msp/x").stderr

    assert spectrafuse(*arguments, "--output", release).exit_code == 0

    files = [path for path in release.rglob("*") if not path.is_dir()]
    assert all(not path.is_symlink() and path.stat().st_nlink == 1 for path in files)
    sums = dict(
        line.split("  ")[::-1] for line in (release / "SHA256SUMS").read_text().splitlines()
    )
    assert sums == {
        path.relative_to(release).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in files
        if path.name != "SHA256SUMS"
    }
    with (release / "datasets.tsv").open() as file:
        listed = [
            (r["project_accession"], r["sha384"]) for r in csv.DictReader(file, delimiter="\t")
        ]
    assert listed == [(p.name, sha384(next(p.glob("*.psm.parquet")))) for p in simulated[1][:2]]
    assert (
        json.loads((release / "settings.json").read_text())["settings"]["identified"][
            "cluster_threshold"
        ]
        == 30
    )
    assert "never written over" in spectrafuse(*arguments, "--output", release).stderr
    spectrafuse("rollback", 2, "--outdir", home.root)
    assert published(release) == published(home.root)
