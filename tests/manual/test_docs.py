import inspect
import re
import shutil
from pathlib import Path

import pytest

import bilevel_models as bm
from bilevel_models import formulations
from bilevel_models.cli.parser import build_parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs_and_its_assertions_hold(page, monkeypatch, tmp_path):
    monkeypatch.chdir(shutil.copytree(page.parent, tmp_path / "docs") if page.is_relative_to(ROOT / "docs") else ROOT)
    code = "\n".join(re.findall(r"```python\n(.*?)```", text(page), re.DOTALL))
    assert "assert" in code
    exec(code, {"__name__": page.stem})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub("[`,]", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_the_readme_links_to_every_page():
    for page in PAGES[1:]:
        assert f"({page.relative_to(ROOT).as_posix()})" in text(PAGES[0])


def test_every_public_name_exists_and_is_listed():
    listed = text(ROOT / "docs" / "python.md")
    for name in bm.__all__:
        assert getattr(bm, name)
        assert f"`{name}" in listed
    for name in formulations.__all__:
        assert f"`formulations.{name}`" in listed


def test_the_reference_names_only_arguments_that_exist():
    owners = (bm, bm.Model, bm.Formulation, bm.Result)
    for name, listed in re.findall(r"^\| `(\w+)\(([^)]*)\)`", text(ROOT / "docs" / "python.md"), re.MULTILINE):
        function = next(getattr(owner, name) for owner in owners if hasattr(owner, name))
        assert set(re.findall(r"\w+", listed)) <= set(inspect.signature(function).parameters), name


def test_the_manual_shows_every_command_and_flag():
    manual = "".join(map(text, PAGES))
    commands = next(action for action in build_parser()._actions if action.dest == "command").choices
    for name, command in commands.items():
        assert f"bilevel {name}" in text(ROOT / "docs" / "command-line.md")
        for flags in (action.option_strings for action in command._actions if action.dest != "help"):
            assert not flags or any(flag in manual for flag in flags), (name, flags)
