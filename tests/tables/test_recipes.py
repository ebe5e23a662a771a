"""Each recipe in docs/real-files.md reads its file as the page says."""

import re
import shlex

import pytest
from support import REPOSITORY

from splashflow.spec.sadl import Data, Format, Layout
from splashflow.tables.files import read_table, render_table

_, *SECTIONS = (REPOSITORY / "docs/real-files.md").read_text().split("\n## ")
BLOCK = re.compile(r"(?:^`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.partition("\n")[0])
def test_recipe(project, section):
    blocks = {}
    for name, language, text in BLOCK.findall(section):
        blocks[language] = text
        if name:
            project.put(name, text)
    if "console" in blocks:
        words = shlex.split(blocks["console"])[2:]
        project.cli(*words)
        assert (project.root / words[-1]).read_text() == blocks["csv"]
        return
    if "python" in blocks:
        exec(blocks["python"], {})
        [path] = project.root.iterdir()
    else:
        path = project.put("file", blocks["text"].encode())
    layout = project.layout(f'<actor name="d" actor_type="data">{blocks["xml"]}</actor>')
    table = read_table(path, layout).table
    assert render_table(table, Layout(data=Data(format=Format()))).decode() == blocks["csv"]
