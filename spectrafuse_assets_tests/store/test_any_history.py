"""Seeded walks through everything that can be done to a DB, against a model in plain Python.

`make thorough` walks many more.
"""

import os
import random
import shutil
from collections import defaultdict
from typing import NamedTuple

import pytest

from spectrafuse_assets import open_database
from spectrafuse_assets.library import lookup
from spectrafuse_assets.library.publishing import published_tables
from spectrafuse_assets.maintenance.compact import compact
from spectrafuse_assets.maintenance.publish import publish
from spectrafuse_assets.maintenance.recluster import recluster
from spectrafuse_assets.maintenance.rollback import roll_back
from spectrafuse_assets.maintenance.verify import verify
from spectrafuse_assets.maintenance.withdraw import withdraw
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.store import compaction, growth, log_view, segments
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds
from spectrafuse_assets_tests import oracle
from spectrafuse_assets_tests.store import copies
from spectrafuse_assets_tests.support import build, make_psms, write_psms

SEEDS = range(int(os.environ.get("THOROUGH") or 0) * 30 + 1)
STEPS = {
    "add": 8,
    "replace": 2,
    "withdraw": 3,
    "purge": 1,
    "recluster": 1,
    "publish": 2,
    "compact": 2,
    "roll_back": 3,
    "reopen": 1,
}


class State(NamedTuple):
    members: dict  # by USI: its dataset, its ion and its PEP
    ids: dict  # by ion

    def assignment(self):
        return {usi: self.ids[ion] for usi, (_, ion, _) in self.members.items()}


class Walk:
    """Spectra of one ion always form one cluster, so the model needs no clustering."""

    def __init__(self, folder, rng):
        self.folder, self.rng, self.out = folder, rng, folder / "out"
        self.rounds, self.head, self.last, self.published = {}, 0, 0, None
        self.parents, self.readers, self.seen_ids, self.datasets = {}, [], set(), 0

    @property
    def home(self):
        return Home.open(self.out)

    @property
    def state(self):
        return self.rounds.get(self.head, State({}, {}))

    def names(self):
        return sorted({name for name, _, _ in self.state.members.values()})

    def without(self, name):
        return {usi: each for usi, each in self.state.members.items() if each[0] != name}

    def options(self):
        self.publishes = self.rng.random() < 0.3
        return {"publish": self.publishes, "threads": 1}

    def committed(self, members, survivors):
        """The ions of `survivors` must keep their IDs. The others' are learnt from the DB."""
        found = dict(open_database(self.out).members().select("usi", "cluster_id").collect().rows())
        ids = {ion: found[usi] for usi, (_, ion, _) in members.items()}
        ids |= {ion: self.state.ids[ion] for _, ion, _ in survivors.values()}
        assert len(set(ids.values())) == len(ids)
        self.last += 1
        self.parents[self.last], self.head = self.head, self.last
        self.rounds[self.head] = State(members, ids)
        self.seen_ids |= set(ids.values())
        self.published = self.state if self.publishes else self.published

    def add(self, name=None):
        self.datasets += 1
        survivors, replace = self.without(name), name is not None
        name = name or f"PXD{self.datasets:06d}"
        ions = self.rng.choices(range(12), k=self.rng.randint(1, 9))
        rows = make_psms(ions, seed=self.datasets)
        build(self.out, write_psms(self.folder / name, rows), replace=replace, **self.options())
        shutil.rmtree(self.folder / name)
        new = {
            f"mzspec:{name}:run1:scan:{row['scan'][0]}:{row['peptidoform']}/{row['charge']}": (
                name,
                ion,
                row[oracle.PEP],
            )
            for ion, row in zip(ions, rows, strict=True)
        }
        self.committed(survivors | new, survivors)

    def replace(self):
        self.add(self.rng.choice(self.names()))

    def withdraw(self, purge=False):
        name = self.rng.choice(self.names())
        withdraw(self.home, [name], purge=purge, options=self.options())
        self.publishes |= purge
        self.committed(self.without(name), self.without(name))
        return name

    def purge(self):
        name = self.withdraw(purge=True)
        self.keep(
            n for n, s in self.rounds.items() if all(m[0] != name for m in s.members.values())
        )

    def recluster(self):
        recluster(self.home, self.options())
        self.committed(self.state.members, self.state.members)

    def publish(self):
        publish(self.home, Runner())
        self.published = self.state

    def compact(self):
        keep, at_once = self.rng.choice([None, None, 2, 4]), self.rng.random() < 0.5
        compact(self.home, Runner(), keep_rounds=keep, at_once=at_once)
        if keep:
            lineage = [self.head]
            while len(lineage) < keep and lineage[-1]:
                lineage.append(self.parents[lineage[-1]])
            self.keep(n for n in self.rounds if n in lineage or n > self.head)
        self.readers = [] if at_once else self.readers

    def keep(self, numbers):
        self.rounds = {number: self.rounds[number] for number in list(numbers)}
        self.seen_ids &= {each for state in self.rounds.values() for each in state.ids.values()}
        self.readers = []

    def roll_back(self):
        self.head, publishes = self.rng.choice(list(self.rounds)), self.options()["publish"]
        roll_back(self.home, self.head, publish=publishes)
        self.published = self.state if publishes else self.published

    def reopen(self):
        copy = self.rng.choice([copies.zipped, copies.moved])
        old, self.out = self.out, copy(self.out, self.folder / f"out{self.rng.getrandbits(32)}")
        shutil.rmtree(old)
        self.readers = []

    def check(self, number):
        state, database = self.rounds[number], open_database(self.out, number)
        members = database.members().select("usi", "cluster_id")
        assert sorted(members.collect().rows()) == sorted(state.assignment().items())
        peps = defaultdict(list)
        for _, ion, pep in state.members.values():
            peps[state.ids[ion]].append(pep)
        clusters = database.clusters().select("cluster_id", "member_count", "best_pep").collect()
        assert sorted(clusters.rows()) == sorted((i, len(p), min(p)) for i, p in peps.items())
        self.readers = [*self.readers[-3:], (members, state)]

    def check_all(self):
        assert (Snapshot.head(self.home).number, kept_rounds(self.home)) == (
            self.head,
            [*self.rounds],
        )
        for frame, state in self.readers:
            assert dict(frame.collect().rows()) == state.assignment()
        for number in {self.head, self.rng.choice(list(self.rounds))}:
            self.check(number)
        assert (published_tables(self.home) is None) == (self.published is None)
        if self.published and self.published.members:
            assert oracle.assignment(self.out) == self.published.assignment()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_db_is_what_the_model_says(tmp_path, monkeypatch, seed):
    # Tiny slabs, groups and files, so that these few rows cross every boundary.
    monkeypatch.setattr(growth, "MEMBERS_PER_SLAB", 6)
    monkeypatch.setattr(segments, "_ROWS_PER_GROUP", 3)
    monkeypatch.setattr(log_view, "_CLUSTERS_PER_READ", 2)
    monkeypatch.setattr(compaction, "_ROWS_PER_FILE", 9)
    monkeypatch.setattr(compaction, "_SAMPLE_STEP", 1)
    rng = random.Random(seed)
    walk, steps = Walk(tmp_path, rng), [name for name, count in STEPS.items() for _ in range(count)]
    rng.shuffle(steps)
    for step in steps:
        getattr(walk, step if walk.names() else "add")()
        walk.check_all()

    for number in walk.rounds:
        walk.check(number)
    head = Snapshot.head(walk.home)
    for cluster_id in walk.seen_ids - set(walk.state.ids.values()):
        with pytest.raises(lookup.Retired):
            lookup.find(head, cluster_id)
    walk.publish()
    assert verify(walk.home)[2:] == ([], [])
    if walk.names():
        oracle.assert_statistics_follow_from_membership(walk.out)
        oracle.assert_msp_is_the_db(walk.out)
