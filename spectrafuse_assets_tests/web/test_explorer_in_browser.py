"""The explorer as headless Chromium shows it."""

import re
from contextlib import closing
from urllib.parse import parse_qs, urlsplit

import pytest

from spectrafuse_assets.web import addresses
from spectrafuse_assets_tests.web.pages import ODD_NAME, assert_fits_a_phone

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def page(browser, site):
    """It must load nothing from elsewhere, and log nothing."""
    base = str(site.base_url)
    with closing(browser.new_context(base_url=base)) as context:
        page, events = context.new_page(), []
        page.on("request", lambda sent: sent.url.startswith(base) or events.append(sent.url))
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(error))
        yield page
        assert events == []


def window(address):
    query = parse_qs(urlsplit(address).query)
    return [float(query[name][0]) for name in ("min_mz", "max_mz")]


def tab_to(page, selector):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    raise AssertionError(f"no {selector} by Tab")


def test_from_a_search_to_a_zoomed_mirror_by_keyboard(page):
    page.goto(addresses.round_page(1))
    page.keyboard.press("/")
    page.keyboard.type("neltm")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert page.url.endswith("/explore/?q=neltm")
    for link in ("#results td a", "[aria-label=Mirror] a"):
        tab_to(page, link)
        with page.expect_navigation():
            page.keyboard.press("Enter")
    tab_to(page, "#plot")
    page.keyboard.press("Shift+ArrowRight")
    expect(page.locator("#tip")).to_contain_text("b2: m/z 213.159")
    page.keyboard.press("+")
    expect(page.locator(".ion:text-is('y9')")).to_have_count(0)
    expect(page.locator("#tip")).to_contain_text("b2")
    assert window(page.url)[0] < 213 < window(page.url)[1] < 800
    page.keyboard.press("0")
    expect(page.locator(".ion:text-is('y9')")).to_have_count(2)


def test_hover_drag_and_share(page):
    page.goto(addresses.search())
    page.click("#results td a")
    box = page.locator(".ion:text-is('y7'):visible").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + 40
    page.mouse.move(x, y)
    expect(page.locator("#tip")).to_have_text(re.compile(r"y7: m/z 855\.428\d, 90\.0%, .0\.0 ppm"))
    page.mouse.move(x - 20, y)
    page.mouse.down()
    page.mouse.move(x + 20, y)
    page.mouse.up()
    expect(page.locator(".ion")).to_have_text(["y7"])
    assert sum(window(page.url)) / 2 == pytest.approx(855.4, abs=2)
    assert window(page.get_attribute("text=SVG", "href")) == window(page.url)
    page.reload()
    expect(page.locator(".ion:visible")).to_have_text(["y7"])


def test_every_kind_of_page_fits_a_phone_and_keeps_names_as_text(page):
    page.goto(addresses.search())
    cluster = page.get_attribute("#results td a", "href")
    others = [addresses.dataset(ODD_NAME), addresses.round_page(3), addresses.search(q=ODD_NAME)]
    for address in (cluster, *others, "/explore/datasets", "/explore/rounds", addresses.REPORT):
        page.goto(address)
        assert_fits_a_phone(page)
        assert not page.locator("img, script:not([src])").count() and page.title() != "run"
        assert "<script>" in page.inner_text("body")
