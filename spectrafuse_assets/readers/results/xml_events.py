"""The XML of a search result as a stream of events: no tree, no DTD, bounded memory."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from xml.parsers import expat

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.text import open_text

MAX_TEXT_CHARACTERS = 64 << 20  # of a tag and the text after it
MAX_DEPTH = 100

Attributes = dict[str, str]

_CHUNK_CHARACTERS = 1 << 20
_TAIL_CHARACTERS = 4096
_ATTRIBUTE = re.compile(r"""(?<![\w:.-])([\w:.-]++)\s*+=\s*+("[^"]*+"|'[^']*+')""")


class Document:
    def __init__(self, path: Path, format_name: str, root: str) -> None:
        self.path = path
        self.open: list[str] = []  # the elements around the parser's place, without prefixes
        self._format_name = format_name
        self._root = root
        self._parser = self._new_parser()

    def chunks(self) -> Iterator[str]:
        """The text, never cut inside a tag. Its start and its end are checked."""
        roots: list[str] = []
        prolog = self._new_parser()
        prolog.StartElementHandler = lambda name, _: roots.append(name.rpartition(":")[2])
        tail = ""
        for chunk in self._pieces():
            if not roots:
                self._feed(prolog, chunk)
                if roots and roots[0] != self._root:
                    raise self._not_this_format(roots[0])
            tail = (tail + chunk.rstrip()[-_TAIL_CHARACTERS:])[-_TAIL_CHARACTERS:]
            yield chunk
        if not tail:
            raise InputError(f"{self.path} is empty")
        if not re.search(rf"[/:]{self._root}\s*>", tail):
            raise InputError(f"{self.path} is truncated: it does not end with </{self._root}>")

    def parse(
        self,
        starts: Mapping[str, Callable[[Attributes], None]],
        ends: Mapping[str, Callable[[], None]],
    ) -> Iterator[None]:
        """Calls the handlers of each element, and pauses now and then."""
        opened, start_of, end_of = self.open, starts.get, ends.get

        def start(name: str, attributes: Attributes) -> None:
            if ":" in name:
                name = name.rpartition(":")[2]
            if handler := start_of(name):
                handler(attributes)
            opened.append(name)

        def end(_: str) -> None:
            if handler := end_of(opened.pop()):
                handler()

        self._parser.StartElementHandler, self._parser.EndElementHandler = start, end
        for chunk in self.chunks():
            self._feed(self._parser, chunk)
            if len(opened) > MAX_DEPTH:
                raise InputError(f"{self.path} nests deeper than {MAX_DEPTH}, which is the limit")
            yield
        self._feed(self._parser, "", final=True)
        yield

    def send_text_to(self, receiver: Callable[[str], None] | None) -> None:
        self._parser.CharacterDataHandler = receiver

    def _pieces(self) -> Iterator[str]:
        waiting: list[str] = []
        size, started = 0, False
        with open_text(self.path) as file:
            while text := file.read(_CHUNK_CHARACTERS):
                size += len(text)
                if not started:
                    text = text.lstrip()
                    started = bool(text)
                if (cut := text.rfind("<")) >= 0:
                    yield "".join([*waiting, text[:cut]])
                    waiting, size, text = [], len(text) - cut, text[cut:]
                waiting.append(text)
                if size > MAX_TEXT_CHARACTERS:
                    raise InputError(
                        f"{self.path} has more than {MAX_TEXT_CHARACTERS >> 20} MiB without a "
                        "new tag, which is the limit"
                    )
        yield "".join(waiting).rstrip("\x1a\x00")

    def _new_parser(self) -> expat.XMLParserType:
        def refuse(*_: object) -> None:
            raise InputError(
                f"{self.path} has a DOCTYPE, which {self._format_name} never has. "
                "XML entities are not expanded; remove the declaration."
            )

        parser = expat.ParserCreate(intern=None)  # names are not kept, so sharing them only costs
        parser.StartDoctypeDeclHandler = refuse
        return parser

    def _feed(self, parser: expat.XMLParserType, text: str, final: bool = False) -> None:
        try:
            parser.Parse(text, final)
        except expat.ExpatError as error:
            raise InputError(
                f"{self.path} is truncated, damaged or not {self._format_name}: {error}"
            ) from error

    def _not_this_format(self, root: str) -> InputError:
        if (root, self._root) == ("mzIdentML", "MzIdentML"):
            return InputError(f"{self.path} is mzIdentML 1.0, which is obsolete: export it as 1.1")
        return InputError(f"{self.path} is not {self._format_name}: it starts with <{root[:60]}>")


def tag_texts(chunk: str, name: str) -> list[str]:
    """The attributes of each element of this name, as text. Far quicker than parsing."""
    return re.findall(rf"""{name}(?<=[<:]{name})(\s(?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+)>""", chunk)


def find_tags(chunk: str, name: str) -> list[Attributes]:
    return [
        {key: unquoted(value) for key, value in _ATTRIBUTE.findall(text)}
        for text in tag_texts(chunk, name)
    ]


def unquoted(value: str) -> str:
    """An attribute's value as the parser would give it."""
    found = [value[1:-1]]
    if re.search("[&\t\n]", value):
        parser = expat.ParserCreate()
        parser.StartElementHandler = lambda _, attributes: found.append(attributes["a"])
        try:
            parser.Parse(f"<a a={value}/>", True)
        except expat.ExpatError:
            return found[0]  # reading the file will say where it is damaged
    return found[-1]
