import struct

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.cluster_tsv import read_clusters
from spectrafuse_assets.formats.dat import (
    DatWriter,
    dat_path,
    read_dat,
    scan_info_path,
    titles_path,
)

BINS = np.array([range(1, 41), [7, 32767, *[0] * 38]], np.int16)
MZ = np.array([500.25, 700.5], np.float32)


def write(stem, titles=("rep:a", 'id="b" é')):
    with DatWriter(stem) as writer:
        for row in (slice(0, 1), slice(1, 1), slice(1, 2)):
            writer.append(3, MZ[row], BINS[row], pl.Series(titles[row], dtype=pl.String))
    assert writer.count == 2
    return stem


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dat")


def test_files_have_the_specified_bytes(tmp_path):
    stem = write(tmp_path / "P.psm [1]*")
    spectra = b"".join(struct.pack("<IIIff40h", 0, i, 3, MZ[i], 0, *BINS[i]) for i in (0, 1))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "P.psm [1]*.dat": spectra,
        "P.psm [1]*.scan_info.dat": struct.pack("<IIffIIff", 0, 0, *MZ[[0, 0]], 0, 1, *MZ[[1, 1]]),
        "P.psm [1]*.scan_titles.txt": '0\t0\trep:a\n0\t1\tid="b" é\n'.encode(),
    }
    assert np.array_equal(read_dat(dat_path(stem))["bins"], BINS)
    assert read_dat(dat_path(stem), 1, 9)["precursor_mz"].tolist() == [700.5]


def test_no_spectra(tmp_path):
    with DatWriter(tmp_path / "a"):
        pass
    assert len(read_dat(tmp_path / "a.dat")) == 0
    assert titles_path(tmp_path / "a").read_bytes() == b""
    assert scan_info_path(tmp_path / "a").read_bytes() == b""


def test_a_failure_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="every spectrum"), DatWriter(tmp_path / "a") as writer:
        writer.append(2, MZ, BINS, pl.Series(["a", "b"]))
        writer.append(2, MZ, BINS, pl.Series(["a"]))
    assert list(tmp_path.iterdir()) == []


@given(st.tuples(st.text(), st.text()))
def test_any_title_stays_on_its_line(folder, titles):
    spaced = [title.translate({9: " ", 10: " ", 13: " "}) for title in titles]
    written = titles_path(write(folder / "titles", titles)).read_bytes().decode()
    assert written == f"0\t0\t{spaced[0]}\n0\t1\t{spaced[1]}\n"


@pytest.mark.parametrize(
    ("offset", "patch", "cause"),
    [
        (200, b"x", "not a multiple of 100"),
        (108, bytes(4), "record 1 has no charge"),
        (112, struct.pack("<f", np.nan), "record 1 has no valid precursor"),
        (12, struct.pack("<f", -1), "record 0 has no valid precursor"),
        (22, struct.pack("<h", 1), "record 0 has bins out of order"),
        (120, struct.pack("<h", 0), "record 1 has bins out of order"),
        (124, struct.pack("<h", -32768), "record 1 has bins out of order"),
    ],
)
def test_a_damaged_dat_is_named(tmp_path, offset, patch, cause):
    path = dat_path(write(tmp_path / "a"))
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(patch)
    with pytest.raises(InputError, match=rf"a\.dat is damaged.*{cause}"):
        read_dat(path)


EDITS = st.lists(
    st.tuples(st.integers(0, 200), st.integers(0, 4), st.binary(max_size=4)), max_size=3
)


def edited(path, original, edits):
    data = bytearray(original)
    for place, length, patch in edits:
        start = place % (len(data) + 1)
        data[start : start + length] = patch.ljust(length, b"\t")
    path.write_bytes(data)
    return path


def read_or_name(read, path):
    try:
        return read(path)
    except InputError as error:
        assert str(path) in str(error)
        return None


@settings(max_examples=150)
@given(EDITS)
def test_readers_give_valid_data_or_name_the_file(folder, edits):
    stem, path = write(folder / "fuzz"), folder / "edited"
    records = read_or_name(read_dat, edited(path, dat_path(stem).read_bytes(), edits))
    for row in [] if records is None else records["bins"].tolist():
        assert row == sorted({b for b in row if b > 0}) + [0] * row.count(0)
    edited(path, b"a.mgf\t0\t0\n\na.mgf\t1\t1\n", edits)
    table = read_or_name(lambda path: read_clusters(path, 2), path)
    assert table is None or set(table[0]) <= {0, 1}
