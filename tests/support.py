"""Small projects for the tests, written into a temporary folder."""

import contextlib
import csv
import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from collections import Counter
from pathlib import Path

import pytest
from click.testing import CliRunner

import splashflow
from splashflow.cli import main
from splashflow.errors import Problems
from splashflow.mapping.mapper import End
from splashflow.mapping.pipeline import plan_pipeline
from splashflow.plan.validation import validate
from splashflow.spec.actors import load_layout
from splashflow.spec.reader import read
from splashflow.spec.workflow import Workflow
from splashflow.tables.files import read_table

REPOSITORY = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"
COMMAND = [sys.executable, "-m", "splashflow"]
INTERRUPTED = 128 + signal.SIGINT

SEED = '<attribute name="seed" datatype="integer" random_seed="true"/>'


def attributes(*fields):
    """Each is a name, then any XML attributes: 'depth unit="mm"'."""
    parts = (field.partition(" ") for field in fields)
    tags = "".join(f'<attribute name="{name}" {rest}/>' for name, _, rest in parts)
    return f"<attributes>{tags}</attributes>"


def model(
    command, *, parameters=(), inputs="", output=("y",), seeded=True, execution="", limits=""
):
    """A model that prints its output as CSV. `command` may also be file.py:function."""
    fields = [*parameters, *['seed datatype="integer" random_seed="true"'] * seeded]
    is_function = ".py:" in command and " " not in command
    how = f'<python function="{command}"/>' if is_function else f"<command>{command}</command>"
    own = f'<input name="args" data_type="command_line">{attributes(*fields)}</input>'
    return f"""<actor name="m" actor_type="model"
        simulation_type="{"stochastic" if seeded else "deterministic"}">
      <execution {limits}>{how}{execution}</execution>
      <arguments>
        {own if fields else ""}{inputs}
        <output name="out" stream="stdout">{attributes(*output)}</output>
      </arguments>
    </actor>"""


def port(name, *fields):
    return f'<input name="{name}" filepath="{name}.csv">{attributes(*fields or ["y"])}</input>'


def dataset(*fields, time="", form='type="csv"', location=""):
    where = f"<location>{location}</location>" if location else ""
    return f"""<actor name="d" actor_type="data">
      <data>{where}<format {form}/></data>{f"<time {time}/>" if time else ""}{attributes(*fields)}
    </actor>"""


def series(field, tick=1, unit="day", more="", dated=False):
    stamp = 't datatype="datetime"' if dated else "t"
    return dataset(stamp, field, time=f'field="t" unit="{unit}" value="{tick}" {more}')


def kind(method, unit=None):
    return f'x measurement_method="{method}"' + (f' unit="{unit}"' if unit else "")


def workflow(*actors, links=(), more="", response=True):
    """Each actor is described in <name>.sadl. The response is the last one's y."""
    lines = [f'<actor name="{name}" sadl="{name}.sadl"/>' for name in actors]
    lines += ['<link from="{}" to="{}"/>'.format(*link.split()) for link in links]
    lines += [f'<response name="y" from="{actors[-1]}.out" field="y"/>'] * response
    return "\n".join(['<workflow name="w">', *lines, more, "</workflow>"])


class Project:
    """A folder that is also the working directory."""

    def __init__(self, root):
        self.root = root

    def write(self, **files):
        """The last _ of each name is its dot."""
        for name, content in files.items():
            self.put(".".join(name.rsplit("_", 1)), content)

    def put(self, name, content):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(textwrap.dedent(content).encode() if isinstance(content, str) else content)
        return path

    def edit(self, name, old, new):
        text = (self.root / name).read_text()
        assert old in text
        (self.root / name).write_text(text.replace(old, new))

    def copy(self, example):
        shutil.copytree(DATA / example, self.root, dirs_exist_ok=True)

    def shell_model(self, name, script, **options):
        self.put(f"{name}.sh", script)
        self.put(f"{name}.sadl", model(f"sh EXEC_DIR/{name}.sh", **options))

    def single(self, script, more="", **options):
        self.shell_model("a", script, **options)
        self.put("workflow.xml", workflow("a", more=more))

    def chain(self, more=""):
        """a prints its seed. b prints that times its gain."""
        self.shell_model("a", "echo y; echo $1")
        self.shell_model(
            "b",
            "echo y; echo $(( $(tail -n 1 x.csv) * $1 ))",
            parameters=['gain datatype="integer" default="1" experiment_default_values="1 2"'],
            inputs=port("x"),
        )
        self.put("workflow.xml", workflow("a", "b", links=["a.out b.x"], more=more))

    def run(self, file="workflow.xml", **options):
        return splashflow.run(self.root / file, **{"workers": 1, **options})

    def executed(self, file="workflow.xml", **options):
        return executed(self.run(file, **options))

    def cli(self, *words, status=0, stdin=None):
        """Run a command in this process, check its exit status, and return its stdout and stderr."""
        with process_settings_restored():
            outcome = CliRunner().invoke(
                main, list(map(str, words)), stdin, catch_exceptions=False, prog_name="splashflow"
            )
        if outcome.exit_code == INTERRUPTED:
            raise KeyboardInterrupt  # It was meant for pytest, and the command caught it.
        assert "Traceback" not in outcome.stderr
        assert outcome.exit_code == status, outcome.stderr
        return outcome

    def cli_process(self, *words, status=0):
        """Like `cli`, in a fresh interpreter. It is slower, so use it where that is the point."""
        process = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True)
        assert "Traceback" not in process.stderr
        assert process.returncode == status, process.stderr
        return process

    def json(self, *words, status=0):
        return json.loads(self.cli(*words, "--json", status=status).stdout)

    def start(self, *words):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*COMMAND, *map(str, words)], start_new_session=True, **pipes)

    def rows(self, name="results/w/results.csv"):
        with (self.root / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def results(self, out="results", experiment="w"):
        return (self.root / out / experiment / "results.csv").read_bytes()

    def problems(self, file="workflow.xml"):
        return "\n".join(map(str, validate(self.root / file).errors))

    def warnings(self, file="workflow.xml"):
        return "\n".join(map(str, validate(self.root / file).warnings))

    def layout(self, sadl, name="layout.sadl"):
        problems = Problems()
        layout = load_layout(self.put(name, sadl), problems)
        problems.raise_any()
        return layout

    def read(self, content, *fields, **options):
        layout = self.layout(dataset(*fields, **options))
        raw = content.encode() if isinstance(content, str) else content
        return plain(read_table(self.put("data.txt", raw), layout).table)

    def mapper(self, source, target, rules="", policies=""):
        problems = Problems()
        link = f'<workflow name="w"><link from="a" to="b" {policies}>{rules}</link></workflow>'
        [link] = read(self.put("link.xml", link), Workflow, problems).links
        ends = End("a", self.layout(source, "a.sadl")), End("b", self.layout(target, "b.sadl"))
        mapper = plan_pipeline({"a": ends[0]}, ends[1], link, problems)
        problems.raise_any()
        self.warned = "\n".join(map(str, problems.warnings))
        return mapper

    def convert(self, table, source, target, rules="", policies=""):
        return plain(self.mapper(source, target, rules, policies)({"a": table}, Counter()))


@contextlib.contextmanager
def process_settings_restored():
    """Undo what a command does to its process: signal handlers, garbage collection and folder."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = {number: signal.getsignal(number) for number in numbers}
    thresholds = gc.get_threshold()
    try:
        with contextlib.chdir(Path.cwd()):
            yield
    finally:
        gc.set_threshold(*thresholds)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def plain(table):
    return {name: column.tolist() for name, column in table.items()}


def executed(result):
    data = result if isinstance(result, dict) else result.to_dict()
    return {name: counts["executed"] for name, counts in data["actors"].items()}


def refused(match):
    return pytest.raises(splashflow.InputError, match=match)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "what the test waited for did not happen"
        time.sleep(0.02)


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def needs(available, what):
    """Skip on a user's machine, and fail in CI."""
    if not available:
        assert not os.environ.get("CI"), f"CI must have {what}"
        pytest.skip(f"needs {what}")
