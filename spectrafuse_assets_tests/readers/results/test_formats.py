"""One simulated search in every format; and files as people save or damage them."""

import csv
import gzip
import io
import random
import re

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.readers.results import matches, tables, xml_events
from spectrafuse_assets.readers.results.confidence import judged
from spectrafuse_assets.readers.results.reading import read_results, survey
from spectrafuse_assets_tests.readers.results.writers import (
    PSMS,
    WRITERS,
    read_rows,
    scan_of,
    write_project,
)

XML = ["x.mzid", "x.pep.xml"]
TABLES = ["x.mzTab", "results.sage.tsv", "msms.txt", "psm.tsv"]


def written(folder, name):
    return WRITERS[name](folder / name, PSMS)


def changed(folder, name, old, new):
    path = written(folder, name)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return read_results(path).matches


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_psms_and_peaks(tmp_path, name):
    write_project(tmp_path, name)
    rows = read_rows(tmp_path).to_dicts()
    targets = [psm.pep for psm in PSMS if not psm.is_decoy]
    for row, psm in zip(rows, sorted(PSMS, key=lambda psm: (psm.run, psm.scan)), strict=True):
        as_good = [pep for pep in targets if pep <= psm.pep]
        expected = {
            "run": psm.run,
            "scan_id": f"scan:{psm.scan}",
            "peptidoform": psm.peptidoform,
            "charge": psm.charge,
            "precursor_mz": pytest.approx(psm.mz, abs=1e-4),
            "retention_time": pytest.approx(psm.scan * 1.5),
            "posterior_error_probability": pytest.approx(psm.pep),
            "global_qvalue": pytest.approx(sum(as_good) / len(as_good)),
            "is_decoy": psm.is_decoy,
            "proteins": psm.protein,
            "reject": None,
            "mz_array": scan_of(psm).mz.tolist(),
        }
        assert {key: row[key] for key in expected} == expected


def resaved(text, delimiter, quoting=csv.QUOTE_MINIMAL, decimal="."):
    rows = [line.split("\t") for line in text.splitlines()]
    width, saved = max(map(len, rows)), io.StringIO()
    for row in rows:
        cells = [c.replace(".", decimal) if re.fullmatch(r"[-\d.e]+", c) else c for c in row]
        writer = csv.writer(saved, delimiter=delimiter, quoting=quoting)
        writer.writerow(cells + [""] * (width - len(cells)))
    return saved.getvalue()


SAVED = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "a mark and no last line end": lambda text: text.rstrip().encode("utf-8-sig"),
}
IN_SPREADSHEET = {
    "commas": lambda text: resaved(text, ",").encode(),
    "German": lambda text: resaved(text, ";", decimal=",").encode("cp1252"),
    "all quoted": lambda text: resaved(text, "\t", csv.QUOTE_ALL).encode(),
    "a title": lambda text: f"My search\t\t\n\t\t\n{text}\t\t\n".encode(),
}


@pytest.mark.parametrize("name", XML + TABLES)
def test_a_file_saved_again_reads_as_the_clean_one(tmp_path, name):
    path = written(tmp_path, name)
    text, clean, runs = path.read_text(), read_results(path).matches, survey(path)
    for save in (SAVED | IN_SPREADSHEET if name in TABLES else SAVED).values():
        path.write_bytes(save(text))
        assert_frame_equal(read_results(path).matches, clean)
        assert survey(path) == runs


@pytest.mark.parametrize("name", XML)
def test_where_the_xml_is_cut_into_chunks_changes_nothing(tmp_path, monkeypatch, name):
    path = written(tmp_path, name)
    clean, runs = read_results(path).matches, survey(path).files
    monkeypatch.setattr(xml_events, "_CHUNK_CHARACTERS", 37)
    path.write_text(re.sub(r"<(/?)(?=\w)", r"<\1n:", path.read_text()))  # with a prefix, too
    assert_frame_equal(read_results(path).matches, clean)
    assert survey(path).files == runs


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_or_empty_file_is_refused_before_it_is_read(tmp_path, name):
    path = written(tmp_path, name)
    data = path.read_bytes()
    for damaged in (b"", data[:20], data[:-30], gzip.compress(data)[:-30]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=f"{name} is (truncated|empty)"):
            survey(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("x.mzid", "<MzIdentML", '<!DOCTYPE a [<!ENTITY b "c">]><MzIdentML', "has a DOCTYPE"),
        ("x.pep.xml", "<msms_pipe", "<!DOCTYPE a><msms_pipe", "has a DOCTYPE"),
        ("x.mzid", "<MzIdentML", "<mzIdentML", "mzIdentML 1.0, which is obsolete"),
        ("x.pep.xml", "<msms_pipeline_analysis", "<html", "not pepXML: it starts with <html>"),
        ("x.mzid", "</Peptide>", "</Protein>", "damaged or not mzIdentML: mismatched tag: line"),
        ("msms.txt", "Scan number", "Scan", "has no column 'Scan number'"),
        ("psm.tsv", "\tP00000\t", "\tP00000\t\t\t1", "line 2: 10 cells under 8"),
        ("x.mzTab", "PSH", "COM", "a PSM before the PSH line"),
    ],
)
def test_a_fault_is_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        changed(tmp_path, name, old, new)


@pytest.mark.parametrize(
    ("name", "module", "limit"),
    [
        ("x.mzid", xml_events, "MAX_TEXT_CHARACTERS"),
        ("x.pep.xml", xml_events, "MAX_DEPTH"),
        ("psm.tsv", tables, "MAX_LINE_CHARACTERS"),
        ("msms.txt", matches, "MAX_PSMS"),
    ],
)
def test_input_past_a_limit_is_refused(tmp_path, monkeypatch, name, module, limit):
    monkeypatch.setattr(xml_events, "_CHUNK_CHARACTERS", 50)
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(InputError, match=f"{name}.*limit"):
        read_results(written(tmp_path, name))


def test_text_in_place_of_a_number_costs_its_row(tmp_path):
    found = changed(tmp_path, "msms.txt", str(PSMS[0].pep), "#VALUE!")
    assert found["reject"].to_list() == ["bad values"] + [None] * 11


@pytest.mark.parametrize(
    ("name", "old", "new", "reason"),
    [
        ("x.mzid", 'passThreshold="true"', 'passThreshold="false"', "marked as failing"),
        ("x.mzid", 'rank="1"', 'rank="2"', "lower rank"),
        ("x.mzid", 'accession="MS:1002049"', 'accession="MS:1002511"', "cross-link"),
        ("x.mzid", 'accession="UNIMOD:1"', 'accession="MS:1002509"', "cross-link"),
        ("x.pep.xml", 'hit_rank="1"', 'hit_rank="1" is_rejected="1"', "marked as failing"),
        ("x.pep.xml", 'hit_rank="1"', 'hit_rank="1" xlink_type="xl"', "cross-link"),
        ("x.pep.xml", "<peptideprophet_result", "<other_result", "no confidence"),
    ],
)
def test_what_a_file_says_against_a_psm(tmp_path, name, old, new, reason):
    found, _ = judged(matches.Results(changed(tmp_path, name, old, new)), None)
    assert found["reject"].to_list() == [reason] + [None] * 11


def test_flags_of_a_threshold_that_was_never_applied_are_ignored(tmp_path):
    """Comet writes such files."""
    path = written(tmp_path, "x.mzid")
    text = path.read_text().replace('passThreshold="true"', 'passThreshold="false"')
    path.write_text(text)
    assert read_results(path).matches["reject"].count() == 0
    path.write_text(text.replace('"MS:1001494" name="no threshold"', '"MS:1002350" name="FDR"'))
    assert read_results(path).matches["reject"].count() == len(PSMS)


def test_iprophet_goes_before_peptideprophet(tmp_path):
    both = '<interprophet_result probability="0.25"/><peptideprophet_result'
    found = changed(tmp_path, "x.pep.xml", "<peptideprophet_result", both)
    assert found["pep"][:2].to_list() == [0.75, PSMS[2].pep]


SPLINTERS = [*"\t\n\"'<>[]()|,;-=&%\\\x00é{*", "", "nan", "1e999", "-1", "9" * 30, "null", "Z"]


def fuzzed(text, seed):
    chance = random.Random(seed)
    # Whole values are replaced as well as single characters, so that most XML stays well-formed.
    pieces = re.split(r'(["\t\n<>])' if seed % 4 else "(.)", text)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(0, len(pieces), 1 if seed % 4 == 0 else 2)
        cut = chance.randint(0, len(pieces[at]))
        splinter = chance.choice([chance.choice(SPLINTERS), chance.choice(pieces)])
        pieces[at] = chance.choice([splinter, pieces[at][:cut] + splinter + pieces[at][cut:]])
    return "".join(pieces)


@pytest.mark.parametrize("name", XML + TABLES)
def test_a_fuzzed_file_is_read_or_refused_by_name(tmp_path, name, seeds=range(16)):
    path = WRITERS[name](tmp_path / name, PSMS[:4])
    text, read = path.read_text(), 0
    for seed in seeds:
        path.write_text(fuzzed(text, seed))
        try:
            survey(path)
            found, _ = judged(read_results(path), None)
        except InputError as error:
            assert name in str(error), seed
        else:
            assert found.schema == pl.DataFrame(matches.MATCHES.empty_table()).schema, seed
            read += 1
    assert 0 < read < len(seeds)
