"""Renders the pages and drawings in this folder. Every value is escaped."""

import re
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

# XML forbids these even when escaped.
_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

_environment = Environment(
    loader=PackageLoader(__name__, ""),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _formatted(value: Any, spec: str) -> str:
    return "-" if value is None or value != value else format(value, spec)


_environment.filters |= {
    "shown": _formatted,
    "number": lambda count: _formatted(count, ","),
    "percent": lambda share: _formatted(share, ".1%"),
    "cell": lambda value: _formatted(value, ",") if value is None or type(value) is int else value,
    "counted": lambda count, noun: f"{count:,} {noun}{'' if count == 1 else 's'}",
}


def compile_all() -> None:
    for name in _environment.list_templates(["j2"]):
        _environment.get_template(name)


def render(template: str, **values: Any) -> str:
    text = _environment.get_template(template).render(values)
    return _NOT_TEXT.sub("\N{REPLACEMENT CHARACTER}", text)
