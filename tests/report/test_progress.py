"""The progress that a run shows."""

import contextlib
import json
import os
import pty
import subprocess

from support import COMMAND


def test_a_terminal_gets_a_progress_bar_with_the_time_left(project):
    project.single("sleep 0.2; echo y; echo $1")
    terminal, other_end = pty.openpty()
    words = [*COMMAND, "run", "workflow.xml", "-n", "8", "-j", "1", "--json"]
    env = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=other_end, env=env) as process:
        os.close(other_end)
        shown = b""
        with contextlib.suppress(OSError):
            while more := os.read(terminal, 4096):
                shown += more
        assert json.load(process.stdout)["experiment"] == "w"
    assert b"/8 runs, 0:00:0" in shown
