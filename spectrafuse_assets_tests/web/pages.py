"""What the tests of the report and the explorer share."""

from contextlib import contextmanager

import httpx
from lxml import html

from spectrafuse_assets.web.serving import serving

SCRIPT = "<script>document.title='run'</script>"
IMAGE = '"><img src=x onerror=alert(1)>'
ODD_NAME = f"{SCRIPT} 50%/a?b#c&d"
PEPTIDE = "LVNELTM[Oxidation]FAK"

_SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll("svg text")]
    .filter(text => text.checkVisibility() && text.getClientRects().length)
    .map(text => parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a), 99)"""
_HIDDEN_SIDEWAYS = """() => [...document.querySelectorAll("html, .scroll:has(.rows)")]
    .filter(box => box.scrollWidth > box.clientWidth).length"""


def assert_fits_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function(f"() => ({_SMALLEST_TEXT})() >= 8.5")
    assert page.evaluate(_HIDDEN_SIDEWAYS) == 0, page.url


def write_mgf(path, psms):
    with path.open("w") as file:
        for psm in psms:
            file.write(f"BEGIN IONS\nSCANS={psm['scan'][0]}\nPEPMASS={psm['observed_mz']}\n")
            file.write(f"CHARGE={psm['charge']}+\n")
            file.writelines(map("{} {}\n".format, psm["mz_array"], psm["intensity_array"]))
            file.write("END IONS\n")
    return path


@contextmanager
def visiting(home, **options):
    """A client of the real server."""
    with (
        serving(home, "127.0.0.1", 0, **options) as url,
        httpx.Client(base_url=url, timeout=120, trust_env=False) as client,
    ):
        yield client


def page_at(client, address, status=200, **query):
    reply = client.get(address, params=query or None)
    assert reply.status_code == status, reply.text
    return html.fromstring(reply.text)


def text_of(element):
    return " ".join(element.text_content().split())


def table_in(page, section):
    rows = page.xpath("//*[@id=$section]//tbody/tr", section=section)
    return [[text_of(cell) for cell in row] for row in rows]


def ids_in(page, section="results"):
    return page.xpath("//*[@id=$section]//code/@title", section=section)
