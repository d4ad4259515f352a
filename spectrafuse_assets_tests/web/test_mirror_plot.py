import re

import numpy as np
import pytest
from lxml import etree
from PIL import Image

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.web.mirror_plot import Trace, mirror_svg, save_mirror_plot

TOP = Trace("member", [200.0, 400.0, 600.0], [50.0, 200.0, 100.0])
BOTTOM = Trace("consensus", [200.01, 600.05], [8.0, 4.0])
BLUE, ORANGE, GREY = "#1d5fb4", "#c2500f", "#a9b1bc"


def sticks(svg, colour):
    """The place and length of the peaks in one colour; up is negative."""
    paths = "".join(svg.xpath("//*[@stroke=$colour]/@d", colour=colour))
    return np.array(sorted(re.findall(r"M(\S+) \d+v([-\d.]+)", paths)), float)


def test_peaks_stand_at_their_ticks_and_scale_to_the_highest():
    svg = etree.fromstring(mirror_svg(TOP, BOTTOM))
    x = {int(tick.text): float(tick.get("x")) for tick in svg if (tick.text or "").isdigit()}
    np.testing.assert_allclose(sticks(svg, BLUE), [(x[200], -35)], atol=0.2)
    np.testing.assert_allclose(sticks(svg, ORANGE), [(x[200], 140)], atol=0.2)
    expected = [(x[400], -140), (x[600], -70), (x[600], 70)]
    np.testing.assert_allclose(sticks(svg, GREY), expected, atol=0.2)


@pytest.mark.parametrize(
    "peaks", [([], []), ([300], [0]), ([300], [1]), ([np.nan, 5, 1e6], [1, np.inf, 2])]
)
def test_any_title_and_peaks_give_a_valid_drawing(peaks):
    trace = Trace("<script>&\x00", *peaks)
    text = mirror_svg(trace, trace, title="]]></text>")
    assert {"<script>&\ufffd", "]]></text>"} <= set(etree.fromstring(text).itertext())
    assert not re.search(r"nan|inf", text)


def test_the_suffix_chooses_the_format(tmp_path):
    save_mirror_plot(tmp_path / "plot.svg", TOP, BOTTOM)
    assert (tmp_path / "plot.svg").read_text() == mirror_svg(TOP, BOTTOM)
    save_mirror_plot(tmp_path / "plot.PNG", TOP, BOTTOM)
    with Image.open(tmp_path / "plot.PNG") as image:
        assert (image.format, image.size) == ("PNG", (1800, 880))
        red, _, blue = np.array(image.convert("RGB"), int).transpose(2, 0, 1)
    assert (blue - red)[380:440].max() > 100 and (red - blue)[450:700].max() > 100
    with pytest.raises(InputError, match=r"plot\.pdf.*\.svg or \.png"):
        save_mirror_plot(tmp_path / "plot.pdf", TOP, BOTTOM)
    assert len([*tmp_path.iterdir()]) == 2
