"""The docs' examples and links."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from support import ROOT, model_file

from gcm import runner
from gcm.runner.command import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`([\w./]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_examples(page, monkeypatch):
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
            only_check = [] if "out=outputs/first" in line else ["--cfg", "job"]
            monkeypatch.setattr("sys.argv", ["gcm-run", *shlex.split(line), *only_check])
            assert main() == 0, line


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
