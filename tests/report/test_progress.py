"""The progress that a run shows."""

import json
import os
import pty
import select
import subprocess

from fixed_costs import fix_costs
from support import COMMAND, wait_for


def test_a_terminal_gets_a_progress_bar_with_the_time_left(project, monkeypatch):
    """One run has cost 2 s. The other eight wait until the bar has been seen."""
    fix_costs(monkeypatch, a=2)
    project.single(f'while [ -e "{project.root}/hold" ]; do sleep 0.02; done; echo y; echo $1')
    project.run(replications=1)
    hold = project.put("hold", "")
    terminal, other_end = pty.openpty()
    shown = bytearray()

    def read_terminal():
        while select.select([terminal], [], [], 0)[0]:
            shown.extend(os.read(terminal, 4096))
        return shown

    def has_ended():
        read_terminal()  # A terminal that nobody reads would block the run.
        return process.poll() is not None

    words = [*COMMAND, "run", "workflow.xml", "-n", "9", "-j", "1", "--json"]
    env = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=other_end, env=env) as process:
        try:
            wait_for(lambda: b"0/8 runs, 0:00:16 left" in read_terminal())
        finally:
            hold.unlink()
            wait_for(has_ended)
        assert json.load(process.stdout)["experiment"] == "w"
    os.close(terminal)
    os.close(other_end)
