"""Imports point inward."""

import ast
from pathlib import Path

import pytest

import spectrafuse_assets

PACKAGE = Path(spectrafuse_assets.__file__).parent
# A layer may import itself and those before it.
LAYERS = [
    "errors",
    "progress",
    "jit",
    "parallel",
    "settings",
    "formats",
    "sources",
    "clustering",
    "consensus",
    "store",
    "library",
    "api",
    "__init__",
    "pipeline",
    "service",
    "defs",
    "definitions",
    "cli",
]
# The CLI reaches Dagster through this module, which needs the code location to run its job.
ALLOWED = {("defs/launching.py", "definitions")}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "layer", sorted({p.stem for p in PACKAGE.iterdir()} - {"py", "__pycache__"})
)
def test_layer(layer):
    inward = LAYERS[: LAYERS.index(layer) + 1]
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        name = path.relative_to(PACKAGE).as_posix()
        for top, *rest in (module.split(".") for module in imports(path)):
            if top.startswith("dagster"):
                assert layer in ("defs", "definitions"), f"{name} imports dagster"
            elif top == PACKAGE.name and rest and rest[0] in LAYERS:
                assert rest[0] in inward or (name, rest[0]) in ALLOWED, f"{name} imports {rest[0]}"
