"""At the stated limits, and on Windows, a command answers or refuses at once."""

import json
import resource
import subprocess
import sys

from support import COMMAND, PATIENCE_SECONDS

from splashflow.plan.conditions import MOST_REPLICATIONS


def test_a_dry_run_of_the_most_replications_needs_no_memory_for_each(project):
    def limit_memory():
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))

    project.single("echo y; echo $1")
    project.run(replications=2)
    words = ["run", "workflow.xml", "-n", str(MOST_REPLICATIONS), "--dry-run", "--json"]
    printed = subprocess.check_output([*COMMAND, *words], preexec_fn=limit_memory)
    assert json.loads(printed)["actors"]["a"]["to_run"] == MOST_REPLICATIONS - 2


def test_thirty_factors_at_resolution_five(project):
    names = [f"p{n}" for n in range(30)]
    project.single("", parameters=[f'{name} default="1" min="1" max="2"' for name in names])
    factors = [word for name in names for word in ("--factor", name)]
    design = project.json("design", "workflow.xml", "--resolution", "V", *factors)
    assert design["resolution"] >= 5
    assert len(design["aliases"]) == 30 + 30 * 29 // 2
    assert not any(design["aliases"].values())


def test_windows_is_told_of_wsl_before_anything_that_it_lacks_is_used():
    code = """
import signal, sys
sys.modules["fcntl"] = sys.modules["resource"] = None
del signal.SIGHUP
import splashflow.cli
sys.platform = "win32"
try:
    splashflow.run
except splashflow.InputError as error:
    print(error)
splashflow.cli.main(["run", "workflow.xml"])
"""
    process = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=PATIENCE_SECONDS
    )
    assert process.returncode == 2
    assert "it needs WSL" in process.stderr
    assert process.stdout == process.stderr
