import re
from itertools import combinations

import numpy as np
import pytest
from lxml import etree
from PIL import Image
from pyteomics import mass

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.web.annotated import Trace
from spectrafuse_assets.web.mirror_plot import NARROW, MirrorPlot
from spectrafuse_assets.web.plot_files import save_plot

TOP = Trace("member", [200.0, 400.0, 600.0], [50.0, 200.0, 100.0])
BOTTOM = Trace("consensus", [200.01, 600.05], [8.0, 4.0])
BLUE, ORANGE, GREY, RED = "#1d5fb4", "#c2500f", "#a9b1bc", "#c62828"


def sticks(svg, colour):
    """The place and length of the peaks in one colour; up is negative."""
    paths = "".join(svg.xpath("//*[@class='spectra']//*[@stroke=$colour]/@d", colour=colour))
    return sorted((float(x), float(y)) for x, y in re.findall(r"M(\S+) \d+v([-\d.]+)", paths))


def texts(svg, name):
    return {text.text: float(text.get("x")) for text in svg.xpath("//*[@class=$name]", name=name)}


def ticks(svg):
    return {float(text): x for text, x in texts(svg, "tick").items()}


def test_peaks_stand_at_their_ticks_and_scale_to_the_highest():
    svg = etree.fromstring(MirrorPlot(TOP, BOTTOM).svg())
    x = ticks(svg)
    np.testing.assert_allclose(sticks(svg, BLUE), [(x[200], -35)], atol=0.2)
    np.testing.assert_allclose(sticks(svg, ORANGE), [(x[200], 140)], atol=0.2)
    expected = [(x[400], -140), (x[600], -70), (x[600], 70)]
    np.testing.assert_allclose(sticks(svg, GREY), expected, atol=0.2)


def test_ions_are_coloured_labelled_and_marked_where_pyteomics_puts_them():
    b3 = mass.fast_mass("PEM", ion_type="b", charge=1) + 15.994915
    y2 = mass.fast_mass("EK", ion_type="y", charge=1)
    y5 = mass.fast_mass("TIDEK", ion_type="y", charge=2)
    mz = [b3 * (1 + 10e-6), y2 * (1 - 5e-6), y5, 450]
    trace = Trace("", mz, [4, 2, 1, 3], "PEM[Oxidation]TIDEK", 2)
    svg = etree.fromstring(MirrorPlot(trace).svg())

    b3, y2, y5 = np.polyval(np.polyfit([*ticks(svg)], [*ticks(svg).values()], 1), [b3, y2, y5])
    labels = texts(svg, "ion")
    assert labels == pytest.approx({"b3": b3, "y2": y2, "y5++": y5}, abs=0.3)
    np.testing.assert_allclose(sticks(svg, BLUE), [(b3, -220)], atol=0.3)
    np.testing.assert_allclose(sticks(svg, RED), [(y2, -110), (y5, -55)], atol=0.3)
    cleavages = texts(svg, "cleavage")
    letters = [float(x) for x in svg.xpath("//*[@class='residue']/@x")]
    assert {name: np.searchsorted(letters, x) for name, x in cleavages.items()} == {
        "b3": 3,
        "y5": 3,
        "y2": 6,
    }
    errors = [float(y) for y in svg.xpath("//*[@class='errors']/*/@cy")]
    assert errors == pytest.approx([-14, 7, 0], abs=0.2)  # 28 pixels are 20 ppm
    assert [*texts(etree.fromstring(MirrorPlot(trace, tolerance_ppm=2).svg()), "ion")] == ["y5++"]


def test_a_window_is_scaled_to_its_own_highest_peak():
    svg = etree.fromstring(MirrorPlot(TOP).svg(window=(599.5, 600.5)))
    np.testing.assert_allclose(sticks(svg, BLUE), [(ticks(svg)[600], -220)])
    assert 600.1 in ticks(svg) and "40%" in svg.itertext() and "100%" not in svg.itertext()


@pytest.mark.parametrize("seed", range(3))
def test_labels_stay_inside_and_off_each_other(seed):
    sequence = "ACDEFGHIKLMNPQSTVWYR"
    ions = [(sequence[:n], "b") for n in range(1, 20)] + [(sequence[n:], "y") for n in range(1, 20)]
    mz = [mass.fast_mass(part, ion_type=kind, charge=z) for part, kind in ions for z in (1, 2)]
    trace = Trace("", mz, np.random.default_rng(seed).random(len(mz)), sequence, 3)
    labels = etree.fromstring(MirrorPlot(trace).svg(NARROW)).xpath("//*[@class='ion']")
    boxes = [(float(each.get("x")), float(each.get("y")), 3 * len(each.text)) for each in labels]
    assert len(boxes) >= 8 and all(half <= x <= NARROW - half for x, _, half in boxes)
    for (x, y, half), (x2, y2, half2) in combinations(boxes, 2):
        assert abs(x - x2) >= half + half2 or abs(y - y2) >= 11


@pytest.mark.parametrize(
    "peaks", [([], []), ([300], [0]), ([300], [1]), ([np.nan, 5, 1e6], [1, np.inf, 2])]
)
@pytest.mark.parametrize("peptidoform", [None, "PEPX[<b>]K", "(PEP)[+80]" + "K" * 99])
def test_any_title_and_peaks_give_a_valid_drawing(peaks, peptidoform):
    trace = Trace("<script>&\x00", *peaks, peptidoform, 2)
    text = MirrorPlot(trace, trace, title="]]></text>").svg()
    assert {"Below: <script>&\ufffd", "]]></text>"} <= set(etree.fromstring(text).itertext())
    assert not re.search(r"nan|inf", text)


def test_the_suffix_chooses_the_format(tmp_path):
    svg = MirrorPlot(TOP, BOTTOM).svg()
    save_plot(tmp_path / "plot.svg", svg)
    assert (tmp_path / "plot.svg").read_text() == svg
    save_plot(tmp_path / "plot.PNG", svg)
    with Image.open(tmp_path / "plot.PNG") as image:
        assert (image.format, image.size) == (
            "PNG",
            (1800, 2 * int(etree.fromstring(svg).get("height"))),
        )
        red, _, blue = np.array(image.convert("RGB"), int).transpose(2, 0, 1)
    assert (blue - red)[380:440].max() > 100 and (red - blue)[450:700].max() > 100
    with pytest.raises(InputError, match=r"plot\.pdf.*\.svg or \.png"):
        save_plot(tmp_path / "plot.pdf", svg)
    assert len([*tmp_path.iterdir()]) == 2
