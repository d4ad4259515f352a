"""A drawing as a file: SVG or PNG."""

from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path

_PNG_ZOOM = 2


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".svg", ".png"):
        raise InputError(f"cannot draw {path}: the name of a plot must end in .svg or .png")


def save_plot(path: Path, svg: str) -> None:
    check_plot_path(path)
    content = svg.encode()
    if path.suffix.lower() == ".png":
        import resvg_py

        content = bytes(resvg_py.svg_to_bytes(svg, zoom=_PNG_ZOOM))
    with atomic_path(path.resolve()) as temporary:
        temporary.write_bytes(content)
