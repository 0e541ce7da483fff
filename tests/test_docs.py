"""The manual's commands and code run as they are printed, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import fracepi

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.FracepiWarning")


def blocks(page):
    return FENCE.findall((ROOT / page).read_text(encoding="utf-8"))


@pytest.fixture
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_commands_run_and_print_what_the_page_shows(page, examples, cli):
    """A `text` block is part of what the commands above it print. `serve` never ends, and has its own tests."""
    printed, count = "", 0
    for language, text in blocks(page):
        if language == "text":
            assert " ".join(text.split()) in " ".join(printed.split())
        if language != "sh":
            continue
        printed = ""
        for program, *args in (shlex.split(line, comments=True) for line in text.splitlines()):
            if program == "make":
                assert f"\n{args[0]}:" in (ROOT / "Makefile").read_text()
            elif program == "fracepi" and args[0] != "serve":
                outcome = cli(*args)
                assert outcome.code == 0, outcome.err
                assert all(Path(args[at + 1]).exists() for at, arg in enumerate(args) if arg == "-o")
                printed, count = printed + outcome.out + outcome.err, count + 1
    assert count >= 3


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/model-file.md"])
def test_the_python_examples_run(page, examples):
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
    assert isinstance(names["model"], fracepi.Model)


def test_the_tutorial_shows_its_model_and_recovers_the_truth(examples):
    assert dict(blocks("docs/tutorial.md"))["toml"] == Path("town.toml").read_text()
    found = fracepi.fit("town.toml", "town.csv", operator="caputo", intervals="profile").estimates
    assert found["order"].low < 0.85 < found["order"].high
    assert found["beta"].low < 0.7 < found["beta"].high


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", FENCE.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page_and_the_commands_page_every_command(cli):
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    commands = re.findall(r"^  ([a-z]+)  ", cli("--help").out, re.MULTILINE)
    listed = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert "simulate" in commands
    assert [command for command in commands if f"`{command}" not in listed] == []
