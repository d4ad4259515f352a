"""The MSP against a plain Python writer, zlib and the gzip program."""

import gzip
import shutil
import subprocess
import uuid

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.text_columns import Texts, text_bytes
from spectrafuse_assets.library.msp import PreviousMsp, check_msp, source, spot_check_msp, write_msp
from spectrafuse_assets.library.msp.gzip_members import compress_each
from spectrafuse_assets.library.msp.text import entries
from spectrafuse_assets.store.format1.view import Format1View
from spectrafuse_assets.store.partition import Kind, Partition

ROUNDS = ["round_created", "round_changed"]


@pytest.fixture(autouse=True)
def short_spans(monkeypatch):
    monkeypatch.setattr(source, "ROWS_PER_SPAN", 16)


def cluster(number, **changes):
    rng = np.random.default_rng(number)
    count = number % 7
    return {
        "cluster_id": str(uuid.UUID(int=number)),
        "peptidoform": f"PEM[Oxidation]{'A' * count}K/3",
        "representative_usi": f"mzspec:PXD1:run:scan:{number}:PEMK/3",
        "consensus_mz_array": np.sort(rng.uniform(100, 2000, count)).astype(np.float32).tolist(),
        "consensus_intensity_array": rng.lognormal(9, 6, count).astype(np.float32).tolist(),
        "precursor_mz": rng.uniform(400, 900),
        "member_count": 1 + number,
        "best_pep": 10 ** -rng.uniform(0, 12),
        "cluster_quality_ratio": number % 5 / 4,
        "round_changed": 1,
    } | changes


class Library:
    """The tables of a partition, as far as the MSP reads them, and the MSP beside them."""

    def __init__(self, folder, clusters, kind=Kind.IDENTIFIED):
        self.clusters, self.kind = clusters, kind
        self.files = Format1View(
            folder, Partition(kind=kind, species="[a]*", instrument="b=c", charge=3)
        )
        self.path, self.index = folder / "library.msp.gz", folder / "entries.parquet"
        index = pa.schema({"representative_usi": pa.string(), **dict.fromkeys(ROUNDS, pa.int32())})
        files = {
            self.files.metadata: (kind.metadata_schema, 16),
            self.files.cluster_index: (index, 11),
        }
        for path, (schema, group) in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            pq.write_table(pa.Table.from_pylist(clusters, schema), path, group)

    def write(self, parent=None, ratio=None, threads=2):
        previous = parent and PreviousMsp(path=parent.path, index=parent.index, round=1)
        options = {"previous": previous, "min_quality_ratio": ratio, "threads": threads}
        return write_msp(self.files, self.path, self.index, **options)

    def text(self):
        return gzip.decompress(self.path.read_bytes()).decode()

    def faults(self, ratio=None):
        spotted = spot_check_msp(self.path, self.index, self.files, ratio)
        return check_msp(self.path, self.files, ratio), spotted


def plain_entry(row, kind=Kind.IDENTIFIED):
    name = label = row["cluster_id"]
    score = f"qualityRatio={row['cluster_quality_ratio']}"
    if kind is Kind.IDENTIFIED:
        name, score = row["peptidoform"], f"PEP={row['best_pep']}"
        label = uuid.uuid5(uuid.NAMESPACE_URL, row["representative_usi"])
    peaks = zip(row["consensus_mz_array"], row["consensus_intensity_array"], strict=True)
    lines = [
        f"Name: {name}",
        f"MW: {row['precursor_mz']}",
        f"Comment: clusterID={label} Nreps={row['member_count']} {score}",
        f"Num peaks: {len(row['consensus_mz_array'])}",
        *(f"{mz} {intensity}" for mz, intensity in peaks),
    ]
    return "\n".join(lines) + "\n\n\n"


@pytest.mark.parametrize("kind", Kind)
def test_the_layout(tmp_path, kind):
    # The long spectrum ends one batch of text in the middle of a row group.
    long = cluster(3, consensus_mz_array=[100.5] * 70_000, consensus_intensity_array=[2.0] * 70_000)
    library = Library(tmp_path, [*map(cluster, range(40)), long, cluster(40)], kind)
    assert library.write() == 42
    assert library.text() == "".join(plain_entry(row, kind) for row in library.clusters)
    assert library.faults() == ([], [])
    written = library.path.read_bytes()
    library.write(threads=1)
    assert library.path.read_bytes() == written


@pytest.mark.skipif(not shutil.which("gzip"), reason="no gzip on PATH")
@pytest.mark.parametrize("count", [0, 40])
def test_the_gzip_program_reads_it(tmp_path, count):
    library = Library(tmp_path, [*map(cluster, range(count))])
    library.write()
    unpacked = subprocess.run(["gzip", "-dc", library.path], capture_output=True, check=True)
    assert unpacked.stdout.decode() == "".join(map(plain_entry, library.clusters))
    assert library.faults() == ([], [])


def test_peaks_of_every_size_are_written_as_python_writes_them():
    rng = np.random.default_rng(0)
    usual = rng.integers(0x3F000000, 0x4D000000, 60_000, np.uint32)
    # Short mantissas have short decimal expansions, which is where ties are.
    coarse = usual & np.uint32(0xFFFFFFFF) << rng.integers(0, 24, len(usual), np.uint32)
    powers = np.concatenate([2.0 ** np.arange(-30, 60), 10.0 ** np.arange(-30, 30), [0, np.inf]])
    edges = np.add.outer(powers.astype(np.float32).view(np.int32), [-1, 0, 1]).astype(np.uint32)
    anything = rng.integers(0, 1 << 32, 10_000, np.uint32)
    values = np.concatenate([usual, coarse, edges.ravel(), anything]).view(np.float32)
    peaks = Peaks(np.array([0, len(values)]), values, values[::-1].copy())
    data, offsets = entries(text_bytes(pl.Series([""])), peaks)
    expected = [
        f"{a} {b}" for a, b in zip(peaks.mz.tolist(), peaks.intensity.tolist(), strict=True)
    ]
    assert data[: offsets[-1]].tobytes().decode().splitlines() == [*expected, "", ""]


def test_doubles_in_the_header_are_written_as_python_writes_them(tmp_path):
    values = [float(f"{digits}e{power}") for digits in (1, -4.40326) for power in range(-12, 24)]
    values += [0.0, 5e-324, 1e-100, 1.7e308, 0.1 + 0.2, float("inf"), float("nan")]
    library = Library(tmp_path, [cluster(1, best_pep=x, precursor_mz=x) for x in values])
    library.write()
    assert library.text() == "".join(map(plain_entry, library.clusters))


def test_odd_rows_still_give_whole_entries(tmp_path):
    odd = cluster(0, peptidoform="PEP\r\nName: é{}\u2028K", best_pep=None)
    library = Library(tmp_path, [odd | dict.fromkeys(name for name in odd if "array" in name)])
    library.write()
    expected = odd | {"peptidoform": "PEP  Name: é{} K/3", "best_pep": "nan"}
    assert library.text() == plain_entry(expected)


@given(st.lists(st.binary(max_size=40), max_size=5))
def test_any_bytes_survive_compression(texts):
    texts.append(bytes(range(256)) * 3)
    data = np.frombuffer(bytearray(b"".join(texts) + bytes(7)), np.uint8)
    packed, offsets = compress_each(Texts(data, np.cumsum([0, *map(len, texts)])))
    assert [gzip.decompress(each.tobytes()) for each in np.split(packed, offsets[1:-1])] == texts


@pytest.mark.parametrize("ratio", [0.5, 1.0])
def test_the_quality_filter(tmp_path, ratio):
    library = Library(tmp_path, [cluster(n) for n in range(60) if n % 5 < 4], Kind.NOID)
    kept = [row for row in library.clusters if row["cluster_quality_ratio"] >= ratio]
    assert library.write(ratio=ratio) == len(kept)
    assert library.text() == "".join(plain_entry(row, Kind.NOID) for row in kept)
    assert library.faults(ratio) == ([], [])
    assert all(library.faults())


@pytest.mark.parametrize("seed", range(8))
def test_a_later_round_gives_the_bytes_of_a_full_write(tmp_path, seed):
    rng, kind = np.random.default_rng(seed), [*Kind][seed % 2]
    parent = Library(tmp_path / "1", [*map(cluster, range(rng.integers(30, 70)))], kind)
    parent.write(ratio=rng.choice([0, 0.5, 0.8]))
    clusters = [*parent.clusters, *(cluster(200 + n, round_changed=2) for n in range(3 * seed))]
    rows = np.flatnonzero(rng.random(len(parent.clusters)) < seed / 12)
    for row in rows:
        clusters[row] = cluster(int(rng.integers(100, 200)), round_changed=2)
    child = Library(tmp_path / "2", clusters, kind)

    count = child.write(ratio=0.5)
    full = child.path.read_bytes(), child.index.read_bytes()
    assert child.write(parent, ratio=0.5) == count
    assert (child.path.read_bytes(), child.index.read_bytes()) == full


def test_what_did_not_change_is_not_read_from_the_db(tmp_path):
    parent = Library(tmp_path / "1", [cluster(1), cluster(2), cluster(3)])
    parent.write()
    child = Library(tmp_path / "3", [cluster(9), cluster(4, round_changed=2), cluster(9)])
    child.write(parent)
    assert child.text() == "".join(plain_entry(cluster(number)) for number in (1, 4, 3))


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "garbled": lambda path: path.write_bytes(b"\xff" * 60 + path.read_bytes()[60:]),
    "flipped": lambda path: path.write_bytes(path.read_bytes().replace(b"\0\0\x1f", b"\0\1\x1f")),
    "doubled": lambda path: path.write_bytes(path.read_bytes() * 2),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_both_checks_name_a_damaged_file(tmp_path, damage):
    library = Library(tmp_path, [*map(cluster, range(40))])
    library.write()
    DAMAGE[damage](library.path)
    for (fault,) in library.faults():
        assert str(library.path) in fault


def test_both_checks_name_an_entry_that_is_not_the_dbs(tmp_path):
    Library(tmp_path, [*map(cluster, range(40))]).write()
    changed = Library(tmp_path, [*map(cluster, range(39)), cluster(39, member_count=7)])
    for (fault,) in changed.faults():
        assert fault.endswith("entry 40 (Name: PEM[Oxidation]AAAAK/3) differs from the DB")
    (full,), (spotted,) = Library(tmp_path, [*map(cluster, range(41))]).faults()
    assert full.endswith("entry 41 (Name: PEM[Oxidation]AAAAAK/3) is missing")
    assert spotted.endswith("its 40 entries are not the 41 that the DB has")


@pytest.mark.parametrize("damage", ["missing", "emptied", "cut"])
@pytest.mark.parametrize("file", ["path", "index"])
def test_a_damaged_previous_library_is_not_used(tmp_path, damage, file):
    parent, child = (Library(tmp_path / name, [*map(cluster, range(20))]) for name in "12")
    parent.write()
    DAMAGE[damage](getattr(parent, file))
    child.write(parent)
    assert child.text() == "".join(map(plain_entry, child.clusters))
