"""Each folder of `shared/cases` against the right result that its README gives."""

import re
from typing import get_args

import polars as pl
import pytest

from spectrafuse_assets.library.export.exporting import export
from spectrafuse_assets.library.options import ExportFormat, ExportOptions
from spectrafuse_assets_tests.support import build

SIX_SCANS = [f"scan:{scan}" for scan in range(101, 112, 2)]
TWO_RUNS = [f"{run}:scan:{scan}" for run in ("run_a", "run_b") for scan in (101, 103, 105)]
OXIDISED, ACETYLATED = "DLYANTVLSGGTTM[Oxidation]YPGIADR", "[Acetyl]-SDAAVDTSSEITTK"
PLAIN = "SYELPDGQVITIGNER"


def case(folder, result, rejected=None, options=None, **expected):
    """`result` is the DB, its members and its clusters. `warning` is a pattern."""
    expected = {"result": result, "rejected": rejected or {}, "peaks": {43}} | expected
    return pytest.param(folder, options or {}, expected, id=" ".join([folder, *(options or ())]))


CASES = [
    case(
        "fixed-mod-missing",
        "ID 9/3",
        peptidoforms={
            "YIC[Carbamidomethyl]DNQDTISSK",
            "VPTANVSVVDLTC[Carbamidomethyl]C[Carbamidomethyl]R",
            PLAIN,
        },
        completed=6,
        warning="6 PSMs were completed",
    ),
    case("wrong-mass", "ID 12/4", misfits=6, warning="6 PSMs do not fit", exported={2}),
    case("cross-link", "ID 3/1", {"cross-link": 6}),
    case("lower-ranks", "ID 6/2", {"lower rank": 3, "q-value too high": 3}, purity={1}),
    case("zero-based-rank", "ID 6/2", {"lower rank": 3}, purity={1}),
    case("msgf-qvalue", "ID 6/2", best_qvalue={0.001, 0.004}),
    case("pyro-glu", "ID 6/1", peptidoforms={"Q[Gln->pyro-Glu]TALVELVDHSPEATK"}),
    case(
        "unsigned-mass",
        "ID 9/3",
        peptidoforms={OXIDISED, ACETYLATED, "VPTANVSVVDLTC[Carbamidomethyl]R"},
    ),
    case("mass-without-zero", "ID 6/2", peptidoforms={OXIDISED, "LISWYDN[Deamidated]GFGYSER"}),
    case("residue-mass", "ID 6/2", peptidoforms={OXIDISED, ACETYLATED}),
    case(
        "silac",
        "ID 8/2",
        peptidoforms={"TITLEVEPSDTIENVK[Label:13C(6)15N(2)]", f"{PLAIN}[Label:13C(6)15N(4)]"},
    ),
    case("matched-peaks-only", "ID 6/2"),
    case("psms-without-peaks", "ID 6/2"),
    case("annotated-mgf", "ID 6/2", options={"identified": True}, peptidoforms={PLAIN, OXIDISED}),
    case("annotated-mgf", "no-ID 6/2", warning="--identified"),
    case("usi-title-mgf", "ID 6/3", options={"identified": True}, runs_and_scans=TWO_RUNS),
    case("usi-title-mgf", "no-ID 6/3", runs_and_scans=TWO_RUNS, warning="--identified"),
    case("dia-taken", "no-ID 3/1", {"DIA scan": 9}, runs={"run_b.mzML"}, warning=r"run_a\.mzML"),
    case("negative-mode", "no-ID 3/1", {"negative mode": 6}, warning="negative mode"),
    case("ms3-in-mgf", "no-ID 6/2", charge={2}, skipped_scans=6),
    case("profile-mgf", "no-ID 6/2", warning="profile"),
    case("mobility-peaks", "no-ID 6/2"),
    case("same-run-twice", "no-ID 6/6", warning=r"(?=.*run_a\.mzML).*run_a_uncalibrated\.mgf"),
    case("instrument-synonym", "ID 8/2", partitions=1),
    case(
        "two-instrument-columns",
        "no-ID 6/2",
        instrument={"Orbitrap Fusion Lumos"},
        warning="(?=.*Q Exactive).*Orbitrap Fusion Lumos",
    ),
    case(
        "vendor-files-beside",
        "no-ID 6/2",
        warning=r"^(?!.*run_a\.raw).*run_b\.raw.*run_c\.d.*run_d\.mzMLb.*run_e\.ms2",
    ),
    case(
        "sciex-locus-title",
        "no-ID 6/2",
        scans=[f"nativeId:1,1,{cycle},{n}" for cycle in (1234, 1235, 1236) for n in (2, 3)],
    ),
    case("merged-runs-mgf", "no-ID 6/3", runs_and_scans=TWO_RUNS),
    case("two-pepmass-lines", "no-ID 6/2", charge={2}),
    case("rt-list", "no-ID 6/2", first_time=12.5),
    case("rt-stray-sign", "no-ID 6/2", first_time=650.5),
    case("scans-spellings", "no-ID 6/2", scans=SIX_SCANS),
    case("charge-list", "no-ID 6/2", {"assumed charge ruled out": 3}, {"assume_charge": 2}),
    case("empty-mslevel", "no-ID 6/2"),
    case("zstd-mzml", "no-ID 6/2"),
]


@pytest.fixture(scope="module")
def cases(shared_data):
    if not (folder := shared_data.with_name("cases")).is_dir():
        pytest.skip("the cases are not in ../shared/cases")
    return folder


def test_no_folder_is_left_out(cases):
    assert {each.values[0] for each in CASES} == {p.name for p in cases.iterdir() if p.is_dir()}


@pytest.mark.parametrize(("folder", "options", "expected"), CASES)
def test_case(cases, tmp_path, folder, options, expected):
    head = build(tmp_path / "out", cases / folder, publish=False, threads=1, **options)
    [record] = head.manifest.datasets
    members = pl.concat(view.members() for view in head.views()).collect()
    clusters = pl.concat(view.clusters() for view in head.views()).collect()
    db = "ID" if "peptidoform" in members.columns else "no-ID"
    places = members["usi"].str.extract(r"^mzspec:[^:]*:(.*:(?:scan|index|nativeId):[0-9,]+)")
    found = {
        **record.model_dump(),
        **{column.name: set(column) for column in clusters if not column.dtype.is_nested()},
        "result": f"{db} {len(members)}/{len(clusters)}",
        "peaks": set(members["peak_count"]),
        "peptidoforms": set(members.get_column("peptidoform", default=[])),
        "partitions": len(head.views()),
        "runs": set(members["reference_file_name"]),
        "runs_and_scans": sorted(places),
        "scans": sorted(place.partition(":")[2] for place in places),
        "first_time": members["retention_time"].min(),
    }
    if "exported" in expected:
        formats = get_args(ExportFormat)
        found["exported"] = {
            export(head, name, tmp_path / name, ExportOptions()).entries for name in formats
        }

    expected = {"completed": 0, "misfits": 0, "skipped_scans": 0} | expected
    if warning := expected.pop("warning", None):
        assert any(re.search(warning, text) for text in record.warnings), record.warnings
    else:
        assert record.warnings == []
    assert {name: found[name] for name in expected} == expected
