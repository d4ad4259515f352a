"""`spectrafuse compact`."""

from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli import common
from spectrafuse_assets.settings import Settings


@click.command("compact")
@click.option(
    "--now",
    is_flag=True,
    help="Delete replaced files at once. A reader that is open may then have to start again.",
)
@common.model_options(Settings, ["keep_rounds", "threads", "scheduler"])
@common.outdir_option
@common.json_option
def command(now: bool, outdir: Path, as_json: bool, **flags: Any) -> None:
    """Merge each partition's segments, and delete what no kept round needs."""
    from spectrafuse_assets.maintenance.compact import compact
    from spectrafuse_assets.parallel import Runner
    from spectrafuse_assets.store.home import Home

    settings = common.settings_of(flags)
    runner = Runner(settings.thread_count, settings.scheduler)
    with common.progress_bars():
        done = compact(Home.open(outdir), runner, keep_rounds=settings.keep_rounds, at_once=now)
    if as_json:
        common.print_json(done._asdict())
        return
    if done.rounds_removed:
        common.say(f"These rounds are no longer kept: {', '.join(map(str, done.rounds_removed))}.")
    if done.written_bytes:
        common.say(
            f"Merged {done.segments_before:,} segments into {done.segments_after:,}, "
            f"which wrote {_size(done.written_bytes)}."
        )
    else:
        common.say("There was nothing to merge.")
    common.say(f"Freed {_size(done.freed_bytes)}.")
    if done.waiting_bytes:
        common.say(
            f"Another {_size(done.waiting_bytes)} stays for readers that may be open. It is freed "
            "by the first round or compaction an hour from now, or by `compact --now`."
        )


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 100_000 else f"{count / 1e3:,.1f} kB"
