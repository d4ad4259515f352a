import io
import time
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.intake import watch
from spectrafuse_assets.intake.pride.archive_watch import ArchiveCursor, look_at_archive
from spectrafuse_assets.intake.pride.collection_watch import CollectionCursor, look_at_collection
from spectrafuse_assets.intake.watch import Tick, watch_settings
from spectrafuse_assets_tests.pride_stand_in import SEARCH

pytestmark = pytest.mark.usefixtures("pride")

TODAY = date(2026, 6, 1)


class Watcher:
    """Keeps nothing between ticks but the cursor's text, as after a restart."""

    def __init__(self, cursor_type):
        self.cursor_type, self.cursor = cursor_type, "{}"
        self.taken, self.log = [], ""

    def tick(self, runs=1000, today=TODAY, seconds=600):
        cursor = self.cursor_type.model_validate_json(self.cursor)
        tick = Tick(runs, lambda name, location: None, time.monotonic() + seconds)
        if self.cursor_type is ArchiveCursor:
            look_at_archive(cursor, tick, watch_settings(), today)
        else:
            look_at_collection(cursor, tick, watch_settings())
        self.cursor = cursor.model_dump_json()
        self.log += "".join(f"{note}\n" for note in tick.notes)
        names = [arrival.name for arrival in tick.arrivals]
        self.taken += names
        return names


@pytest.fixture
def archive():
    return Watcher(ArchiveCursor)


@pytest.fixture
def collection():
    return Watcher(CollectionCursor)


def publish(pride, numbers, day, **fields):
    accessions = [f"PXD{number:06d}" for number in numbers]
    for accession in accessions:
        pride.publish(accession, day, **fields)
    return accessions


def test_switching_on_takes_nothing_from_the_past(pride, archive):
    publish(pride, range(300), TODAY - timedelta(1))
    assert archive.tick() == []
    assert [path for _, path, _ in pride.requests] == [SEARCH]
    new = publish(pride, [900], TODAY + timedelta(1))
    assert archive.tick(today=TODAY + timedelta(1)) == new
    assert not any(path.startswith("/data") for _, path, _ in pride.requests)


def test_each_project_is_taken_once_from_pages_that_shift(pride, archive, monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_SINCE", "2020-01-01")
    publish(pride, range(1000, 1150), "2019-12-31")
    expected = publish(pride, range(230), "2021-01-01")
    # While page 1 is read, a project from its top has moved to page 0, and another has left it.
    pride.reorder = lambda page, hits: [*hits[:100], hits[99], *hits[101:]] if page == 1 else hits
    assert len(archive.tick(runs=120)) == 120
    expected += publish(pride, [500], TODAY)
    assert archive.tick(runs=1) == ["PXD000500"]
    archive.tick()
    pride.reorder = lambda page, hits: hits
    archive.tick()
    assert sorted(archive.taken) == expected

    # Once a sweep has met nothing new, the past is neither read nor remembered.
    assert archive.tick() == []
    pride.requests.clear()
    assert archive.tick() == []
    assert len(pride.requests) == 1
    assert list(ArchiveCursor.model_validate_json(archive.cursor).decided) == ["PXD000500"]


def test_a_project_missed_between_pages_is_met_by_the_next_sweep(pride, archive):
    expected = publish(pride, range(150), TODAY)
    pride.reorder = lambda page, hits: hits[1:] if page == 1 else hits
    assert set(expected) - set(archive.tick()) == {"PXD000100"}
    pride.reorder = lambda page, hits: hits
    assert archive.tick() == ["PXD000100"]


def test_nothing_is_lost_to_a_late_index_or_a_long_pause(pride, archive):
    archive.tick()
    archive.tick(today=TODAY + timedelta(10))
    expected = publish(pride, [1], TODAY + timedelta(2)) + publish(
        pride, [2], TODAY + timedelta(50)
    )
    assert sorted(archive.tick(today=TODAY + timedelta(400))) == expected


def test_absent_fields(pride, archive, monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_ORGANISM", "homo")
    fields = ("publicationDate", "organisms", "instruments", "projectFileNames")
    expected = publish(pride, [1, 2], TODAY, absent=fields) + publish(pride, [3], TODAY)
    del pride.bodies["/api/projects/PXD000002"]["publicationDate"]
    publish(pride, [4], TODAY, absent=["accession"])
    publish(pride, [5, 6], "2001-01-01", absent=fields)
    del pride.bodies["/api/projects/PXD000006"]
    assert archive.tick() == expected
    assert archive.log == "Skipped PXD000006: it has no publication date\n"


def test_filters_and_their_reasons(pride, archive, monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_ORGANISM", "Rattus; HUMAN")
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_INSTRUMENT", "qexactive")
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_MAX_SIZE_GB", "1e-6")
    pride.publish("PXD000001", TODAY, {"a.mzML": bytes(1000), "a.raw": bytes(5000)})
    pride.publish("PXD000002", TODAY, organisms=["Mus musculus"])
    pride.publish("PXD000003", TODAY, instruments=[])
    pride.publish("PXD000004", TODAY, {"a.mzML": bytes(2000)})
    pride.publish("PXD000005", TODAY, {"a.raw": b"raw"})
    assert archive.tick() + archive.tick() == ["PXD000001"]
    assert archive.log.splitlines() == [
        "Skipped PXD000002: its organism is Mus musculus, and the filter asks for Rattus; HUMAN",
        "Skipped PXD000003: it names no instrument, and the filter asks for qexactive",
        "Skipped PXD000004: it has 2e-06 GB, over the limit of 1e-06 GB",
        "Skipped PXD000005: it has no search results and no QPX or mzML file among the 1 that "
        "PRIDE lists",
    ]
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_ORGANISM", "mus musculus")
    assert archive.tick() == ["PXD000002"]


def test_trouble_with_one_project_holds_up_no_other(pride, archive):
    publish(pride, [1, 2], TODAY)
    pride.publish("PXD000003", TODAY, {})
    pride.faults[SEARCH] = [503] * 3 + [429]
    pride.faults["/api/projects/PXD000001/files/all"] = [503] * 3
    assert archive.tick() == []
    assert archive.tick() == ["PXD000002"]
    assert "Will look at PXD000001 again" in archive.log
    publish(pride, [3], TODAY)
    assert archive.tick() == ["PXD000001", "PXD000003"]


def test_a_slow_service_ends_the_tick_and_loses_nothing(pride, archive):
    expected = publish(pride, range(3), TODAY)
    pride.faults[SEARCH] = ["stall"]
    assert archive.tick(seconds=0.4) == []
    assert archive.tick() == expected


def test_pages_that_each_take_a_tick_are_still_worked_through(pride, archive, monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_SINCE", "2020-01-01")
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_ORGANISM", "homo")
    expected = publish(pride, [1], TODAY)
    publish(pride, range(100, 299), "2021-01-01", organisms=["Mus"])
    expected += publish(pride, [2], "2020-01-01")
    # On this clock only a page takes time.
    monkeypatch.setattr(Tick, "has_time", property(lambda _: pride.ranges_asked(SEARCH) == []))
    for _ in range(8):
        pride.requests.clear()
        archive.tick()
    assert archive.taken == expected


def test_a_file_list_that_no_tick_can_wait_for_is_left_to_the_run(pride, archive, monkeypatch):
    monkeypatch.setattr(watch, "GRACE_SECONDS", 0)
    expected = publish(pride, [1], TODAY)
    pride.stall_seconds, pride.faults["/api/projects/PXD000001/files/all"] = 60, ["stall"] * 99
    assert archive.tick(seconds=0.5) == []
    while not archive.taken and archive.log.count("\n") < 20:
        archive.tick(seconds=0.5)
    assert archive.taken == expected
    assert "Will look at PXD000001 again" in archive.log


def test_a_failing_checksum_service_holds_up_no_project(pride, archive):
    expected = publish(pride, [1], TODAY)
    pride.faults["/api/files/checksum/PXD000001"] = [500] * 100
    assert archive.tick() == expected


def parquet(**columns):
    pq.write_table(pa.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


def add_folder(pride, name, organism="Homo sapiens", instrument="Astral", psms=b"psms", year=2020):
    files = {
        f"{name}-MSNet.parquet": psms,
        f"{name}.sample.parquet": parquet(organism=[organism]),
        f"{name}.run.parquet": parquet(instrument=[instrument, None]),
    }
    pride.add_to_collection(name, files, datetime(year, 1, 1, tzinfo=UTC))


def test_the_collection_gives_only_folders_that_are_new(pride, collection):
    assert collection.tick() == []  # an empty page is not taken for an empty collection
    add_folder(pride, "PXD021013")
    assert collection.tick() == []
    names = ["HuiYan E480", "PXD009737-Trypsin", "PXD009738"]
    for name in names:
        add_folder(pride, name)
    pride.add_to_collection("Copying", {"provenance.json": b"{}"})
    assert [collection.tick(runs=2) for _ in range(3)] == [names[:2], names[2:], []]
    add_folder(pride, "Copying")
    assert collection.tick() == ["Copying"]
    assert not any(path.endswith("parquet") for verb, path, _ in pride.requests if verb == "GET")


def test_an_index_that_takes_a_tick_is_used_by_the_next(pride, collection, monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_MSNET_SINCE", "2020-01-01")
    add_folder(pride, "A")
    monkeypatch.setattr(Tick, "has_time", property(lambda _: pride.ranges_asked("/msnet/") == []))
    assert collection.tick() == []
    pride.requests.clear()
    assert collection.tick() == ["A"]


def test_the_filters_of_the_collection(pride, collection, monkeypatch):
    filters = {"SINCE": "2020-01-01", "ORGANISM": "homo", "INSTRUMENT": "astral"}
    for name, value in (filters | {"MAX_SIZE_GB": "1e-5"}).items():
        monkeypatch.setenv(f"SPECTRAFUSE_MSNET_{name}", value)
    add_folder(pride, "A")
    add_folder(pride, "B", year=2019)
    add_folder(pride, "C", organism="Danio rerio")
    add_folder(pride, "D", instrument="LTQ")
    add_folder(pride, "E", psms=bytes(10_000))
    assert collection.tick() + collection.tick() == ["A"]
    causes = ["B: it dates from 2019", "C: its organism", "D: its instrument", "E: it has 1"]
    for line, cause in zip(collection.log.splitlines(), causes, strict=True):
        assert line.startswith(f"Skipped {cause}")


def test_a_wrong_setting_is_named(monkeypatch):
    monkeypatch.setenv("SPECTRAFUSE_PRIDE_SINCE", "01/02/2024")
    with pytest.raises(InputError, match="since = '01/02/2024'"):
        watch_settings()
