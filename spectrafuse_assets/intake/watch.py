"""What the three sensors share: their settings, their filters and the outcome of one tick."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from pydantic import Field, HttpUrl

from spectrafuse_assets.formats.names import name_key
from spectrafuse_assets.settings import ENVIRONMENT_PREFIX, Frozen, environment_options, parse

# Dagster gives a tick 60 s: for starting work, for finishing what is under way, and for launching.
TICK_SECONDS = 25
GRACE_SECONDS = 25.0


class Filters(Frozen):
    """Which datasets one sensor takes. Each test returns the reason to skip, or None."""

    organism: str | None = Field(
        default=None, description="Parts of organism names, separated by `;`. One must match."
    )
    instrument: str | None = Field(
        default=None, description="Parts of instrument names, separated by `;`. One must match."
    )
    since: date | None = Field(default=None, description="Earliest date of a dataset.")
    max_size_gb: float | None = Field(
        default=None, gt=0, description="Largest dataset, in units of 10^9 bytes."
    )

    @property
    def needs_names(self) -> bool:
        return bool(self.organism or self.instrument)

    def wrong_names(self, organisms: Iterable[str], instruments: Iterable[str]) -> str | None:
        return _unmatched("organism", self.organism, organisms) or _unmatched(
            "instrument", self.instrument, instruments
        )

    def too_old(self, day: date) -> str | None:
        return f"it dates from {day}, before {self.since}" if day < (self.since or day) else None

    def too_large(self, size_bytes: int) -> str | None:
        if self.max_size_gb is not None and size_bytes > self.max_size_gb * 1e9:
            return f"it has {size_bytes / 1e9:.3g} GB, over the limit of {self.max_size_gb:g} GB"
        return None


class WatchSettings(Frozen):
    """Read from `SPECTRAFUSE_<FIELD>`, and filters from `SPECTRAFUSE_<SENSOR>_<FILTER>`."""

    inbox: Path | None = Field(default=None, description="`<outdir>/inbox` if unset.")
    inbox_settle_seconds: float = Field(
        default=60, ge=0, description="How long a dataset's files must stay unchanged."
    )
    pride_api_url: HttpUrl = HttpUrl("https://www.ebi.ac.uk/pride/ws/archive/v3")
    pride_files_url: HttpUrl = Field(
        default=HttpUrl("https://ftp.pride.ebi.ac.uk"),
        description="Where the files of PRIDE's FTP server are fetched from.",
    )
    msnet_url: HttpUrl = HttpUrl(
        "https://ftp.pride.ebi.ac.uk/pub/databases/pride/resources/proteomes/"
        "quantms-collections/msnet"
    )
    http_backoff_seconds: float = Field(
        default=2, ge=0, description="Wait before the first retry of a request; it then doubles."
    )
    runs_per_tick: int = Field(default=2, ge=1, description="Most runs that one tick launches.")
    run_attempts: int = Field(default=3, ge=1, description="Runs of a dataset that keeps failing.")
    run_retry_seconds: float = Field(
        default=600, ge=0, description="Wait before a failed run is tried again."
    )
    inbox_filters: Filters = Filters()
    pride_filters: Filters = Filters()
    msnet_filters: Filters = Filters()


def watch_settings() -> WatchSettings:
    filters = {
        f"{sensor}_filters": environment_options(Filters, f"{ENVIRONMENT_PREFIX}{sensor.upper()}_")
        for sensor in ("inbox", "pride", "msnet")
    }
    return parse(WatchSettings, environment_options(WatchSettings) | filters)


@dataclass(frozen=True)
class Arrival:
    name: str
    location: str
    version: str = ""  # tells a changed inbox folder from the one that has run
    max_size_gb: float | None = None  # for the run to apply, where the tick could not


@dataclass
class Tick:
    """One look at a source, limited in runs and in time."""

    max_runs: int
    # Why a dataset of this name and location cannot be taken, if it cannot.
    conflict: Callable[[str, str], str | None]
    deadline: float = field(default_factory=lambda: time.monotonic() + TICK_SECONDS)
    arrivals: list[Arrival] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def has_room(self) -> bool:
        return self.has_runs and self.has_time

    @property
    def has_runs(self) -> bool:
        return len(self.arrivals) < self.max_runs

    @property
    def has_time(self) -> bool:
        return time.monotonic() < self.deadline

    @property
    def cut_off(self) -> float:
        """When a request under way is given up."""
        return self.deadline + GRACE_SECONDS

    def skip(self, name: str, reason: object) -> None:
        self.notes.append(f"Skipped {name}: {reason}")

    def put_off(self, name: str, reason: object) -> None:
        self.notes.append(f"Will look at {name} again: {reason}")


def _unmatched(what: str, wanted: str | None, names: Iterable[str]) -> str | None:
    parts = [key for part in (wanted or "").split(";") if (key := name_key(part))]
    names = sorted(set(names))
    if not parts or any(part in name_key(name) for part in parts for name in names):
        return None
    if not names:
        return f"it names no {what}, and the filter asks for {wanted}"
    return f"its {what} is {'; '.join(names)}, and the filter asks for {wanted}"
