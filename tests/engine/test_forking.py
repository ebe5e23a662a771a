"""The command line forks its workers where it can, and they are as good as new interpreters."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")

SADL = """<actor name="probe" actor_type="model">
  <execution>{}</execution>
  <arguments>
    <output name="y" filepath="y.csv"><attributes><attribute name="y"/></attributes></output>
  </arguments>
</actor>"""
WORKFLOW = """<workflow name="w">
  <actor name="probe" sadl="probe.sadl"/><response name="y" from="probe.y"/>{}
</workflow>"""
PROBE = """import contextlib, json, os
worker = f"/proc/{os.getppid()}"
files = []
for name in os.listdir(f"{worker}/fd"):
    with contextlib.suppress(FileNotFoundError):
        files.append(os.readlink(f"{worker}/fd/{name}"))
seen = {
    "is_forked": "workflow.xml" in open(f"{worker}/cmdline").read(),
    "leads_session": os.getsid(os.getppid()) == os.getppid(),
    "held": [file for file in files if "ledger" in file or "inotify" in file or "/lock" == file[-5:]],
    "environment": {k: v for k, v in os.environ.items() if k != "SPLASHFLOW_WORKER"},
    "has_mark": "SPLASHFLOW_WORKER" in os.environ,
    "signals": [line for line in open("/proc/self/status") if line.startswith(("SigBlk", "SigIgn"))],
}
json.dump(seen, open("seen.json", "w"))
open("y.csv", "w").write("y\\n1\\n")
"""
COMMAND_LINE = ["-m", "splashflow", "run", "workflow.xml", "-n", "1", "--out", "out"]


def seen_by_a_model(folder, arguments, response=""):
    folder.mkdir()
    (folder / "probe.py").write_text(PROBE)
    (folder / "last.py").write_text("def last(table): return table['y'][-1]")
    (folder / "probe.sadl").write_text(SADL.format("<command>PYTHON EXEC_DIR/probe.py</command>"))
    (folder / "workflow.xml").write_text(WORKFLOW.format(response))
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    [file] = folder.glob("out/w/runs/**/seen.json")
    return json.loads(file.read_text())


def test_a_model_finds_the_same_under_a_forked_worker_as_under_a_new_one(tmp_path):
    script = "import splashflow; splashflow.run('workflow.xml', replications=1, out='out')"
    forked = seen_by_a_model(tmp_path / "command", COMMAND_LINE)
    new = seen_by_a_model(tmp_path / "python", ["-c", script])
    assert forked.pop("is_forked") and not new.pop("is_forked")
    assert forked == new
    assert forked["leads_session"] and forked["has_mark"] and not forked["held"]


def test_a_workflow_with_a_function_gets_new_interpreters(tmp_path):
    response = '<response name="z" from="probe.y" function="last.py:last"/>'
    assert not seen_by_a_model(tmp_path / "command", COMMAND_LINE, response)["is_forked"]


def test_a_worker_is_a_new_interpreter_if_the_system_refuses_a_copy(tmp_path):
    script = f"""import os
def refuse():
    raise OSError(12, "Cannot allocate memory")
os.fork = refuse
from splashflow.cli import main
main({COMMAND_LINE[2:]})"""
    assert not seen_by_a_model(tmp_path / "command", ["-c", script])["is_forked"]
