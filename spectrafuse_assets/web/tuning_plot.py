"""`tune --plot`: the figures of each cut."""

from collections.abc import Mapping, Sequence
from typing import Any

from spectrafuse_assets.web.axes import Axis
from spectrafuse_assets.web.templates import render

_PANEL_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 310, 46, 14, 66, 270
# Stricter cuts seldom matter, and would squeeze those that do.
_LAST_CUT = 60
_MOST_TICKS = 7
# Key, title, factor, and the least that the axis shows.
_PANELS = (
    ("clustered", "Clustered (%)", 100, 1),
    ("incorrect", "Incorrect (%)", 100, 1),
    ("clusters_per_ion", "Clusters per ion", 1, 1),
)


def tuning_svg(title: str, points: Sequence[Mapping[str, Any]], chosen: float | None) -> str:
    """`points` ascend by `cluster_threshold`."""
    first = points[0]["cluster_threshold"]
    last = max(_LAST_CUT, chosen or 0, first + 10)
    panels = []
    for position, (key, name, factor, least) in enumerate(_PANELS):
        line = {
            point["cluster_threshold"]: float(point[key] * factor)
            for point in points
            if point[key] is not None and point["cluster_threshold"] <= last
        }
        left = position * _PANEL_WIDTH
        x = Axis(first, last, left + _LEFT, left + _PANEL_WIDTH - _RIGHT)
        y = Axis(0, 1.08 * max([least, *line.values()]), _BOTTOM, _TOP)
        panels.append(
            {
                "name": name,
                "x": x,
                "y": y,
                "x_ticks": x.ticks(_MOST_TICKS),
                "y_ticks": y.ticks(_MOST_TICKS, 0.1),
                "line": " ".join(f"{x.place(c):.1f},{y.place(v):.1f}" for c, v in line.items()),
                "chosen_value": line.get(chosen),
            }
        )
    width = len(_PANELS) * _PANEL_WIDTH
    return render("tuning_plot.svg.j2", title=title, width=width, panels=panels, chosen=chosen)
