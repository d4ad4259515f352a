"""Each public pair against pyteomics, or for plain tables against the csv module."""

import csv
import gzip
import io
import re
from functools import cache

import polars as pl
import pytest

from spectrafuse_assets.formats.peptidoform import bare_sequence
from spectrafuse_assets.readers.scans.mzml import vocabulary
from spectrafuse_assets_tests.pyteomics_reference import read_mzml
from spectrafuse_assets_tests.readers.results.writers import read_rows


def unpacked(path):
    data = path.read_bytes()
    return io.BytesIO(gzip.decompress(data) if path.suffix == ".gz" else data)


def from_mzidentml(path):
    """Each yields run, spectrum, sequence and charge of the first-rank targets."""
    cv = vocabulary()
    from pyteomics import mzid

    def elements(name):
        """pyteomics' own look-up of references takes seconds."""
        reader = mzid.MzIdentML(unpacked(path), cv=cv, retrieve_refs=False, use_index=False)
        return {each["id"]: each for each in reader.iterfind(name)}

    names = ("SpectraData", "Peptide", "PeptideEvidence", "DBSequence")
    files, peptides, evidence, proteins = map(elements, names)
    for result in elements("SpectrumIdentificationResult").values():
        location = files[result["spectraData_ref"]]["location"]
        spectrum = result.get("spectrum title", result["spectrumID"]).strip()
        for item in result["SpectrumIdentificationItem"]:
            marked = [
                each.get("isDecoy") or "_REVERSED" in proteins[each["dBSequence_ref"]]["accession"]
                for each in (evidence[r["peptideEvidence_ref"]] for r in item["PeptideEvidenceRef"])
            ]
            if item["rank"] == 1 and not all(marked):
                sequence = peptides[item["peptide_ref"]]["PeptideSequence"]
                yield location, spectrum, sequence, item["chargeState"]


def from_pepxml(path):
    from pyteomics import pepxml

    for query in pepxml.PepXML(unpacked(path), use_index=False):
        for hit in query.get("search_hit", []):
            marked = [re.search("^XXX_|_REVERSED", p["protein"]) for p in hit["proteins"]]
            if hit["hit_rank"] == 1 and not all(marked):
                run, spectrum = query["spectrum"].split(".")[0], query["spectrumNativeID"].strip()
                yield run, spectrum, hit["peptide"], query["assumed_charge"]


def from_mztab(path):
    from pyteomics import mztab

    document = mztab.MzTab(io.TextIOWrapper(unpacked(path)), table_format="dict")
    for row in document.spectrum_match_table["rows"]:
        run, spectrum = row["spectra_ref"].split(":")
        yield document.metadata[f"{run}-location"], spectrum, row["sequence"], row["charge"]


def from_table(path):
    with path.with_suffix(".tsv" if "sage" in path.name else path.suffix).open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            if "Raw file" in row:
                yield row["Raw file"], row["Scan number"], row["Sequence"], int(row["Charge"])
            elif "Spectrum" in row:
                run, scan, _, charge = row["Spectrum"].split(".")
                spectrum = f"controllerType=0 controllerNumber=1 scan={int(scan)}"
                yield run, spectrum, row["Peptide"], int(charge)
            else:
                yield row["filename"], row["scannr"], row["peptide"], int(row["charge"])


@cache
def spectra_of(path):
    """The m/z values under each spectrum's name."""
    from pyteomics import mgf, mzxml

    if ".mzml" in path.name.lower():
        return {each["id"]: each["mz"] for each in read_mzml(path)}
    if path.suffix == ".mgf":
        found = mgf.read(str(path), use_index=False)
        return {each["params"]["title"].strip(): each["m/z array"] for each in found}
    return {each["num"]: each["m/z array"] for each in mzxml.MzXML(unpacked(path), use_index=False)}


@pytest.mark.parametrize(
    ("pattern", "reference", "psms", "first_targets"),
    [
        ("msgf-sciex/*.mzid.gz", from_mzidentml, 124, 69),
        ("comet-sciex/*.xml.gz", from_pepxml, 843, 92),
        ("searchgui-title/*.xml.gz", from_pepxml, 30, 19),
        ("searchgui-title/*.mzid.gz", from_mzidentml, 41, 21),
        ("maxquant-msms/msms.txt", from_table, 16, 16),
        ("metamorpheus/*.mzID.gz", from_mzidentml, 73, 73),
        ("fragpipe/*.tsv", from_table, 5, 5),
        ("openms-mztab/*.mzTab.gz", from_mztab, 109, 109),
        ("sage/*.tsv", from_table, 1, 1),
        ("sage/*.parquet", from_table, 1, 1),
    ],
)
def test_a_pair_gives_the_psms_and_peaks_of_an_independent_reader(
    shared_data, pattern, reference, psms, first_targets
):
    (path,) = shared_data.glob(f"results/{pattern}")
    rows = read_rows(path)
    sound = rows.filter(~pl.col("is_decoy"), pl.col("reject").is_null())
    assert (len(rows), len(sound)) == (psms, first_targets)

    files = [each for each in path.parent.iterdir() if re.search(r"(?i)\.m(zx?ml|gf)", each.name)]
    spectra = {each.name.split(".")[0]: spectra_of(each) for each in files}
    expected = []
    for location, spectrum, sequence, charge in reference(path):
        run = re.split(r"[/\\]", location)[-1].split(".")[0]
        expected.append((run, sequence, charge, spectra[run][spectrum].astype("f4").tolist()))
    found = sound.with_columns(bare_sequence(sound["peptidoform"]))
    assert sorted(found.select("run", "peptidoform", "charge", "mz_array").rows()) == sorted(
        expected
    )


def test_cross_links_are_rejects(shared_data):
    assert read_rows(shared_data / "results/xi-mzid12")["reject"].to_list() == ["cross-link"] * 44


@pytest.mark.parametrize(
    "patterns",
    [
        ("searchgui-title/*.xml.gz", "searchgui-title/*.mzid.gz"),
        ("comet-sciex/*.xml.gz", "msgf-sciex/*.mzid.gz"),
    ],
)
def test_a_spectrum_has_one_usi_whichever_engine_named_it(shared_data, patterns):
    first, second = (
        read_rows(next(shared_data.glob(f"results/{pattern}"))).drop_nulls("mz_array")
        for pattern in patterns
    )
    both = first.join(second, on="mz_array")
    assert len(both) >= 15
    assert both.select("run", "scan_id").rows() == both.select("run_right", "scan_id_right").rows()


def test_results_take_their_peaks_from_a_raw_file(shared_data, tmp_path):
    pytest.importorskip("opentfraw")
    (converted,) = shared_data.glob("thermo/really_small.mz*")
    scans = [each for each in read_mzml(converted) if each["level"] == 2 and each["charge"]]
    rows = [
        ["Spectrum", "Peptide", "Assigned Modifications", "Charge", "Observed M/Z"],
        *(
            [f"REALLY_small.{s['id'].split('=')[-1]}.0.0", "AK", "", s["charge"], s["precursor_mz"]]
            for s in scans
        ),
    ]
    with (tmp_path / "psm.tsv").open("w") as file:
        csv.writer(file, delimiter="\t").writerows(rows)
    (tmp_path / "really_small.raw").symlink_to(shared_data / "thermo/really_small.raw")
    found = read_rows(tmp_path)
    assert len(scans) > 10 and set(found["run"]) == {"really_small"}
    for mz, scan in zip(found["mz_array"], scans, strict=True):
        assert mz.to_list() == pytest.approx(scan["mz"].tolist(), abs=1e-3)
