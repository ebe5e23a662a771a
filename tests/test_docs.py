"""The manual's examples run, and print what it shows."""

import re
import shlex
import subprocess
import sys

import pytest
from studio_support import Studio
from support import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:^`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def with_examples():
    """Return the pages that have examples. All but the README take long enough to be slow."""
    return [
        pytest.param(page, id=page.name, marks=[] if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if re.search("```(python|console)", page.read_text())
    ]


@pytest.mark.parametrize("page", with_examples())
def test_examples(project, page):
    """A named block is saved as that file, and an `output` block follows the Python that prints it."""
    printed = []
    for name, language, text in BLOCK.findall(page.read_text()):
        if name:
            project.put(name, text)
        elif language == "python":
            command = [sys.executable, project.put("example.py", text)]
            printed = subprocess.check_output(command, text=True).splitlines()
        elif language == "output":
            assert [line for line in text.splitlines() if line not in printed] == []
        elif language == "console":
            for step in re.split(r"^\$ splashflow ", text, flags=re.MULTILINE)[1:]:
                command, *shown = step.splitlines()
                if command.startswith("studio"):
                    with Studio(*shlex.split(command)[1:]) as studio:
                        assert studio.send("GET", "/").status == 200
                    continue
                printed = project.cli(*shlex.split(command)).stdout.splitlines()
                assert [line for line in shown if line not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for picture in re.findall(r"\]\(([\w/-]+\.png)\)", page.read_text()):
        assert (page.parent / picture).is_file()
    for file, anchor in re.findall(r"\]\(([\w/-]+\.md)#?([\w-]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text().lower(), re.MULTILINE)
        slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
        assert not anchor or anchor in slugs
