"""Each command on the page of benchmarks runs to its end, at a size that measures nothing."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import REPOSITORY, needs

NAMED = re.findall(r"`python (benchmarks/\w+\.py)", (REPOSITORY / "docs/benchmarks.md").read_text())


def test_the_page_names_every_benchmark():
    scripts = {p for p in REPOSITORY.glob("benchmarks/*.py") if "__main__" in p.read_text()}
    assert scripts == {REPOSITORY / name for name in NAMED}


@pytest.mark.benchmark
@pytest.mark.parametrize("script", NAMED)
def test_it_runs(script):
    needs(shutil.which("cc"), "a C compiler")
    small = os.environ | {"BENCHMARKS_SMALL": "1"}
    process = subprocess.run(
        [sys.executable, script], cwd=REPOSITORY, env=small, capture_output=True
    )
    assert process.returncode == 0, process.stderr.decode()
    assert re.search(rb"\d", process.stdout)
