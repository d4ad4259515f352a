"""Dagster's SQLite event log, in the same files, at less cost for each run.

Dagster makes an engine, and so compiles its SQL and syncs the file anew, for each of a run's
three hundred statements. That takes longer than a small round does.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import sqlalchemy as sql
from dagster._core.storage.event_log import SqliteEventLogStorage

_INDEX = "index"
_BUSY_SECONDS = 30


class EventLog(SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, sql.Engine] = {}
        self._tables: set[str] = set()
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "EventLog":
        return cls(inst_data=inst_data, **config_value)

    def index_connection(self) -> AbstractContextManager[sql.Connection]:
        return self._reusing(_INDEX, sql.QueuePool)

    def run_connection(self, run_id: str | None = None) -> AbstractContextManager[sql.Connection]:
        # The UI follows a run by watching its file, which changes only when it is closed.
        return self._reusing(run_id or "", sql.NullPool)

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def dispose(self) -> None:
        super().dispose()
        for engine in self._engines.values():
            engine.dispose()

    @contextmanager
    def _reusing(self, shard: str, pool: type[sql.Pool]) -> Iterator[sql.Connection]:
        if shard not in self._engines:
            with super().run_connection(shard):  # makes the tables
                self._engines[shard] = sql.create_engine(
                    self.conn_string_for_shard(shard),
                    poolclass=pool,
                    connect_args={"timeout": _BUSY_SECONDS, "check_same_thread": False},
                )
        with self._engines[shard].begin() as connection:
            yield connection
