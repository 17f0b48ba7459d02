"""The manual as a whole. Each walk-through is also run by the tests of its commands."""

import re
import shlex

import pytest
from typer.main import get_command

from testbed.cli.main import app
from tests.helpers import ROOT, blocks

PAGES = ["../README.md", *sorted(path.name for path in (ROOT / "docs").glob("*.md"))]


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    path = (ROOT / "docs" / page).resolve()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked.read_text()), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page for page in PAGES[1:] if f"(docs/{page})" not in readme] == []


def test_every_command_in_the_manual_has_the_options_shown():
    commands, seen = get_command(app).commands, set()
    script = "".join(block for page in PAGES for block in blocks(page, "sh"))
    for line in re.findall(r"^iaibc (.*)", script.replace("\\\n", ""), re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        known = {o for p in commands[name].params for o in (*p.opts, *p.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known, line
        seen.add(name)
    assert seen == set(commands)


def test_the_readmes_example_prints_what_it_says(capsys):
    (code,) = blocks("../README.md", "python")
    exec(code, {})
    printed = [round(float(line.split()[-1])) for line in capsys.readouterr().out.splitlines()]
    assert printed == [int(n) for n in re.findall(r"\d+", code.rsplit("#", 1)[1])]


@pytest.mark.parametrize("page", ["engine.md", "methods.md"])
def test_the_engines_examples_run(capsys, page):
    exec("".join(blocks(page, "python")), {})
    assert float(capsys.readouterr().out.split()[-1]) > 0
