"""report.html as headless Chromium shows it."""

import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from lxml import html

from spectrafuse_assets.simulation.projects import simulate
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.report import report_html, write_report
from spectrafuse_assets_tests.support import build, clusters, make_psms, spectrafuse, write_psms
from spectrafuse_assets_tests.web.pages import (
    IMAGE,
    SCRIPT,
    assert_fits_a_phone,
    table_in,
    text_of,
    write_mgf,
)


@pytest.fixture
def visit(browser):
    """Opens a report. It must load nothing else, and log nothing."""
    with closing(browser.new_context(offline=True)) as context:
        page, events = context.new_page(), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))

        def open_report(path):
            page.goto(path.as_uri())
            return page

        yield open_report
        assert events == [page.url]


def rows(page, selector):
    return page.locator(f"{selector} tr:has(td)").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    )


def bars(page, selector):
    return {name: int(n) for name, _, n in rows(page, f"{selector} .bars") if n != "0"}


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """Identified clusters of 5, 2, 1 and 1 members, and no-ID clusters of 3 and 1."""
    folder = tmp_path_factory.mktemp("report")
    first, second = make_psms([0, 0, 0, 2, 3, 4]), make_psms([0, 0, 2, 6], run=IMAGE)
    first[1] |= {"peptidoform": "WRNGK", "sequence": "WRNGK", "posterior_error_probability": 0.5}
    first[5]["is_decoy"] = True
    build(folder / "out", write_psms(folder / "PXD000001", first, species=SCRIPT))
    build(folder / "out", write_psms(folder / "b", second, species=SCRIPT), dataset_name=SCRIPT)
    return build(folder / "out", write_mgf(folder / "raw.mgf", make_psms([0, 0, 0, 1])))


def test_a_round_leaves_a_report_with_its_figures(head, visit):
    page = visit(head.home.report)
    assert page.locator("#totals b").all_inner_texts() == ["3", "13", "6", "53.8%", "76.9%"]
    assert [[row[0], *row[3:]] for row in rows(page, "#growth")] == [
        ["3", "4", "0", "2", "6", "13"],
        ["2", "1", "2", "1", "4", "9"],
        ["1", "0", "0", "3", "3", "5"],
    ]
    base, *points = page.locator(".wide polyline.members").evaluate(
        "e => [...e.points].map(p => p.y)"
    )
    assert [13 * (base - y) / (base - points[-1]) for y in points] == pytest.approx(
        [5, 9, 13], 0.01
    )
    assert bars(page, "#identified .sizes") == {"1": 2, "2": 1, "5 to 9": 1}
    assert bars(page, "#identified .purity") == {"0.9 to 1.0": 1, "0.8 to 0.9": 1}
    assert bars(page, "#noid .sizes") == {"1": 1, "3 to 4": 1}
    assert bars(page, "#datasets") == {"decoy": 1}
    assert [row[1:] for row in rows(page, "#identified .overlap")] == [["3", "2"], ["2", "3"]]
    assert not page.locator(".notice").count()


def test_the_largest_clusters_are_drawn_against_another_member(head, visit):
    page = visit(head.home.report)
    for section, db in (("#identified", "cluster_db"), ("#noid", "noid_cluster_db")):
        several = clusters(head.home.root, db).filter(pl.col("member_count") > 1)
        expected = several.sort("member_count", descending=True)["cluster_id"].to_list()
        assert page.locator(f"{section} figcaption code").all_inner_texts() == expected
    for figure in page.locator("figure").all():
        top, bottom = (figure.locator(f".wide .{side} .shared") for side in ("upper", "lower"))
        assert top.bounding_box()["height"] > 100 and bottom.bounding_box()["height"] > 100
        assert top.get_attribute("d").replace("-", "") != bottom.get_attribute("d")
    assert page.locator("#identified .wide .sequence").count() == 4


def test_it_reads_on_a_phone(head, visit):
    page = visit(head.home.report)
    assert_fits_a_phone(page)


def test_names_stay_text(head, visit):
    page = visit(head.home.report)
    assert page.title() == "SpectraFuse report, round 3"
    assert not page.locator("script, img").count()
    assert rows(page, "#growth")[1][2] == rows(page, "#identified details")[0][0] == SCRIPT


def test_hundreds_of_datasets_fit_the_page(head, visit, tmp_path, monkeypatch):
    names = [f"PXD{number:06d}" for number in range(300)]
    last, record = head.manifest.history[-1], head.partitions()[0]
    history = [
        last.model_copy(
            update={"number": n + 1, "datasets": [last.datasets[0].model_copy(update={"name": a})]}
        )
        for n, a in enumerate(names)
    ]
    overlap = {(a, b): 9**7 if a == b else i for i, a in enumerate(names) for b in names[i:]}
    monkeypatch.setattr(Snapshot, "overlap", lambda snapshot, kind: overlap)
    figures = record.figures.model_copy(update={"largest_rows": []})
    partitions = [record.model_copy(update={"figures": figures})]
    manifest = head.manifest.model_copy(update={"history": history, "partitions": partitions})
    report = write_report(Snapshot(Home.create(tmp_path), manifest))
    assert report.stat().st_size < 400_000
    page = visit(report)
    assert len(rows(page, ".overlap")) == 12
    assert rows(page, "#identified details >> nth=1 >>")[0] == ["PXD000298", "PXD000299", "298"]
    assert page.evaluate("document.body.scrollHeight") < 3000
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_what_screening_did_and_simulated_data_are_told(head):
    first, *others = head.manifest.history
    counts = {
        "completed": 11,
        "misfits": 12,
        "skipped_scans": 13,
        "rejected": {"DIA": 5, "rank": 9},
    }
    dataset = first.datasets[0].model_copy(update=counts | {"simulated": True, "name": "a b"})
    history = [first.model_copy(update={"datasets": [dataset]}), *others]
    manifest = head.manifest.model_copy(update={"history": history})
    page = html.fromstring(report_html(replace(head, manifest=manifest)))
    assert page.xpath("//*[@id='datasets']//b/text()") == ["14", "11", "12", "13"]
    assert table_in(page, "datasets")[-1][-4:] == ["14", "11", "12", "13"]
    assert "Rejected rows rank9 DIA5" in text_of(page.get_element_by_id("datasets"))
    notice = text_of(page.find_class("notice")[0])
    assert "simulated" in notice and notice.endswith("spectrafuse withdraw 'a b'")


def test_an_earlier_round_leaves_the_current_report_alone(head, tmp_path):
    current, options = head.home.report.read_bytes(), ["--outdir", head.home.root, "--json"]
    for more, name in (((), "report-round-2.html"), (("--output", tmp_path / "a.html"), "a.html")):
        written = json.loads(spectrafuse("report", "--round", 2, *more, *options).stdout)["report"]
        assert Path(written).name == name and "report, round 2<" in Path(written).read_text()
    assert head.home.report.read_bytes() == current
    assert spectrafuse("report", "--output", head.home.marker, *options).exit_code == 1


def test_an_adopted_db_has_no_member_to_draw(head, visit, tmp_path):
    (project,) = simulate(tmp_path, datasets=1, psms=2)
    adopted = build(tmp_path / "out", project, existing_cluster_db=head.home.root / "cluster_db")
    page = visit(adopted.home.report)
    assert "no spectrum of a member" in page.locator("figure").first.text_content()
    assert "Adopted from" in page.locator("#growth").text_content()
    assert "simulated" in page.locator(".notice").inner_text()


def test_the_command_before_the_first_round(visit, tmp_path):
    result = spectrafuse("report", "--outdir", tmp_path)
    assert result.exit_code == 1 and "not a SpectraFuse output folder" in result.output
    home = Home.create(tmp_path)
    result = spectrafuse("report", "--outdir", tmp_path, "--json")
    assert json.loads(result.stdout) == {"report": str(home.report), "round": 0}
    assert "No round has been committed" in visit(home.report).inner_text("body")
