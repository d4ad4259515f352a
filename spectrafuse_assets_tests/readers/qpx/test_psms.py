import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peaks import MAX_PEAKS_PER_SPECTRUM
from spectrafuse_assets.formats.schemas import SPECTRA
from spectrafuse_assets.readers.dataset import SourceFile
from spectrafuse_assets.readers.qpx import parquet
from spectrafuse_assets.readers.qpx import peaks as qpx_peaks
from spectrafuse_assets.readers.spectra import read_spectra
from spectrafuse_assets_tests.readers.qpx.layouts import (
    LAYOUTS,
    PSMS,
    column,
    mz_table,
    peakless_table,
    qpx_table,
    read_rows,
    write,
)


def batches_of(path):
    return read_spectra(SourceFile(path=path, format="psm"))


def values(tmp_path, field, **changes):
    """`field` as read from a file whose first rows have these values."""
    count = len(next(iter(changes.values())))
    table = qpx_table(**dict.fromkeys(changes))[:count]
    for name, cells in changes.items():
        table = table.append_column(name, pa.array(cells))
    return next(batches_of(write(tmp_path / "x.psm.parquet", table)))[field].to_pylist()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_rows(tmp_path, layout):
    LAYOUTS[layout](tmp_path)
    assert read_rows(tmp_path) == PSMS


def test_the_real_msnet_file(msnet_file):
    table, stored = pa.Table.from_batches(batches_of(msnet_file)), pq.read_table(msnet_file)
    assert table.schema == SPECTRA
    assert len(table) == 30_124
    for name in ("scan", "posterior_error_probability", "mz_array"):
        assert table[name].equals(stored[name])
    written = stored["peptidoform"].to_pylist()
    assert table["peptidoform"].to_pylist() == [
        p.replace(".[Acetyl]", "[Acetyl]-") for p in written
    ]
    assert table["precursor_mz"].equals(stored["exp_mass_to_charge"])


def test_the_real_older_schemas(shared_data):
    def first(name):
        return next(batches_of(shared_data / "qpx" / name)).to_pylist()[0]

    row = first("no_peaks_2023.psm.parquet")
    assert (row["scan"], row["global_qvalue"], row["is_decoy"]) == (7, 0.000373832, False)
    row = first("no_peaks_2024.psm.parquet")
    assert (row["scan_id"], row["charge"], row["proteins"]) == ("scan:4144", 2, "Q9NW13")
    row = first("TEST001/TEST001.psm.parquet")
    assert (row["run"], row["scan"], row["peptidoform"]) == ("run1.raw", 1, "PEPTIDEK")


@pytest.mark.parametrize(
    ("field", "changes", "expected"),
    [
        ("charge", {"charge": [0, None, 3, 70_000, -1]}, [None, None, 3, None, -1]),
        ("charge", {"charge": ["2+", " 3", "two", "2.5"]}, [2, 3, None, None]),
        ("precursor_mz", {"observed_mz": [0.0, None, np.nan, 4.5]}, [None, None, None, 4.5]),
        ("run", {"run_file_name": [None, "a"]}, ["", "a"]),
        ("run", {"run_file_name": [1, 2]}, ["1", "2"]),
        ("is_decoy", {"is_decoy": ["True", "false", "1", None]}, [True, False, True, False]),
        ("is_decoy", {"is_decoy": [None]}, [False]),
        ("posterior_error_probability", {"posterior_error_probability": [None]}, [None]),
        ("scan", {"scan": [[10, 1, 345], [], None, [None], [-1], [2**31]]}, [10] + [None] * 5),
        ("scan_id", {"scan": [[10, 1, 345], [7], [2**31]]}, ["nativeId:10,1,345", "scan:7", None]),
        ("scan_id", {"scan": [7.0, None, 7.5]}, ["scan:7", None, None]),
        ("scan_id", {"scan": [[], []]}, [None, None]),
        ("scan_id", {"scan": [None]}, [None]),
        (
            "scan_id",
            {"scan": ["007", "1,2", "index=3", "function=2 process=0 scan=9", "x"]},
            ["scan:7", "nativeId:1,2", "index:3", "nativeId:2,0,9", None],
        ),
        ("proteins", {"protein_accessions": [[], None]}, [None, None]),
        ("global_qvalue", {"additional_scores": [[], None]}, [None, None]),
        (
            "global_qvalue",
            {
                "global_qvalue": [0.5, None, None],
                "additional_scores": [
                    [{"name": "q-value", "value": 0.1}],
                    [{"name": "peptide_qvalue", "value": 0.2}, {"name": "q-value", "value": 0.3}],
                    [{"name": "pg_global_qvalue", "value": 0.4}],
                ],
            },
            [0.5, 0.3, None],
        ),
        ("intensity_array", {"intensity_array": [[1, 2], None]}, [[1.0, 2.0], None]),
    ],
)
def test_poor_values_are_read_not_dropped(tmp_path, field, changes, expected):
    assert values(tmp_path, field, **changes) == expected


def scores(**values):
    return [{"name": name, "value": value} for name, value in values.items()]


LOWER = "lower rank"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"rank": [1, 2, 1, None], "run_file_name": ["a"] * 4}, [None, LOWER, None, None]),
        ({"rank": [0, 1, 1, 1], "run_file_name": [*"aabb"]}, [None, LOWER, None, None]),
        ({"rank": [0, 1, 1, 1], "run_file_name": ["a"] * 4}, [None] * 4),
        ({"additional_scores": [scores(Rank=1.0), scores(hit_rank=3.0)]}, [None, LOWER]),
        ({"cross_links": [None, [], [{"xl_type": "dead-end"}]]}, [None, None, "cross-link"]),
    ],
)
def test_lower_ranks_and_cross_links_are_marked(tmp_path, changes, expected):
    assert values(tmp_path, "reject", **changes) == expected


def test_a_psms_own_q_value_goes_before_its_peptides(tmp_path):
    names = [("MS-GF:PepQValue", "MS-GF:QValue"), ("MS:1002055", "MS:1002054")]
    lists = [scores(**{peptide: 0.2, psm: 0.1}) for peptide, psm in names]
    assert values(tmp_path, "global_qvalue", additional_scores=lists) == [0.1, 0.1]


def test_scans_that_the_footer_calls_indices(tmp_path):
    table = peakless_table().replace_schema_metadata({"scan_format": "index"})
    write(tmp_path / "x.psm.parquet", table)
    write(tmp_path / "x.mz.parquet", mz_table())
    assert read_rows(tmp_path) == [row | {"scan_id": f"index:{row['scan']}"} for row in PSMS]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"charge": None}, r"no column charge \(nor precursor_charge\)"),
        ({"scan": None}, "no column scan"),
        ({"run_file_name": None}, "no column run_file_name"),
        ({"peptidoform": None}, "no column peptidoform"),
        ({"observed_mz": None, "calculated_mz": None}, "no column observed_mz"),
        ({"intensity_array": None}, "no column intensity_array"),
        ({"mz_array": ["1 2"] * 24}, "mz_array holds string, not lists of numbers"),
        ({"charge": [[2]] * 24}, "charge holds list"),
        ({"peptidoform": [b"\xff"] * 24}, "a type that cannot be used.*peptidoform"),
        ({"mz_array": [[]] * 24}, "the PSM file has no peaks"),
    ],
)
def test_a_faulty_schema_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"x.psm.parquet.*{message}"):
        read_rows(write(tmp_path / "x.psm.parquet", qpx_table(**changes)))


@pytest.mark.parametrize("damage", ["empty", "cut", "overwritten"])
@pytest.mark.parametrize("name", ["x.psm.parquet", "x.mz.parquet"])
def test_a_damaged_file_is_named(tmp_path, name, damage):
    write(tmp_path / "x.psm.parquet", peakless_table())
    write(tmp_path / "x.mz.parquet", mz_table())
    data = (tmp_path / name).read_bytes()
    footer = int.from_bytes(data[-8:-4], "little") + 8
    damaged = {
        "empty": b"",
        "cut": data[:-100],
        "overwritten": bytes(len(data) - footer) + data[-footer:],
    }
    (tmp_path / name).write_bytes(damaged[damage])
    with pytest.raises(InputError, match=f"{name} is truncated, damaged or not a Parquet file"):
        read_rows(tmp_path)


def test_a_damaged_name_inside_a_column_is_named(tmp_path):
    path = write(tmp_path / "x.psm.parquet", qpx_table(), store_schema=False)
    path.write_bytes(path.read_bytes().replace(b"score_name", b"score\xffname"))
    with pytest.raises(InputError, match="truncated, damaged"):
        read_rows(path)


def repeated_spectra(rows, peaks):
    offsets = np.arange(rows + 1, dtype=np.int32) * peaks
    arrays = pa.ListArray.from_arrays(offsets, np.random.default_rng(0).random(rows * peaks, "f"))
    table = peakless_table().take(np.zeros(rows, int))
    return table.append_column("mz_array", arrays).append_column("intensity_array", arrays)


def test_one_huge_row_group_is_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_PEAKS", 100_000)
    path = write(
        tmp_path / "x.parquet",
        repeated_spectra(4000, 1000),
        compression="none",
        use_dictionary=False,
    )
    assert pq.read_metadata(path).num_row_groups == 1
    before = pa.total_allocated_bytes()
    seen = [(len(batch), pa.total_allocated_bytes() - before) for batch in batches_of(path)]
    assert [rows for rows, _ in seen] == [100] * 40
    assert max(used for _, used in seen) < path.stat().st_size / 2


def test_too_many_peaks_are_refused_from_the_footer(tmp_path):
    path = write(
        tmp_path / "x.parquet",
        repeated_spectra(1, MAX_PEAKS_PER_SPECTRUM + 1),
        use_dictionary=False,
    )
    with pytest.raises(InputError, match="more than 1,000,000 peaks"):
        read_rows(path)


def joined(tmp_path, psms, peaks):
    write(tmp_path / "x.psm.parquet", psms)
    write(tmp_path / "x.mz.parquet", peaks, row_group_size=4)
    return read_rows(tmp_path)


def test_the_join_in_several_passes(tmp_path, monkeypatch):
    monkeypatch.setattr(qpx_peaks, "PSMS_PER_PASS", 1)
    assert joined(tmp_path, peakless_table(), mz_table().sort_by("run_file_name")) == PSMS


def test_the_join_is_on_the_whole_scan(tmp_path):
    scans = [[1, 1, scan, 2] for scan in column("scan")]
    ids = [f"{row['run']}:sample=1 period=1 cycle={row['scan']} experiment=2" for row in PSMS]
    for peaks in (mz_table(scan=scans), mz_table(id=ids, scan=None, run_file_name=None)):
        rows = joined(tmp_path, peakless_table(scan=scans), peaks)
        assert {(row["run"], row["scan_id"]): row["mz_array"] for row in rows} == {
            (row["run"], f"nativeId:1,1,{row['scan']},2"): row["mz_array"] for row in PSMS
        }


def test_each_psm_is_joined_once_or_left_without_peaks(tmp_path):
    second = peakless_table(peptidoform=["YYK"] * 24)[:1]
    lost = peakless_table(scan=pa.array([[1], [3], []] * 8, pa.list_(pa.int32())))[:3]
    psms = pa.concat_tables([peakless_table(), second, lost])
    rows = joined(tmp_path, psms, pa.concat_tables([mz_table(), mz_table()]))
    assert [row["mz_array"] for row in rows[:3]] == [None] * 3  # no scan, MS1, not in the file
    assert rows[3:] == [PSMS[0], PSMS[0] | {"peptidoform": "YYK"}, *PSMS[1:]]


def test_two_spectra_under_one_scan_in_the_mz_file_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"x\.mz\.parquet: different spectra share run"):
        joined(tmp_path, peakless_table(), mz_table(scan=[[10]] * 24))


def test_an_mz_file_of_other_runs_is_named(tmp_path):
    with pytest.raises(InputError, match=r"x\.mz\.parquet has no spectra of its runs"):
        joined(tmp_path, peakless_table(), mz_table(run_file_name=["other"] * 24))


def test_profile_spectra_in_the_mz_file_are_centroided(tmp_path):
    x = np.arange(399.98, 400.02, 0.002)
    y = 1000 * np.exp(-(((x - 400.0005) / 0.005) ** 2))
    peaks = mz_table(
        mz=[list(x), *column("mz_array")[1:]], intensity=[list(y), *column("intensity_array")[1:]]
    )
    first, *others = joined(tmp_path, peakless_table(), peaks)
    assert first["mz_array"] == pytest.approx([400.0005], abs=1e-4)
    assert others == PSMS[1:]
