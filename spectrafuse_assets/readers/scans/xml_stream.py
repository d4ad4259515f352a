"""Streaming the XML of a scan file, plain or gzip: no DTD, no network, bounded memory."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from isal import igzip, isal_zlib
from lxml import etree

from spectrafuse_assets.errors import InputError

Element = Any  # lxml ships no types

# Between the ends of two spectra, and before the first and after the last. That leaves room for
# the longest arrays that we decode and for thousands of chromatograms.
MAX_XML_BYTES = 256 << 20
MAX_XML_TAGS = 1_000_000
_INDEX_TAGS_PER_SPECTRUM = 2
_HEADER_ENDS = ("run", "scan")  # in mzML, and in mzXML
_GZIP_MAGIC = b"\x1f\x8b"


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def read_header(path: Path, format_name: str, roots: tuple[str, ...]) -> Element:
    """The document's root, read as far as the start of the spectra."""
    with _opened(path, format_name) as stream:
        elements = etree.iterparse(
            stream,
            events=("start",),
            resolve_entities=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
        )
        _, root = next(elements)
        if root.getroottree().docinfo.doctype:
            raise InputError(
                f"{path} has a DOCTYPE, which {format_name} never has. "
                "XML entities are not expanded; remove the declaration."
            )
        if local_name(root) not in roots:
            raise InputError(f"{path} is not {format_name}: it starts with <{local_name(root)}>")
        for _, element in elements:
            if local_name(element) in _HEADER_ENDS:
                break
        return root


def stream_elements(path: Path, format_name: str, tag: str) -> Iterator[Element]:
    """Each outermost element named `tag`, whole, and valid until the next is drawn.

    Call `read_header` first: it refuses the DTD in which entities would be declared.
    """
    with _opened(path, format_name) as stream:
        for element in _element_reader()(stream, huge_tree=True).iterfind(tag):
            if element.getparent().tag == element.tag:
                continue
            stream.spectra_ended(sum(1 for _ in element.iter(element.tag)))
            yield element
            # pyteomics empties an element, but leaves it in the tree.
            element.tail = None
            if (previous := element.getprevious()) is not None and previous.tag == element.tag:
                element.getparent().remove(previous)


@contextmanager
def quiet_import() -> Iterator[None]:
    """psims, which pyteomics imports, warns about plug-ins for formats that we never write."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="psims")
        yield


@cache
def _element_reader() -> Any:
    with quiet_import():
        from pyteomics.xml import XML

    class ElementReader(XML):
        """Hands over elements as they are.

        pyteomics' own readers spend most of their time in making a dictionary of every
        parameter, and fetch the PSI-MS vocabulary to type them. We need a dozen parameters.
        """

        _default_iter_tag = "*"
        _default_schema: dict[str, set[str]] = {}  # noqa: RUF012

        def _get_version_info(self) -> None:
            return None

        def _get_info_smart(self, element: Element, **options: Any) -> Element:
            return element

    return ElementReader


class _LimitedStream:
    """Stops the parser before it has built more than one spectrum can be."""

    def __init__(self, path: Path, file: Any) -> None:
        self._path = path
        self._file = file
        self._spectra = self._bytes = self._tags = 0

    def spectra_ended(self, count: int) -> None:
        self._spectra += count
        self._bytes = self._tags = 0

    def tell(self) -> int:
        return self._file.tell()

    def seek(self, offset: int) -> int:
        return self._file.seek(offset)

    def read(self, size: int) -> bytes:
        data: bytes = self._file.read(size)
        self._bytes += len(data)
        self._tags += data.count(b"<")
        index_tags = _INDEX_TAGS_PER_SPECTRUM * self._spectra
        if self._bytes > MAX_XML_BYTES or self._tags > MAX_XML_TAGS + index_tags:
            raise InputError(
                f"{self._path}: after {self._spectra:,} spectra come more than "
                f"{MAX_XML_BYTES >> 20} MiB or {MAX_XML_TAGS:,} tags in which no spectrum ends, "
                "which is the limit"
            )
        return data


@contextmanager
def _opened(path: Path, format_name: str) -> Iterator[_LimitedStream]:
    with path.open("rb") as file:
        head = file.peek(len(_GZIP_MAGIC))
        if not head:
            raise InputError(f"{path} is empty")
        try:
            compressed = head.startswith(_GZIP_MAGIC)
            yield _LimitedStream(path, igzip.open(file, "rb") if compressed else file)
        except (EOFError, igzip.BadGzipFile, isal_zlib.error) as error:  # type: ignore[misc]
            raise InputError(f"{path} is truncated or damaged gzip: {error}") from error
        except etree.XMLSyntaxError as error:
            raise InputError(
                f"{path} is truncated, damaged or not {format_name}: {error.msg}"
            ) from error
