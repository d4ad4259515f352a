"""Exports, read back by programs that we did not write."""

import importlib
import re
from typing import NamedTuple
from unittest import mock

import numba
import numpy as np
import polars as pl
import pytest
from pyteomics import mgf

from spectrafuse_assets_tests.library.peptide_data import PROTON, build_db, export, ladder, psm
from spectrafuse_assets_tests.support import build, clusters

pytestmark = [
    pytest.mark.usefixtures("offline"),
    pytest.mark.filterwarnings(r"ignore:::(alphabase|mzspeclib|psims)\."),
]

# The readers take milliseconds an entry. `real_sample` checks what this leaves.
SAMPLE = ["--min-members", 3]
MODIFIED = [
    "[Acetyl]-M[Oxidation]ASC[Carbamidomethyl]DEFGHK",
    "[TMT6plex]-AS[Phospho]PEDLTIDEK[TMT6plex]",
    "LVNELTEFAK[Label:13C(6)15N(2)]",
    "Q[Gln->pyro-Glu]TALVELLGAK",
]


class Entry(NamedTuple):
    cluster_id: str
    peptidoform: str | None
    charge: int
    precursor_mz: float
    mz: np.ndarray
    intensity: np.ndarray


def import_uncompiled(name):
    """Their Numba functions then run as plain Python, which saves half a minute of compiling."""
    with mock.patch.object(numba.config, "DISABLE_JIT", True):
        return importlib.import_module(name)


def read_with_pyteomics(path):
    with mgf.MGF(str(path)) as reader:
        for each in reader:
            params = each["params"]
            cluster_id = re.match(r"cluster_id=(\S+)", params["title"])[1]
            ion = params.get("seq"), int(params["charge"][0]), params["pepmass"][0]
            yield Entry(cluster_id, *ion, each["m/z array"], each["intensity array"])


def read_with_matchms(path):
    readers = import_uncompiled("matchms.importing")
    is_msp = path.suffix == ".msp"
    for each in (readers.load_from_msp if is_msp else readers.load_from_mgf)(str(path)):
        text = each.get("comment" if is_msp else "title")
        words = dict(re.findall(r"(\w+)=(\S+)", text))
        peptidoform = words.get("Peptidoform") or each.get("peptide_sequence")
        ion = peptidoform, each.get("charge"), each.get("precursor_mz")
        yield Entry(words["cluster_id"], *ion, each.peaks.mz, each.peaks.intensities)


def read_with_mzspeclib(path):
    from mzspeclib import SpectrumLibrary

    for each in SpectrumLibrary(filename=str(path)):
        analyte = next(iter(each.analytes.values()), None)
        ion = analyte and analyte.peptide
        mz, intensity = np.array([peak[:2] for peak in each.peak_list]).T
        yield Entry(
            other_attributes(each)["cluster_id"],
            spelled(ion) if ion else None,
            each.precursor_charge,
            each.get_attribute("MS:1003208|experimental precursor monoisotopic m/z"),
            mz,
            intensity,
        )


def spelled(ion):
    """From the names that pyteomics finds in Unimod, so that each must be known to it."""

    def tags(modifications):
        return "".join(f"[{each.name}]" for each in modifications or [])

    residues = "".join(residue + tags(modifications) for residue, modifications in ion.sequence)
    return "-".join(filter(None, [tags(ion.n_term), residues, tags(ion.c_term)]))


def other_attributes(spectrum):
    names, values = (
        {each.group_id: each.value for each in spectrum.attributes if each.key.startswith(term)}
        for term in ("MS:1003275", "MS:1003276")
    )
    return {name: values[group] for group, name in names.items()}


def violations(path, *profiles):
    from mzspeclib import SpectrumLibrary
    from mzspeclib.validate import validator

    chain = validator.load_default_validator()
    for profile in profiles:
        chain |= validator.get_validator_for(profile)
    chain.validate_library(SpectrumLibrary(filename=str(path)))
    return [each.message for each in chain.error_log]


def read_with_alphabase(path):
    reader = import_uncompiled("alphabase.spectral_library.reader").LibraryReaderBase()
    reader.import_file(str(path))
    library = {}
    for row in reader.precursor_df.itertuples():
        pieces = ["", *row.sequence]
        for mod, site in zip(row.mods.split(";"), row.mod_sites.split(";"), strict=True):
            if mod:
                pieces[int(site)] += f"[{mod.split('@')[0]}]"
        peptidoform = "-".join(filter(None, [pieces[0], "".join(pieces[1:])]))
        # Alphabase has two names for this Unimod entry.
        peptidoform = peptidoform.replace("TMT10plex", "TMT6plex")
        rows = slice(row.frag_start_idx, row.frag_stop_idx)
        mz = reader.fragment_mz_df.to_numpy()[rows].ravel()
        intensity = reader.fragment_intensity_df.to_numpy()[rows].ravel()
        library[peptidoform, row.charge] = row, mz[intensity > 0], intensity[intensity > 0]
    assert len(library) == len(reader.precursor_df)
    return library


def assert_same_entries(entries, expected):
    by_id = {row["cluster_id"]: row for row in expected.iter_rows(named=True)}
    assert sorted(entry.cluster_id for entry in entries) == sorted(by_id)
    for entry in entries:
        row = by_id[entry.cluster_id]
        ion = entry.peptidoform and f"{entry.peptidoform}/{entry.charge}"
        assert (ion, entry.charge) == (row.get("peptidoform"), row["charge"])
        assert entry.precursor_mz == row["precursor_mz"]
        assert np.array_equal(np.float32(entry.mz), row["consensus_mz_array"])
        assert np.array_equal(np.float32(entry.intensity), row["consensus_intensity_array"])


@pytest.fixture(scope="module")
def real_sample(real_db):
    sample = clusters(real_db).filter(pl.col("member_count") >= SAMPLE[1])
    for modification in ("[Acetyl]-", "M[Oxidation]", "C[Carbamidomethyl]"):
        assert sample["peptidoform"].str.contains(modification, literal=True).any()
    return sample


@pytest.fixture(scope="module")
def modified_db(tmp_path_factory):
    rows = [psm(each, protein_accessions=["P2", "sp|P1|A B"]) for each in MODIFIED]
    return build_db(tmp_path_factory.mktemp("modified"), rows, species='A "b" c=d')


READERS = [
    ("mgf", "library.mgf", read_with_pyteomics),
    ("mgf", "library.mgf", read_with_matchms),
    ("nist-msp", "library.msp", read_with_matchms),
    ("nist-msp", "library.msp", read_with_mzspeclib),
    ("mzspeclib", "library.mzSpecLib.txt", read_with_mzspeclib),
]


@pytest.mark.parametrize(("format", "name", "read"), READERS)
def test_real_spectra_are_read_back(real_db, real_sample, tmp_path, format, name, read):
    result = export(real_db, tmp_path / name, format, *SAMPLE)

    assert (result["entries"], result["skipped"]) == (len(real_sample), {})
    assert_same_entries(list(read(tmp_path / name)), real_sample)


@pytest.mark.parametrize(("format", "name", "read"), READERS)
def test_no_id_clusters_are_read_back(shared_data, tmp_path, format, name, read):
    build(tmp_path / "db", shared_data / "mzml/variety/FAIMS_test_data.mzML")

    export(tmp_path / "db", tmp_path / name, format, "--no-identified")

    assert_same_entries(list(read(tmp_path / name)), clusters(tmp_path / "db", "noid_cluster_db"))


@pytest.mark.parametrize(("format", "name", "read"), [READERS[0], READERS[2], READERS[4]])
def test_labels_and_rarer_modifications_are_read_back(modified_db, tmp_path, format, name, read):
    export(modified_db, tmp_path / name, format)

    assert_same_entries(list(read(tmp_path / name)), clusters(modified_db))


def test_the_validator_has_no_complaint(real_db, modified_db, tmp_path):
    path = tmp_path / "library.mzSpecLib.txt"
    for db, flags in [(real_db, SAMPLE), (modified_db, [])]:
        export(db, path, "mzspeclib", *flags)
        assert violations(path, "peptide", "consensus") == []

    path.write_text(path.read_text().replace("MS:1000041|charge state=2", "MS:1000041|charge=2"))
    assert violations(path)


def test_annotations_and_decoys_are_read_back(modified_db, tmp_path):
    from mzspeclib import SpectrumLibrary

    path = tmp_path / "a.mzSpecLib.txt"
    export(modified_db, path, "mzspeclib", "--decoys", "--consensus-per-ion")

    spectra = list(SpectrumLibrary(filename=str(path)))
    assert violations(path, "peptide", "consensus") == []
    assert [each.key for each in spectra] == list(range(1, 2 * len(MODIFIED) + 1))
    for number, each in enumerate(spectra):
        origin = each.get_attribute("MS:1003072|spectrum origin type")
        assert ("decoy" in origin) == (number % 2 == 1)
        labelled = {
            f"{ion.series}{ion.position}": mz / (1 + ion.mass_error.mass_error / 1e6)
            for mz, _, ions, *_ in each.peak_list
            for ion in ions
            if ion.series and ion.charge == 1
        }
        assert labelled == pytest.approx(ladder(spelled(each.get_analyte(1).peptide))[1], abs=1e-3)


def test_mzspeclib_finds_species_and_proteins(modified_db, tmp_path):
    from mzspeclib import SpectrumLibrary

    export(modified_db, tmp_path / "a.mzSpecLib.txt", "mzspeclib")

    spectrum = next(iter(SpectrumLibrary(filename=str(tmp_path / "a.mzSpecLib.txt"))))
    analyte = spectrum.get_analyte(1)
    assert other_attributes(spectrum)["species"] == "A 'b' c=d"
    assert [protein.accession for protein in analyte.proteins] == ["P2", "sp|P1|A B"]
    assert analyte.get_attribute("MS:1001117|theoretical neutral mass") == pytest.approx(
        analyte.peptide.mass, abs=1e-4
    )


def test_alphabase_reads_the_real_dia_library(real_db, real_sample, tmp_path):
    result = export(real_db, tmp_path / "library.tsv", "dia-tsv", *SAMPLE)

    library = read_with_alphabase(tmp_path / "library.tsv")
    best = real_sample.sort("best_pep", "member_count", descending=[False, True]).unique(
        "peptidoform", keep="first"
    )
    assert result["entries"] == len(library) == len(best)
    for row in best.iter_rows(named=True):
        peptidoform = row["peptidoform"].split("/")[0]
        precursor, mz, intensity = library[peptidoform, row["charge"]]
        assert precursor.precursor_mz == pytest.approx(row["precursor_mz"], rel=25e-6)
        # Alphabase calculates each fragment's m/z anew, from its name and the modifications.
        near = np.abs(np.array(row["consensus_mz_array"]) / mz[:, None] - 1) < 20.2e-6
        heights = (near * np.array(row["consensus_intensity_array"])).max(axis=1)
        assert intensity == pytest.approx(heights / heights.max(), rel=1e-5)


def test_alphabase_reads_labels_and_proteins(modified_db, tmp_path):
    export(modified_db, tmp_path / "library.tsv", "dia-tsv")

    library = read_with_alphabase(tmp_path / "library.tsv")
    assert len(library) == len(MODIFIED)
    for (peptidoform, charge), (precursor, mz, _) in library.items():
        neutral, ions = ladder(peptidoform)
        assert precursor.precursor_mz == pytest.approx(neutral / charge + PROTON, abs=1e-4)
        assert sorted(mz) == pytest.approx(sorted(ions.values()), abs=1e-3)
        assert precursor.proteins == "P2;sp|P1|A B"


def test_the_dia_library_has_what_alphadia_requires(real_db, modified_db, tmp_path):
    """Its flat library wants these as text, also where no PSM names a protein."""
    for db, flags in [(real_db, ["--min-members", 8]), (modified_db, [])]:
        result = export(db, tmp_path / "library.tsv", "dia-tsv", *flags)

        library = read_with_alphabase(tmp_path / "library.tsv")
        assert len(library) == result["entries"]
        for precursor, _, _ in library.values():
            assert isinstance(precursor.proteins, str) and precursor.genes == precursor.proteins
