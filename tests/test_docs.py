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


SEARCHES = ("optimize", "calibrate", "study")
"""Their paths turn on the last bits of linear algebra, which differ between processors."""


def missing(shown, printed, ignore_numbers=False):
    """Return the lines that a page shows and that were not printed."""

    def form(line):
        return " ".join(re.sub(r"\d[\d,.]*", "0", line).split()) if ignore_numbers else line

    forms = set(map(form, printed))
    return [line for line in shown if form(line) not in forms]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|console)", page.read_text())],
    ids=lambda page: page.name,
)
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
            assert missing(text.splitlines(), printed) == []
        elif language == "console":
            for step in re.split(r"^\$ splashflow ", text, flags=re.MULTILINE)[1:]:
                command, *shown = step.splitlines()
                if command.startswith("studio"):
                    with Studio(*shlex.split(command)[1:]) as studio:
                        assert studio.send("GET", "/").status == 200
                    continue
                printed = project.cli(*shlex.split(command)).stdout.splitlines()
                assert missing(shown, printed, ignore_numbers=command.startswith(SEARCHES)) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for picture in re.findall(r"\]\(([\w/-]+\.png)\)", page.read_text()):
        assert (page.parent / picture).is_file()
    for file, anchor in re.findall(r"\]\(([\w/-]+\.md)#?([\w-]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text().lower(), re.MULTILINE)
        slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
        assert not anchor or anchor in slugs
