"""Going back to a kept round, or forward again."""

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.library.publishing import publish_library, publish_tables, writing
from spectrafuse_assets.maintenance.verify import file_faults, table_checksums
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.manifests import set_head
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.report import write_report


def roll_back(home: Home, number: int, *, publish: bool = True) -> Snapshot:
    """Never reads the current round, which may be the damaged one."""
    with home.writing():
        _require_sound(Snapshot.of_round(home, number))
        with writing(home, head=number):
            target = Snapshot.of_round(home, number)
            set_head(home, number)
            if publish:
                runner = Runner(available_cores())
                publish_tables(target, runner)
                publish_library(target, runner)
            write_report(target)
    return target


def _require_sound(target: Snapshot) -> None:
    spectra = target.home.spectra
    stored = (
        spectra / s.name / name for s in target.manifest.stored_spectra for name in s.checksums
    )
    missing = [f"{path} is missing" for path in stored if not path.is_file()]
    if faults := missing or file_faults(table_checksums(target)):
        raise StoreError(f"cannot go back: {next(iter(faults))}")
