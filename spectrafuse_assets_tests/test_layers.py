"""Imports point one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import spectrafuse_assets

PACKAGE = Path(spectrafuse_assets.__file__).parent
# A layer may import itself and those before it.
LAYERS = [
    *("version", "errors", "progress", "jit", "memory", "parallel", "settings"),
    *("formats", "readers", "clustering", "consensus", "store", "library", "api", "__init__"),
    *("web", "simulation", "conversion", "intake", "steps", "maintenance", "spectr"),
    *("defs", "definitions", "cli"),
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(path):
    """Also those inside functions, and those for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                module = f"{node.module}.{alias.name}"
                yield module if module in MODULES else node.module


@pytest.mark.parametrize(
    "layer", sorted({p.stem for p in PACKAGE.iterdir()} - {"py", "__pycache__"})
)
def test_layer(layer):
    inward = LAYERS[: LAYERS.index(layer) + 1]
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        name = path.relative_to(PACKAGE).as_posix()
        for top, *rest in (module.split(".") for module in imports(path)):
            if top.startswith("dagster"):
                assert layer == "defs", f"{name} imports dagster"
            elif top == PACKAGE.name:
                assert [*rest, "__init__"][0] in inward, f"{name} imports {rest}"


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imports(path)) & set(MODULES) for name, path in MODULES.items()}
    assert sum(map(len, graph.values())) > len(graph)
    TopologicalSorter(graph).prepare()  # raises a CycleError that lists the circle


def test_every_folder_says_its_job_in_one_line():
    for path in PACKAGE.rglob("__init__.py"):
        job = ast.get_docstring(ast.parse(path.read_text()))
        assert job and "\n" not in job, path
