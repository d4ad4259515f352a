import os
import shutil

import pytest

from spectrafuse_assets.intake.inbox import InboxCursor, inbox_folder, look_at_inbox
from spectrafuse_assets.intake.watch import Tick, watch_settings
from spectrafuse_assets_tests import pride_stand_in
from spectrafuse_assets_tests.intake.submissions import mztab

pride = pride_stand_in.pride


class Inbox:
    def __init__(self, folder):
        self.folder, self.cursor, self.now, self.notes = folder, "{}", 0, []

    def put(self, name, text="spectra"):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        os.utime(path, (1e9, 1e9))  # as a copy that keeps dates leaves them

    def tick(self, after=0, runs=10, running=()):
        self.now += after
        cursor, tick = InboxCursor.model_validate_json(self.cursor), Tick(runs, lambda *_: None)
        look_at_inbox(cursor, tick, watch_settings(), self.folder, running, self.now)
        self.cursor = cursor.model_dump_json()
        self.notes += tick.notes
        return [arrival.name for arrival in tick.arrivals]

    def settle(self, **options):
        return self.tick(**options) + self.tick(60, **options)


@pytest.fixture
def inbox(tmp_path, pride):
    return Inbox(tmp_path / "inbox")


def test_where_the_inbox_is(tmp_path, monkeypatch):
    assert inbox_folder(tmp_path) == tmp_path / "inbox"
    monkeypatch.setenv("SPECTRAFUSE_INBOX", str(tmp_path / "elsewhere"))
    assert inbox_folder(tmp_path) == tmp_path / "elsewhere"


def test_a_dataset_waits_until_its_files_have_stopped_changing(inbox):
    inbox.put("A/a.mzML")
    assert inbox.tick() == inbox.tick(59) == []
    inbox.put("A/a.mzML", "more spectra")
    assert inbox.tick(1) == []
    inbox.put("A/.b.mzML.x7Gh2k")
    assert inbox.tick(60) == inbox.tick(59) == []
    assert inbox.tick(1) == ["A"]
    inbox.put("A/.DS_Store")
    assert inbox.settle() == []


def test_a_stalled_transfer_is_waited_for(inbox):
    inbox.put("A/a.mzML")
    inbox.put("A/b.mzML.filepart")
    assert inbox.settle() == []
    assert "b.mzML.filepart is not whole" in inbox.notes[0]
    (inbox.folder / "A/b.mzML.filepart").rename(inbox.folder / "A/b.mzML")
    assert inbox.settle() == ["A"]


def test_a_changed_dataset_runs_again_after_its_last_run(inbox):
    inbox.put("batch/A/a.mzML")
    inbox.put("batch/B/b.mzML")
    assert inbox.settle(runs=1) + inbox.tick(runs=1) == ["A", "B"]
    inbox.put("batch/B/c.mzML")
    assert inbox.settle(running={"B"}) == []
    assert inbox.tick() == ["B"]
    shutil.rmtree(inbox.folder / "batch")
    assert inbox.tick() == []
    assert InboxCursor.model_validate_json(inbox.cursor).entries == {}


def test_loose_files_settle_together(inbox):
    inbox.put("a.mzML")
    inbox.tick()
    inbox.put("a.sdrf.tsv", "comment[data file]\na.raw")
    assert inbox.tick(60) == []
    assert inbox.tick(60) == ["a"]
    inbox.put("b.mgf")
    assert inbox.settle() == ["b"]
    assert inbox.notes == []


def test_loose_results_take_their_peak_files_with_them(inbox):
    inbox.put("search.mzTab", mztab("a.mgf", "b.mgf"))
    inbox.put("a.mgf")
    inbox.put("other.mgf")
    assert inbox.settle() == ["other", "search"]
    inbox.put("b.mgf")
    assert inbox.settle() == ["search"]
    assert inbox.notes == []


def test_an_inbox_that_takes_longer_than_a_tick_is_listed_in_turns(inbox, monkeypatch):
    monkeypatch.setattr(Tick, "has_time", False)
    for name in "ABC":
        inbox.put(f"{name}/a.mzML")
    assert [inbox.tick(60) for _ in range(7)] == [[], [], [], ["A"], ["B"], ["C"], []]


def test_what_is_no_dataset_is_skipped_once_with_its_reason(inbox):
    for name in ("notes.txt", "raw/a.raw", os.fsdecode(b"caf\xe9/a.mzML"), ".hidden/a.mzML"):
        inbox.put(name)
    assert inbox.settle() + inbox.settle() == []
    for note, cause in zip(inbox.notes, ["UTF-8", "notes.txt is not", "has no PSM"], strict=True):
        assert cause in note


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("ORGANISM", "homo", "its organism is Mus musculus"),
        ("INSTRUMENT", "astral", "it names no instrument"),
        ("SINCE", "2002-01-01", "it dates from 2001-09-09"),
        ("MAX_SIZE_GB", "1e-9", "over the limit"),
    ],
)
def test_filters(inbox, monkeypatch, name, value, cause):
    monkeypatch.setenv(f"SPECTRAFUSE_INBOX_{name}", value)
    inbox.put("A/a.mzML")
    inbox.put("A/sdrf.tsv", "comment[data file]\tcharacteristics[organism]\na.raw\tMus musculus")
    assert inbox.settle() == []
    assert cause in inbox.notes[0]
    monkeypatch.delenv(f"SPECTRAFUSE_INBOX_{name}")
    assert inbox.tick() == ["A"]
