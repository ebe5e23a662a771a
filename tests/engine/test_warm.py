"""A warm start gives a script all that a cold one does, or else the script starts cold."""

import gzip
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from support import executed, is_alive, model, port, wait_for, workflow

from splashflow.experiment import warm_advice

RUNS = 4
"""The first is cold and the second is checked, so the others are plain warm runs."""

# Only a fork has a library that it has yet to import. The result must not depend on that.
SHOWS_START = """
import sys
was_loaded = "colorsys" in sys.modules
import colorsys, json, os
"""
ENDING = """
open("start", "w").write("warm" if was_loaded else "cold")
print("y"); print(sys.argv[-1])
"""


def single(project, script, command="PYTHON EXEC_DIR/a.py", limits="", **options):
    project.put("a.py", script)
    project.put("a.sadl", model(command, limits=f'warm="true" {limits}', **options))
    project.put("workflow.xml", workflow("a"))


def left(result, name):
    """Return the text of a file that each run has left, in the order of the runs."""
    return [path.read_text() for path in sorted(result.directory.glob(f"runs/a/*/*/*/{name}"))]


def run(project, **options):
    return project.run(replications=RUNS, **options)


def notes(project):
    printed = project.cli("run", "workflow.xml", "-n", RUNS, "-j", 1)
    return " ".join((printed.stdout + printed.stderr).split())


def install(project, name, code):
    """Write a module that counts as an installed library, and return the <env> that finds it."""
    project.put(f"site-packages/{name}.py", code)
    return '<env name="PYTHONPATH" value="EXEC_DIR/site-packages"/>'


@pytest.mark.parametrize(
    "command",
    [
        "PYTHON EXEC_DIR/a.py one 'two words'",
        pytest.param("PYTHON -u -m a", marks=pytest.mark.slow),
        pytest.param('PYTHON -c "import a"', marks=pytest.mark.slow),
    ],
)
def test_a_warm_script_sees_what_a_cold_one_does(project, command):
    project.put("own.py", "import os; pid = os.getpid()")
    script = """
import atexit, signal, own
seen = {
    "argv": sys.argv, "path": sys.path, "name": __name__, "file": __file__,
    "names": sorted(vars(sys.modules["__main__"])), "folder": os.getcwd(),
    "env": {k: v for k, v in os.environ.items() if k != "SPLASHFLOW_WORKER"},
    "stdin": sys.stdin.read(), "flags": repr(sys.flags), "hash": hash("a"),
    "leads": os.getsid(0) == os.getpgid(0) == os.getpid(), "own": own.pid == os.getpid(),
    "signals": [str(signal.getsignal(number)) for number in (2, 13, 15)],
    "files": len(os.listdir("/proc/self/fd")),
}
unclosed = open("seen", "w")
unclosed.write(json.dumps(seen))
atexit.register(print, "handler", file=sys.stderr)
class Last:
    def __del__(self):
        print("finaliser", file=sys.stderr)
last = Last()
"""
    env = '<env name="PYTHONPATH" value="EXEC_DIR"/><env name="SEED" value="@seed"/>'
    script += 'os.environ["SEED"]'
    single(project, SHOWS_START + script + ENDING, f"{command} @seed", execution=env)
    warm = run(project)
    assert left(warm, "start") == ["cold", "warm", "warm", "warm"]
    assert left(warm, "model.stderr") == ["handler\nfinaliser\n"] * RUNS
    seen, results = list(map(json.loads, left(warm, "seen"))), project.results()
    assert seen[-1]["leads"]
    assert seen[-1]["own"]
    shutil.rmtree("results")
    project.edit("a.sadl", 'warm="true"', "")
    cold = run(project)
    assert left(cold, "start") == ["cold"] * RUNS
    assert seen == list(map(json.loads, left(cold, "seen")))
    assert project.results() == results


@pytest.mark.slow
def test_it_reads_its_standard_input(project):
    project.shell_model("b", "echo y; echo $1")
    piped = port("x").replace('filepath="x.csv"', 'stream="stdin"')
    script = SHOWS_START + "sys.argv.append(sys.stdin.read().split()[-1])" + ENDING
    single(project, script, inputs=piped)
    more = '<response name="x" from="b.out" field="y"/>'
    project.put("workflow.xml", workflow("b", "a", links=["b.out a.x"], more=more))
    result = run(project)
    assert left(result, "start")[-1] == "warm"
    assert result.to_numpy("y").tolist() == result.to_numpy("x").tolist()


@pytest.mark.parametrize(
    "holder",
    [
        "kept = Last()",
        pytest.param("Last.__del__ = lambda _: None; kept = Last()", marks=pytest.mark.slow),
        pytest.param("json.kept = Last()", marks=pytest.mark.slow),
        pytest.param("kept = Last(); json.kept = lambda: kept", marks=pytest.mark.slow),
    ],
)
def test_all_that_it_leaves_to_the_end_is_done(project, holder):
    """A thread, a file of Python's, one of the C library's, and an object that a library may hold."""
    script = """
import ctypes, threading, time
libc = ctypes.CDLL(None)
libc.fopen.restype = ctypes.c_void_p
libc.fputs(b"C", ctypes.c_void_p(libc.fopen(b"c", b"w")))
class Last:
    def __init__(self):
        self.file = open("python", "w")
        self.file.write("Python")
threading.Thread(target=lambda: (time.sleep(0.02), open("thread", "w").write("late"))).start()
"""
    single(project, SHOWS_START + script + holder + ENDING + "sys.exit()")
    result = run(project)
    for name, text in {"start": "warm", "c": "C", "python": "Python", "thread": "late"}.items():
        assert left(result, name)[1:] == [text] * 3


@pytest.mark.slow
def test_a_compressed_file_that_is_left_open_is_completed(project):
    script = "import gzip\ndef f(): pass\nout = gzip.open('log.gz', 'wt')\nout.write('whole')"
    single(project, SHOWS_START + script + ENDING)
    result = run(project)
    assert left(result, "start")[-1] == "warm"
    files = result.directory.glob("runs/**/log.gz")
    assert [gzip.decompress(file.read_bytes()) for file in files] == [b"whole"] * RUNS


def test_the_flag_reruns_nothing(project):
    single(project, SHOWS_START + ENDING)
    run(project)
    for old, new in [('warm="true"', 'warm="false"'), ('warm="false"', "")]:
        project.edit("a.sadl", old, new)
        assert executed(run(project)) == {"a": 0}


@pytest.mark.slow
def test_an_edit_of_a_module_of_the_project_is_seen(project):
    project.put("own.py", "y = 1")
    single(project, SHOWS_START + "import own; sys.argv.append(own.y)" + ENDING)
    assert run(project).to_numpy().tolist() == [1] * RUNS
    project.put("own.py", "y = 22")
    assert run(project).to_numpy().tolist() == [22] * RUNS


def test_unseeded_generators_differ_between_runs(project):
    draws = """
import random, uuid, numpy as np
drawn = [random.random(), np.random.rand(), np.random.default_rng().random(), uuid.uuid4().hex]
json.dump(drawn, open("drawn", "w"))
"""
    single(project, SHOWS_START + draws + ENDING)
    result = run(project)
    assert left(result, "start")[1:] == ["warm"] * 3
    assert len({value for text in left(result, "drawn") for value in json.loads(text)}) == 4 * RUNS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "reason", "printed"),
    [
        ("sys.exit(3)", "exit status 3", ""),
        ("sys.exit('no rain')", "exit status 1", "no rain"),
        ("1 / 0", "exit status 1", 'Traceback (most recent call last):\n  File "PATH", line'),
        ("os.kill(os.getpid(), 9)", "killed by SIGKILL", ""),
    ],
)
def test_it_fails_as_a_cold_script_does(project, ending, reason, printed):
    count = f"len(os.listdir('..')) == {RUNS}"
    single(project, f"{SHOWS_START}{ENDING}if {count}: {ending}")
    result = run(project)
    assert (result.failed, left(result, "start")[-1]) == (1, "warm")
    [failure] = project.rows("results/w/failures.csv")
    assert reason in failure["reason"]
    assert "".join(left(result, "model.stderr")).startswith(
        printed.replace("PATH", str(project.root / "a.py"))
    )


STUCK = f"""
if len(os.listdir("..")) == {RUNS}:
    import subprocess, time
    child = subprocess.Popen(["sleep", "600"])
    open("pids.part", "w").write(f"{{os.getpid()}} {{os.getppid()}} {{child.pid}}")
    os.rename("pids.part", "pids")
    time.sleep(600)
"""


@pytest.mark.slow
def test_a_time_out_ends_the_script_and_its_children(project):
    single(project, SHOWS_START + ENDING + STUCK, limits='timeout="5"')
    result = run(project)
    assert left(result, "start")[-1] == "warm"
    assert "timed out after 5 s" in project.rows("results/w/failures.csv")[0]["reason"]
    assert not any(map(is_alive, left(result, "pids")[0].split()))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_a_stopped_run(project, number):
    single(project, SHOWS_START + ENDING + STUCK)
    process = project.start("run", "workflow.xml", "-n", RUNS, "-j", 1)
    try:
        wait_for(lambda: any(Path("results").glob("**/pids")))
    finally:
        os.kill(process.pid, number)
        process.communicate()
    pids = next(Path("results").glob("**/pids")).read_text().split()
    wait_for(lambda: not any(map(is_alive, pids)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "reason"),
    [
        (
            "import threading, time\n"
            "threading.Thread(target=time.sleep, args=[9], daemon=True).start()",
            "its libraries start threads",
        ),
        ("import random; generator = random.Random()", "keeps a random generator"),
        ("import own", "its libraries import own, which is not an installed module"),
        ("import sys; seed = sys.argv[1]; int(seed)", "importing lib ahead of the script raised"),
        ("import os; seed = os.environ['SEED']", "SEED differs between runs"),
    ],
)
def test_a_library_that_runs_cannot_share_makes_it_start_cold(project, library, reason):
    project.put("own.py", "")
    env = install(project, "lib", library) + '<env name="SEED" value="@seed"/>'
    script = f"{SHOWS_START}import lib\nos.environ['SEED']{ENDING}"
    single(project, script, "PYTHON EXEC_DIR/a.py @seed", execution=env)
    assert reason in notes(project)
    assert left(run(project), "start")[-1] == "cold"
    assert len({row["y"] for row in project.rows()}) == RUNS


@pytest.mark.slow
def test_the_usual_libraries_start_warm(project):
    single(project, SHOWS_START + "import pandas\nfrom scipy import stats" + ENDING)
    assert left(run(project), "start")[-1] == "warm"


def test_a_warm_run_that_differs_is_thrown_away(project):
    single(project, SHOWS_START + "sys.argv.append(int(was_loaded))" + ENDING)
    assert 'a warm run and a cold one with the same inputs differed in "out"' in notes(project)
    result = run(project)
    assert result.to_numpy().tolist() == [0] * RUNS
    assert left(result, "start") == ["cold"] * RUNS


@pytest.mark.slow
def test_a_library_that_is_imported_after_a_setting_sees_the_setting(project):
    env = install(project, "lib", "import os; mode = os.environ.get('MODE')")
    script = "os.environ['MODE'] = sys.argv[-1]\nimport lib\nsys.argv.append(lib.mode)"
    single(project, SHOWS_START + script + ENDING, execution=env)
    result = run(project)
    assert left(result, "start")[-1] == "warm"
    assert len(set(result.to_numpy())) == RUNS


def test_a_flag_that_can_do_nothing_gets_a_warning(project):
    project.single("echo y; echo 1", limits='warm="true"')
    assert "only a command that begins with PYTHON can start warm" in project.warnings()


@pytest.mark.slow
@pytest.mark.parametrize(("limits", "is_suggested"), [("", True), ('warm="false"', False)])
def test_run_suggests_it(project, monkeypatch, limits, is_suggested):
    monkeypatch.setattr(warm_advice, "_LEAST_RUNS", RUNS)
    monkeypatch.setattr(warm_advice, "_LEAST_SECONDS", 0)
    monkeypatch.setattr("splashflow.engine.warm.saving.seconds_saved", lambda *_, limit: limit)
    single(project, SHOWS_START + ENDING)
    project.edit("a.sadl", 'warm="true"', limits)
    assert ('give its <execution> warm="true"' in notes(project)) == is_suggested


def test_the_saving_includes_the_imports(project):
    from splashflow.engine.warm.saving import seconds_saved

    install(project, "lib", "import time; time.sleep(0.2)")
    words = [sys.executable, str(project.put("a.py", "import lib\nopen('ran', 'w')"))]
    assert seconds_saved(words, {"PYTHONPATH": str(project.root / "site-packages")}, 1, 60) > 0.2
    assert not Path("ran").exists()


@pytest.mark.parametrize(("value", "is_warm"), [("1", True), ("random.random()", False)])
def test_wrap_sets_it_if_the_check_passes(project, value, is_warm):
    project.put("a.py", f"import random\nprint('y')\nprint({value})")
    project.cli("wrap", "--", sys.executable, "a.py")
    assert ('warm="true"' in Path("a.sadl").read_text()) == is_warm
