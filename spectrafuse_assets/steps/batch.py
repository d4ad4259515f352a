"""The datasets of one round: their settings, and where their intermediates lie."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import xxhash
from filelock import FileLock
from pydantic import RootModel

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import remove_leftovers, safe_name
from spectrafuse_assets.library.publishing import upgrade
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import (
    DatabaseSettings,
    Options,
    Settings,
    environment_options,
    parse,
)
from spectrafuse_assets.steps.engine import require_maracluster
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.existing import ExistingDatabase, still_to_adopt
from spectrafuse_assets.store.home import Home, holding
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.registry import registration
from spectrafuse_assets.store.snapshot import Snapshot

# The datasets of a round cannot differ in these.
_SHARED = [*DatabaseSettings.model_fields, "existing_cluster_db", "engine"]


class Batch:
    """`given` are the options of this run, which override those of `spectrafuse add`."""

    def __init__(self, home: Home, names: Sequence[str], given: Options | None = None) -> None:
        self.home = home
        self.names = sorted(set(names))
        self.given = given or {}
        self._options: dict[str, Options] = {}
        label = safe_name(self.names[0])
        if len(self.names) > 1:
            digest = xxhash.xxh64_hexdigest("\n".join(self.names).encode())
            label += f"+{len(self.names) - 1}-{digest}"
        self.folder = home.work / "rounds" / label

    def dataset_folder(self, name: str) -> Path:
        return dataset_folder(self.home, name)

    @contextmanager
    def step(self, *, first: bool = False) -> Iterator[None]:
        """Keeps other runs off these datasets, and hands this run's options to later steps."""
        upgrade(self.home)
        with ExitStack() as stack:
            for name in self.names:
                registration(self.home, name)
                stack.enter_context(holding(dataset_lock(self.home, name)))
                remove_leftovers(self.dataset_folder(name))
                options = ({} if first else self._handed_on(name)) | self.given
                parse(Settings, self._registered(name) | options)
                if options != self._handed_on(name):
                    save(self._options_file(name), RootModel[Options](options))
            remove_leftovers(self.folder)
            self._options = self._read_options()
            yield

    def options(self, name: str) -> Options:
        """Everything that the user chose for this dataset, or for the round that it is in."""
        return self._options[name]

    def _read_options(self) -> dict[str, Options]:
        own = {each: self._registered(each) | self._handed_on(each) for each in self.names}
        shared: Options = {}
        for each, options in own.items():
            typed = parse(Settings, options).model_dump(include=set(options) & set(_SHARED))
            for option, value in typed.items():
                if shared.setdefault(option, value) != value:
                    raise InputError(
                        f"{option} is {value!r} for {each}, but {shared[option]!r} for another "
                        "dataset of the same round"
                    )
        return {name: options | shared for name, options in own.items()}

    def settings(self, kind: Kind, head: Snapshot, name: str | None = None) -> Settings:
        """The options over what the DB hands down, which they must not contradict."""
        options = self.options(name or self.names[0])
        existing = still_to_adopt(options.get("existing_cluster_db"), kind, head)
        if existing:
            inherited = _inherited_from(existing, options)
        elif stored := head.manifest.settings.get(kind):
            inherited = stored.model_dump()
            _refuse_conflicts(options, inherited, self.home.root / kind.db_folder)
        else:
            inherited = {}
        default = {"strategytype": "most"} if kind is Kind.NOID else {}
        settings = parse(Settings, default | inherited | options)
        if kind is Kind.NOID and settings.strategytype == "best":
            raise InputError(
                "strategytype 'best' ranks by PEP, which spectra without identifications do not "
                "have: use most, bin or average"
            )
        # Now, and not after the input has been read.
        if settings.engine == "maracluster" and not settings.scheduler:
            require_maracluster()
        return settings

    def run_settings(self) -> Settings:
        """For what does not depend on a DB, such as threads."""
        return parse(Settings, self.options(self.names[0]))

    def replacing(self) -> list[str]:
        return [name for name in self.names if parse(Settings, self.options(name)).replace]

    def runner(self) -> Runner:
        settings = self.run_settings()
        return Runner(settings.thread_count, settings.scheduler)

    def _registered(self, name: str) -> Options:
        return environment_options(Settings) | registration(self.home, name).options

    def _handed_on(self, name: str) -> Options:
        found = load(self._options_file(name), RootModel[Options])
        return found.root if found else {}

    def _options_file(self, name: str) -> Path:
        return self.dataset_folder(name) / "options.json"


def dataset_folder(home: Home, name: str) -> Path:
    return home.work / "datasets" / safe_name(name)


def dataset_lock(home: Home, name: str) -> FileLock:
    return home.file_lock(f"dataset-{name}")


def _inherited_from(existing: ExistingDatabase, options: Options) -> Options:
    layout = {"skip_instrument": existing.skip_instrument}
    _refuse_conflicts(options, layout, existing.root)
    return layout | ({"strategytype": existing.strategy} if existing.strategy else {})


def _refuse_conflicts(options: Options, stored: Options, database: Path) -> None:
    for option, value in stored.items():
        if options.get(option, value) != value:
            raise InputError(
                f"{option} is {options[option]!r}, but the DB in {database} was built with "
                f"{value!r}. Leave the option out to inherit it. "
                "`spectrafuse recluster` changes it for the whole DB."
            )
