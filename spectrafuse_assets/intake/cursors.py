"""Keeping a sensor's cursor small. Dagster stores a copy of it with every tick."""

import json
import os
import time
from pathlib import Path
from typing import Any

import xxhash

from spectrafuse_assets.formats.files import write_text

# The parts that grow with the source. Without them a sensor looks at its datasets again, and
# its run keys and partitions keep it from launching one twice.
_BULKY = ("entries", "decided", "waiting")
_FILE_KEY = "rest_in"
_MAX_INLINE_CHARACTERS = 2000
_KEPT_SECONDS = 3600


class Cursors:
    """A file is named after its content, so a tick that is previewed or fails changes nothing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def shorten(self, cursor: dict[str, Any]) -> str:
        source = cursor["source"]
        rest = json.dumps({name: source[name] for name in _BULKY if name in source})
        if len(rest) <= _MAX_INLINE_CHARACTERS:
            return json.dumps(cursor)
        path = self._folder / f"{xxhash.xxh3_128_hexdigest(rest.encode())}.json"
        if not path.exists():
            write_text(path, rest)
        source = {name: value for name, value in source.items() if name not in _BULKY}
        return json.dumps(cursor | {"source": source, _FILE_KEY: path.name})

    def expand(self, text: str) -> dict[str, Any]:
        cursor: dict[str, Any] = json.loads(text)
        name = cursor.pop(_FILE_KEY, None)
        for path in self._folder.glob("*.json"):
            if path.name == name:
                cursor["source"] |= json.loads(path.read_bytes())
                os.utime(path)
            elif time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                path.unlink(missing_ok=True)
        return cursor
