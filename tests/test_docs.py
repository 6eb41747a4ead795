"""The manual's examples run, its links lead somewhere, and its reference lists every public name."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.main import get_command

import jaxcg
from experiments import measurements
from jaxcg.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    found = re.findall(rf"(?s)(<!-- not run -->\s*)?```{language}\n(.*?)```", page.read_text(encoding="utf-8"))
    return [code for skipped, code in found if not skipped]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
@pytest.mark.slow_cases("studies|metrics|forest|trees")
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    """An `output` block quotes what the examples of its page print."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "configs", "configs")
    namespace = {"__name__": "example"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
    printed = capsys.readouterr().out
    for output in blocks(page, "output"):
        assert output in printed


@each_page
def test_commands_use_flags_that_exist(page):
    commands = get_command(app).commands
    lines = "".join(blocks(page, "(?:sh|bash|console)")).replace("\\\n", " ").splitlines()
    for words in (shlex.split(line, comments=True) for line in lines if re.match(r"(\$ )?jaxcg [a-z]", line)):
        name = words[words.index("jaxcg") + 1]
        flags = {flag for parameter in commands[name].params for flag in parameter.opts} | {"--help"}
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text(encoding="utf-8")] == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in (*jaxcg.__all__, *jaxcg.core.__all__) if not re.search(rf"`{name}\b", reference)] == []


def test_the_site_renders_every_public_name():
    """MkDocs cannot see names that load lazily, and leaves them out in silence."""
    listed = re.search(r"members: \[([^]]*)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))[1]
    assert set(re.findall(r"\w+", listed)) == set(jaxcg.__all__) - {"core", "__version__"}


def test_measured_tables_are_the_committed_results():
    for page, text in measurements.pages().items():
        assert page.read_text(encoding="utf-8") == text
