import pyarrow as pa
import pytest

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.dataset import open_dataset
from spectrafuse_assets.readers.runs import describe_runs
from spectrafuse_assets.settings import Settings
from spectrafuse_assets_tests.readers.qpx.layouts import (
    INSTRUMENT,
    LAYOUTS,
    RUNS,
    SPECIES,
    qpx_table,
    write,
    write_metadata,
    write_sdrf,
)
from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml


def described(path, **options):
    runs, warnings = describe_runs(open_dataset("x", path), Settings(**options))
    return {run.name: (run.species, run.instrument) for run in runs}, warnings


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_has_the_same_runs(tmp_path, layout):
    LAYOUTS[layout](tmp_path)
    write_metadata(tmp_path)
    assert described(tmp_path) == (dict.fromkeys(RUNS, (SPECIES, INSTRUMENT)), [])


def test_each_value_comes_from_the_first_source_that_has_it(tmp_path):
    runs = [*"abcde", None] * 4
    own = [
        [{"cv_name": "instrument", "cv_value": "Own"}] if run in ("a", "b", "c") else None
        for run in runs
    ]
    write(tmp_path / "x.psm.parquet", qpx_table(run_file_name=runs, cv_params=own))
    write_metadata(tmp_path, species="Run species", instrument="not available", runs=["a"])
    write_sdrf(
        tmp_path / "x.sdrf.tsv",
        ("a.raw", "Sdrf species", "NT=Sdrf;AC=MS:1"),
        ("B.d", "not available", "Sdrf"),
        ("c.raw", "Sdrf species (common)", "not available"),
    )
    found, warnings = described(tmp_path, default_species=" Default  species")
    assert found == {
        "a": ("Run species", "Sdrf"),
        "b": ("Default species", "Sdrf"),
        "c": ("Sdrf species", "Own"),
        **dict.fromkeys(["d", "e", ""], ("Default species", "Unknown")),
    }
    assert warnings[0] == "x: x.sdrf.tsv does not cover these runs: '', 'd', 'e'"
    assert "--default-instrument" in warnings[1]
    assert described(tmp_path, default_instrument="Default")[0]["d"] == ("Unknown", "Default")


def test_the_sdrf_option_replaces_the_one_in_the_folder(tmp_path):
    write(tmp_path / "x.psm.parquet", qpx_table())
    (tmp_path / "broken.sdrf.tsv").write_text("nothing")
    sheet = write_sdrf(tmp_path / "sheet.txt", *((run, "Mus musculus", "Velos") for run in RUNS))
    assert described(tmp_path, sdrf=str(sheet)) == (
        dict.fromkeys(RUNS, ("Mus musculus", "Velos")),
        [],
    )
    with pytest.raises(InputError, match=r"absent\.tsv"):
        described(tmp_path, sdrf=str(tmp_path / "absent.tsv"))


def test_a_run_of_several_organisms(tmp_path):
    write(tmp_path / "x.psm.parquet", qpx_table())
    links = [[{"sample_accession": name} for name in names] for names in ("abc", "c")]
    write(tmp_path / "x.run.parquet", pa.table({"run_file_name": RUNS, "samples": links}))
    organisms = ["Mus musculus; Homo sapiens (human)", "not available", "Homo sapiens"]
    write(
        tmp_path / "x.sample.parquet",
        pa.table({"sample_accession": [*"abc"], "organism": organisms}),
    )
    species = [facts[0] for facts in described(tmp_path)[0].values()]
    assert species == ["Homo sapiens; Mus musculus", "Homo sapiens"]


def test_projects_in_one_folder_keep_their_own_samples(tmp_path):
    for prefix, species in (("a", "Mus musculus"), ("b", "Homo sapiens")):
        write(tmp_path / f"{prefix}.psm.parquet", qpx_table(run_file_name=[prefix] * 24))
        write_metadata(tmp_path, prefix, species, runs=[prefix])
    assert [facts[0] for facts in described(tmp_path)[0].values()] == [
        "Mus musculus",
        "Homo sapiens",
    ]


def test_a_sample_file_of_one_organism_needs_no_run_file(tmp_path):
    write(tmp_path / "x.psm.parquet", qpx_table())
    write(tmp_path / "x.sample.parquet", pa.table({"organism": [SPECIES] * 2}))
    assert described(tmp_path)[0][RUNS[0]] == (SPECIES, "Unknown")
    write(tmp_path / "x.sample.parquet", pa.table({"organism": [SPECIES, "Mus musculus"]}))
    assert described(tmp_path)[0][RUNS[0]] == ("Unknown", "Unknown")
    write(tmp_path / "x.sample.parquet", pa.table({"species": [SPECIES]}))
    with pytest.raises(InputError, match=r"x\.sample\.parquet has no column organism"):
        described(tmp_path)


def test_the_real_files(shared_data):
    assert described(shared_data / "qpx/TEST001") == (
        {"run1.raw": ("Homo sapiens", "Q Exactive HF")},
        [],
    )
    assert list(described(shared_data / "msnet")[0].values()) == [("Unknown", "Q Exactive HF-X")]
    found, _ = described(shared_data / "mzml/replicates", default_species=SPECIES)
    assert list(found) == sorted(path.name for path in (shared_data / "mzml/replicates").iterdir())
    assert set(found.values()) == {(SPECIES, "Unknown")}  # their headers name no model


def test_what_is_forced_goes_before_all_metadata(tmp_path):
    write(tmp_path / "x.psm.parquet", qpx_table())
    write_metadata(tmp_path)
    found = described(tmp_path, force_species=" Mus  musculus", force_instrument="Unknown")
    assert found == (dict.fromkeys(RUNS, ("Mus musculus", "Unknown")), [])


@pytest.mark.parametrize(
    ("cells", "instrument"),
    [
        (["Orbitrap Fusion", "NT=Q Exactive;AC=MS:1001911"], "Q Exactive"),
        (["Orbitrap Fusion", "LTQ"], "Orbitrap Fusion"),
        (["Orbitrap Fusion"], "Orbitrap Fusion"),
    ],
)
def test_a_file_decides_between_the_instruments_of_its_sdrf(tmp_path, cells, instrument):
    write_mzml(tmp_path / "a.mzML", make_scans(2))  # on a Q Exactive
    header = "comment[data file]" + "\tcomment[instrument]" * len(cells)
    (tmp_path / "sdrf.tsv").write_text(f"{header}\n" + "\t".join(["a.raw", *cells]))
    found, (warning,) = described(tmp_path, default_species=SPECIES)
    assert found == {"a.mzML": (SPECIES, instrument)}
    assert "'Orbitrap Fusion'" in warning and ("'LTQ'" in warning or "'Q Exactive'" in warning)
