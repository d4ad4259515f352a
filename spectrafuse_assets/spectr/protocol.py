"""The XML in which spectr's clients ask and are answered."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from lxml import etree
from starlette.exceptions import HTTPException
from starlette.responses import Response, StreamingResponse

Fields = Mapping[str, str | float | bool | None]

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_MEDIA_TYPE = "application/xml"
_CHUNK_CHARACTERS = 1 << 20
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})


def bad_request(message: str) -> HTTPException:
    return HTTPException(400, message)


class Message:
    """A request, or an element in it. An empty attribute counts as absent."""

    def __init__(self, element: Any, user_agent: str = "") -> None:
        self._element = element
        self.user_agent = user_agent

    @classmethod
    def parse(cls, body: bytes, names: Iterable[str], user_agent: str) -> "Message":
        parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
        try:
            root = etree.fromstring(body.lstrip(b" \t\r\n"), parser)
        except etree.XMLSyntaxError as error:
            raise bad_request(f"the request is not well-formed XML: {error.msg}") from error
        if root.getroottree().docinfo.doctype:
            raise bad_request("a request may not have a DOCTYPE")
        roots = [f"{name}_Request" for name in names]
        if root.tag.rpartition("}")[2] not in roots:
            raise bad_request(f"this service takes <{roots[0]}>")
        return cls(root, user_agent)

    def text(self, name: str) -> str | None:
        return self._element.get(name, "").strip() or None

    def required(self, name: str) -> str:
        if not (text := self.text(name)):
            raise bad_request(f"missing {name}")
        return text

    def number(self, name: str, default: float | None = None) -> float:
        """Required unless it has a default."""
        if default is not None and not self.text(name):
            return default
        try:
            number = float(self.required(name))
        except ValueError:
            number = math.nan
        if math.isnan(number):
            raise bad_request(f"{name} is not a number")
        return number

    def choice(self, name: str, *choices: str) -> str:
        """The first choice is the default."""
        if (text := (self.text(name) or choices[0]).lower()) not in choices:
            raise bad_request(f"{name} is none of {', '.join(choices)}")
        return text

    def says_yes(self, name: str) -> bool:
        return self.choice(name, "no", "yes", "false", "true") in ("yes", "true")

    def integers(self, tag: str) -> list[int]:
        texts = [(each.text or "").strip() for each in self._element.iter(f"{{*}}{tag}")]
        if not all(map(_INTEGER.fullmatch, texts)):
            raise bad_request(f"a {tag} is not a whole number")
        return [int(text) for text in texts]

    def parts(self, tag: str) -> list["Message"]:
        return [Message(each) for each in self._element.iter(f"{{*}}{tag}")]


def element(tag: str, attributes: Fields, content: Iterable[str] = ()) -> Iterator[str]:
    """Attributes that are None are left out. `content` is XML."""
    written = (
        f' {spelling}="{_text(value)}"'
        for name, value in attributes.items()
        if value is not None
        for spelling in _spellings(name)
    )
    yield f"<{tag}{''.join(written)}>"
    yield from content
    yield f"</{tag}>"


def text_elements(fields: Fields) -> list[str]:
    return [f"<{tag}>{_text(value)}</{tag}>" for tag, value in fields.items() if value is not None]


def reply(name: str, attributes: Fields, content: Iterable[str] = ()) -> Response:
    """`<name_Response>`. A long one is streamed, so that it is never whole in memory."""
    chunks = _chunks(chain([_DECLARATION], element(f"{name}_Response", attributes, content)))
    first, second = next(chunks), next(chunks, None)
    if second is None:
        return Response(first, media_type=_MEDIA_TYPE)
    return StreamingResponse(chain([first, second], chunks), media_type=_MEDIA_TYPE)


def _chunks(pieces: Iterable[str]) -> Iterator[str]:
    waiting: list[str] = []
    size = 0
    for piece in pieces:
        if size >= _CHUNK_CHARACTERS:
            yield "".join(waiting)
            waiting, size = [], 0
        waiting.append(piece)
        size += len(piece)
    yield "".join(waiting)


def _spellings(attribute: str) -> tuple[str, ...]:
    """spectr's manual has `precursor_M_Over_Z`, and its Java client reads `precursorMOverZ`."""
    return (attribute, attribute.replace("_", "")) if "_" in attribute else (attribute,)


def _text(value: str | float | bool) -> str:
    if isinstance(value, str):
        return _NOT_XML.sub("\ufffd", value).translate(_ESCAPES)
    return str(value).lower()
