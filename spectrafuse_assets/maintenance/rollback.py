"""Going back to a kept round, or forward again."""

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import checksum
from spectrafuse_assets.library.publishing import publish_library
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import available_cores
from spectrafuse_assets.store.commit import kept_round, make_current
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.report import write_report


def roll_back(home: Home, number: int) -> Snapshot:
    """Never reads the current round, which may be the damaged one."""
    with home.writing():
        target = kept_round(home, number)
        for record in target.partitions():
            for name, expected in record.checksums.items():
                if checksum(target.folder / name) != expected:
                    raise StoreError(f"cannot go back: {target.folder / name} is damaged")
        make_current(target)
        publish_library(target, None, Runner(available_cores()))
        write_report(target)
    return target
