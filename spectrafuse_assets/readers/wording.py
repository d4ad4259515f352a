"""Lists of names in warnings."""

from collections.abc import Iterable

_NAMES_SHOWN = 5


def listed(names: Iterable[str]) -> str:
    distinct = sorted(set(names))
    more = f" and {len(distinct) - _NAMES_SHOWN:,} more" if distinct[_NAMES_SHOWN:] else ""
    return ", ".join(map(repr, distinct[:_NAMES_SHOWN])) + more
