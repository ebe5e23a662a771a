"""Failures that version 1 stored can still be repeated, whatever has been renamed since.

The archive holds a workflow, and the saved calls of its run with version 1 and the seed 7. They are
pickled in protocol 0, which is text, with /PROJECT for their folder and SYS_PATH for `sys.path`.
"""

import shutil
import subprocess
import sys

import pytest
from support import DATA


def repeat(project, node):
    shutil.unpack_archive(DATA / "failures-version-1.zip", project.root)
    [saved] = project.root.glob(f"results/w/runs/{node}/*/*/*/call.pickle")
    # In protocol 0, V starts a string, and a appends it to the list.
    search_path = "\naV".join(sys.path).encode("raw_unicode_escape")
    folder = str(project.root).encode("raw_unicode_escape")
    content = saved.read_bytes().replace(b"/PROJECT", folder).replace(b"SYS_PATH", search_path)
    saved.write_bytes(content)
    command = [sys.executable, "-m", "splashflow.engine.repeat", saved.parent]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("node", "reason"),
    [
        ("fails", "ValueError: gain 2.0 with seed 1824863098"),
        ("select", '"(x > 0)" cannot decide rows with missing values'),
        ("response-total", "ValueError: the rows sum to 18.0"),
        ("response-mean", '"x > 1" cannot decide rows with missing values'),
    ],
    ids=["function", "mapper with an input step", "response function", "built-in response"],
)
def test_a_stored_failure_fails_again_for_the_same_reason(project, node, reason):
    repeated = repeat(project, node)
    assert repeated.returncode == 1
    assert reason in repeated.stderr
