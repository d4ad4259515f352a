"""The manual keeps up with the product."""

import re
from pathlib import Path

import click
import pytest

from spectrafuse_assets.cli.main import main
from spectrafuse_assets.settings import Settings

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CONTEXT = click.Context(main)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_option_and_command_is_described():
    manual = "".join(page.read_text() for page in PAGES)
    names = [f"--{name.replace('_', '-')}" for name in Settings.model_fields]
    names += [f"spectrafuse {name}" for name in main.list_commands(CONTEXT)]
    assert [name for name in names if name not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_examples_use_flags_that_exist():
    manual = "".join(page.read_text() for page in PAGES).replace("\\\n", "")
    examples = re.findall(r"^spectrafuse ([\w-]+)(.*)$", manual, re.MULTILINE)
    assert len(examples) > 15
    for name, rest in examples:
        parameters = main.get_command(CONTEXT, name).params
        known = {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}
        assert set(re.findall(r"--[\w-]+", rest.replace("_", "-"))) <= known, f"{name}{rest}"
