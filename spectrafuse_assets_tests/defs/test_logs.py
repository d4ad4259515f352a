import queue
from types import SimpleNamespace

from spectrafuse_assets import progress
from spectrafuse_assets.defs import logs


def test_a_long_step_logs_its_counts_to_every_listener(monkeypatch):
    monkeypatch.setattr(logs, "_LEAST_PAUSE_SECONDS", 0.001)
    inner, outer = queue.Queue(), queue.Queue()

    def wait_for(text):
        for lines in (inner, outer):
            assert any(lines.get(timeout=30).startswith(text) for _ in range(1000))

    with (
        logs.logging_progress(SimpleNamespace(info=outer.put)),
        logs.logging_progress(SimpleNamespace(info=inner.put)),
    ):
        with progress.track("Reading a.parquet", 8000) as advance, progress.track("Waiting"):
            advance(1500)
            advance(500)
            wait_for("Reading a.parquet: 2,000 of 8,000 (25%)\nWaiting")
        wait_for("Still working after")
