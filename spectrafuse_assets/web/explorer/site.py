"""What the pages share: the round to show, remembered results, paging and links."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from threading import Lock
from typing import Any, TypeVar

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.library.lookup import NotFound
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.partition import Partition
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web import addresses

T = TypeVar("T")

_REMEMBERED = 64
_UUID_LENGTH = 36


class Site:
    def __init__(self, home: Home, round_number: int | None) -> None:
        self.home, self.round_number = home, round_number
        self._results: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = Lock()

    def snapshot(self, number: int | None = None) -> Snapshot:
        """Opened anew for each request, since a merge replaces the files that it reads."""
        if (number := number or self.round_number) is None:
            return Snapshot.head(self.home)
        try:
            return Snapshot.of_round(self.home, number)
        except StoreError as error:
            raise NotFound(f"Round {number} cannot be shown: {error}") from error

    def remember(self, snapshot: Snapshot, what: Hashable, compute: Callable[[], T]) -> T:
        """A round never changes. Its time tells it from that of a folder that was made anew."""
        last = snapshot.manifest.history[-1:]
        key = (what, *((record.number, record.committed_at) for record in last))
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
                return self._results[key]
        result = compute()
        with self._lock:
            self._results[key] = result
            if len(self._results) > _REMEMBERED:
                self._results.popitem(last=False)
        return result


@dataclass(frozen=True)
class Paging:
    total: int
    size: int
    number: int

    @classmethod
    def of(cls, total: int, size: int, asked: int) -> "Paging":
        """A page past the end, as in an address from before a withdrawal, becomes the last."""
        return cls(total, size, max(1, min(asked, math.ceil(total / size))))

    @property
    def last(self) -> int:
        return math.ceil(self.total / self.size)

    @property
    def start(self) -> int:
        return (self.number - 1) * self.size

    @property
    def rows(self) -> slice:
        return slice(self.start, min(self.start + self.size, self.total))


@dataclass(frozen=True)
class Links:
    """Addresses that stay in the round that the page was asked for."""

    round: int | None

    def in_round(self, number: int) -> "Links":
        return Links(number)

    def search(self, **query: object) -> str:
        return addresses.search(**{"round": self.round, **query})

    def cluster(self, cluster_id: str, of: Partition | None = None, **query: object) -> str:
        if of and (len(cluster_id), cluster_id.count("-")) != (_UUID_LENGTH, 4):
            query["partition"] = partition_name(of)
        return addresses.cluster(cluster_id, **{"round": self.round, **query})

    def dataset(self, name: str, **query: object) -> str:
        return addresses.dataset(name, **{"round": self.round, **query})

    def listing(self, what: str, **query: object) -> str:
        return addresses.with_query(addresses.EXPLORER + what, {"round": self.round, **query})

    def report(self) -> str:
        return addresses.with_query(addresses.REPORT, {"round": self.round})

    round_page = staticmethod(addresses.round_page)


def partition_name(partition: Partition) -> str:
    return f"{partition.kind.db_folder}/{partition.folder}"
