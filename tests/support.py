"""What the tests share: functions that write XML, and a project in a temporary folder."""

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
PATIENCE_SECONDS = 60
"""How long a test waits for what must happen. Only a test that fails waits that long."""


def attributes(*fields):
    """Return an <attributes> element. A field is a name and any XML attributes: 'x unit="mm"'."""
    tags = ""
    for field in fields:
        name, _, rest = field.partition(" ")
        tags += f'<attribute name="{name}" {rest}/>'
    return f"<attributes>{tags}</attributes>"


def model(
    command, *, parameters=(), inputs="", output=("y",), seeded=True, execution="", limits=""
):
    """Return the SADL of a model that prints the fields `output` as CSV.

    `command` may also be file.py:function. The model's arguments are its parameters, and then its
    seed. `inputs` is the XML of further ports. `execution` holds further children of <execution>,
    and `limits` its XML attributes.
    """
    fields = list(parameters)
    if seeded:
        fields.append('seed datatype="integer" random_seed="true"')
    arguments = ""
    if fields:
        arguments = f'<input name="args" data_type="command_line">{attributes(*fields)}</input>'
    if ".py:" in command and " " not in command:
        program = f'<python function="{command}"/>'
    else:
        program = f"<command>{command}</command>"
    return f"""<actor name="m" actor_type="model"
        simulation_type="{"stochastic" if seeded else "deterministic"}">
      <execution {limits}>{program}{execution}</execution>
      <arguments>
        {arguments}{inputs}
        <output name="out" stream="stdout">{attributes(*output)}</output>
      </arguments>
    </actor>"""


def port(name, *fields):
    """Return an <input> that is read from <name>.csv. Its field is y, unless others are given."""
    fields = fields or ["y"]
    return f'<input name="{name}" filepath="{name}.csv">{attributes(*fields)}</input>'


def dataset(*fields, time="", form='type="csv"', location=""):
    """Return the SADL of a dataset. `time` and `form` are XML attributes of <time> and <format>."""
    where = f"<location>{location}</location>" if location else ""
    time_element = f"<time {time}/>" if time else ""
    return f"""<actor name="d" actor_type="data">
      <data>{where}<format {form}/></data>{time_element}{attributes(*fields)}
    </actor>"""


def series(field, tick=1, unit="day", more="", dated=False):
    """Return the SADL of a time series with the stamp t. `more` adds XML attributes to <time>."""
    stamp = 't datatype="datetime"' if dated else "t"
    return dataset(stamp, field, time=f'field="t" unit="{unit}" value="{tick}" {more}')


def kind(method, unit=None):
    """Return the field x with this measurement method and unit."""
    return f'x measurement_method="{method}"' + (f' unit="{unit}"' if unit else "")


def workflow(*actors, links=(), more="", response=True):
    """Return a workflow whose actors are each described in <name>.sadl.

    A link is written "a.out b.x". The response is the last actor's y, and `more` is further XML.
    """
    lines = [f'<actor name="{name}" sadl="{name}.sadl"/>' for name in actors]
    lines += ['<link from="{}" to="{}"/>'.format(*link.split()) for link in links]
    if response:
        lines.append(f'<response name="y" from="{actors[-1]}.out" field="y"/>')
    return "\n".join(['<workflow name="w">', *lines, more, "</workflow>"])


class Project:
    """A user's folder of models and workflows, which is also the working directory."""

    def __init__(self, root):
        self.root = root
        self.warned = ""
        """The warnings from the last call of `mapper` or `convert`."""

    def write(self, **files):
        """Write several files. The last _ of each keyword is the dot of the name, as in a_sadl."""
        for name, content in files.items():
            self.put(".".join(name.rsplit("_", 1)), content)

    def put(self, name, content):
        """Write bytes, or text with its indentation removed, and return the path."""
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = textwrap.dedent(content).encode()
        path.write_bytes(content)
        return path

    def edit(self, name, old, new):
        """Replace text that must be in the file."""
        text = (self.root / name).read_text()
        assert old in text
        (self.root / name).write_text(text.replace(old, new))

    def copy(self, example):
        """Copy a folder of tests/data into the project."""
        shutil.copytree(DATA / example, self.root, dirs_exist_ok=True)

    def shell_model(self, name, script, **options):
        """Write a shell script and its SADL. The options are those of `model`."""
        self.put(f"{name}.sh", script)
        self.put(f"{name}.sadl", model(f"sh EXEC_DIR/{name}.sh", **options))

    def single(self, script, more="", **options):
        """Write a workflow of one shell model, a."""
        self.shell_model("a", script, **options)
        self.put("workflow.xml", workflow("a", more=more))

    def chain(self, more=""):
        """Write a workflow in which a prints its seed, and b prints that times its gain."""
        self.shell_model("a", "echo y; echo $1")
        self.shell_model(
            "b",
            "echo y; echo $(( $(tail -n 1 x.csv) * $1 ))",
            parameters=['gain datatype="integer" default="1" experiment_default_values="1 2"'],
            inputs=port("x"),
        )
        self.put("workflow.xml", workflow("a", "b", links=["a.out b.x"], more=more))

    def run(self, file="workflow.xml", **options):
        """Run a workflow through the Python API, on one worker unless told otherwise."""
        return splashflow.run(self.root / file, **{"workers": 1, **options})

    def executed(self, file="workflow.xml", **options):
        """Run a workflow, and return how many executions each actor had."""
        return executed(self.run(file, **options))

    def cli(self, *words, status=0, stdin=None):
        """Run a command in this process, check its exit status, and return its stdout and stderr."""
        with as_a_fresh_process():
            outcome = CliRunner().invoke(
                main, list(map(str, words)), stdin, catch_exceptions=False, prog_name="splashflow"
            )
        if outcome.exit_code == INTERRUPTED:
            raise KeyboardInterrupt  # It was meant for pytest, and the command caught it.
        assert "Traceback" not in outcome.stderr
        assert outcome.exit_code == status, outcome.stderr
        return outcome

    def json(self, *words, status=0):
        """Run a command with --json, and return what it printed."""
        return json.loads(self.cli(*words, "--json", status=status).stdout)

    def start(self, *words):
        """Start a command in a process group of its own, and return the process."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*COMMAND, *map(str, words)], start_new_session=True, **pipes)

    def rows(self, name="results/w/results.csv"):
        """Return the rows of a CSV file as dictionaries."""
        with (self.root / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def results(self, out="results", experiment="w"):
        """Return the bytes of an experiment's results.csv."""
        return (self.root / out / experiment / "results.csv").read_bytes()

    def problems(self, file="workflow.xml"):
        """Return the errors from validating a file, as text."""
        return "\n".join(map(str, validate(self.root / file).errors))

    def warnings(self, file="workflow.xml"):
        """Return the warnings from validating a file, as text."""
        return "\n".join(map(str, validate(self.root / file).warnings))

    def layout(self, sadl, name="layout.sadl"):
        """Return the layout of the table that a dataset's SADL describes."""
        problems = Problems()
        layout = load_layout(self.put(name, sadl), problems)
        problems.raise_any()
        return layout

    def read(self, content, *fields, **options):
        """Read the content as a dataset with these fields, and return its columns as lists."""
        layout = self.layout(dataset(*fields, **options))
        raw = content.encode() if isinstance(content, str) else content
        return plain(read_table(self.put("data.txt", raw), layout).table)

    def mapper(self, source, target, rules="", policies=""):
        """Return the mapper of a link between two datasets, each given as SADL.

        `rules` holds the children of <link>, and `policies` its XML attributes.
        """
        problems = Problems()
        text = f'<workflow name="w"><link from="a" to="b" {policies}>{rules}</link></workflow>'
        [link] = read(self.put("link.xml", text), Workflow, problems).links
        ends = End("a", self.layout(source, "a.sadl")), End("b", self.layout(target, "b.sadl"))
        mapper = plan_pipeline({"a": ends[0]}, ends[1], link, problems)
        problems.raise_any()
        self.warned = "\n".join(map(str, problems.warnings))
        return mapper

    def convert(self, table, source, target, rules="", policies=""):
        """Pass a table through such a mapper, and return the columns as lists."""
        return plain(self.mapper(source, target, rules, policies)({"a": table}, Counter()))


@contextlib.contextmanager
def as_a_fresh_process():
    """Let a command run here, and then undo its signal handlers, thresholds and change of folder."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = {number: signal.getsignal(number) for number in numbers}
    thresholds = gc.get_threshold()
    try:
        with contextlib.chdir(Path.cwd()), pytest.MonkeyPatch.context() as patch:
            # The notebook test imports it, and a command would then think itself in a notebook.
            patch.delitem(sys.modules, "ipykernel", raising=False)
            yield
    finally:
        gc.set_threshold(*thresholds)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def plain(table):
    """Return a table with lists for columns, which compare with ==."""
    return {name: column.tolist() for name, column in table.items()}


def executed(result):
    """Return how many executions each actor had, from a result or its JSON."""
    data = result if isinstance(result, dict) else result.to_dict()
    return {name: counts["executed"] for name, counts in data["actors"].items()}


def refused(match):
    """Expect an InputError whose message matches the pattern."""
    return pytest.raises(splashflow.InputError, match=match)


def wait_for(condition, seconds=PATIENCE_SECONDS):
    """Wait until `condition()` is true, or fail."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "what the test waited for did not happen"
        time.sleep(0.02)


def is_alive(pid):
    """Return whether a process is running. A zombie is not."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def needs(available, what):
    """Skip the test if something is not available, or fail it in CI, which must have everything."""
    if not available:
        assert not os.environ.get("CI"), f"CI must have {what}"
        pytest.skip(f"needs {what}")
