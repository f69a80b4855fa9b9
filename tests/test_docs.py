"""The docs' examples and links."""

import doctest
import os
import re
import shlex
from pathlib import Path

import pytest
from support import ROOT, command, model_file, summary_in

from gcm import runner
from gcm.runner.command import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDY = ROOT / "docs/study.md"
BLOCK = re.compile(r"(?:`([\w./]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def follow(page, monkeypatch, runs_all=False):
    """Commands are only checked, unless a later one reads their result."""
    monkeypatch.setattr("signal.signal", lambda *_: None)
    Path("examples").symlink_to(ROOT / "examples")
    names = {}
    for name, language, text in blocks(page):
        if name:
            model_file(text, name)
        elif language == "python":
            exec(text, names)
        for line in re.findall(r"gcm-run (.*)", text) if language == "sh" else []:
            if runs_all or "out=outputs/first" in line:
                print(f"$ gcm-run {line}\n{command(line).stdout}")
            else:
                monkeypatch.setattr("sys.argv", ["gcm-run", *shlex.split(line), "--cfg", "job"])
                assert main() == 0, line


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page != STUDY], ids=lambda page: page.name
)
def test_examples(page, monkeypatch):
    follow(page, monkeypatch, runs_all=bool(os.environ.get("GCM_RUN_DOCS")))


@pytest.mark.slow
def test_the_worked_study_finds_what_it_says(monkeypatch):
    follow(STUDY, monkeypatch, runs_all=True)
    text = STUDY.read_text(encoding="utf-8")

    def assert_says(words, value):
        said, bound = map(float, re.search(rf"{words} +([\d.]+) ± ([\d.]+)", text).groups())
        assert abs(value - said) <= 2 * bound

    curve = summary_in("outputs/fragility")["fragility"]["failed"]
    assert_says("median intensity =", curve["median"])
    assert_says("dispersion", curve["dispersion"])
    assert_says("failed =", summary_in("outputs/year")["observables"]["failed"]["mean"])
    for factor, shares in summary_in("outputs/shares")["sensitivity"]["usage"].items():
        assert_says(factor, shares["first"])


def test_the_manual_is_short_and_its_index_has_every_page():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) <= 27_000
    index = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.name})" not in index] == ["index.md"]


@pytest.mark.parametrize("name", runner.__all__)
def test_examples_in_public_docstrings(name):
    for example in doctest.DocTestFinder().find(getattr(runner, name), name, globs={}):
        assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", Path(target).read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
