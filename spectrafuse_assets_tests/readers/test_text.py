import codecs
import gzip

import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.text import open_text

TEXT = "name\tamount\nMüller\t5 µg €\n"


def read(path):
    with open_text(path) as file:
        return file.read()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_reads_alike(tmp_path, encoding, ending, pack):
    (path := tmp_path / "table").write_bytes(pack(TEXT.replace("\n", ending).encode(encoding)))
    assert read(path) == TEXT


def test_a_windows_byte_may_come_late(tmp_path):
    (path := tmp_path / "table").write_bytes("é".encode() * 600_000 + "é".encode("cp1252"))
    assert read(path) == "é" * 600_001


@pytest.mark.parametrize(
    "content", [b"", codecs.BOM_UTF8, codecs.BOM_UTF16_BE, gzip.compress(b"", mtime=0)]
)
def test_an_empty_file(tmp_path, content):
    (path := tmp_path / "table").write_bytes(content)
    assert read(path) == ""


PACKED = gzip.compress(TEXT.encode() * 100_000)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(PACKED[:-20], "truncated or damaged", id="truncated"),
        pytest.param(PACKED[:2], "truncated or damaged", id="magic only"),
        pytest.param(PACKED[:10] + b"\xff" * 50, "truncated or damaged", id="garbled"),
        pytest.param(PACKED[:-8] + bytes(8), "truncated or damaged", id="wrong CRC"),
        pytest.param(b"PK\x03\x04 sheet", "workbook", id="xlsx"),
    ],
)
def test_what_is_not_text_is_refused_by_name(tmp_path, content, cause):
    (path := tmp_path / "table").write_bytes(content)
    with pytest.raises(InputError, match=f"table is .*{cause}"):
        read(path)
