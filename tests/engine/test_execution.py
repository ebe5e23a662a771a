"""Models get what they were promised, and their results land where they should."""

import contextlib
import json
import os
import pty
import shutil
import subprocess
import sys

import pytest
from support import COMMAND, attributes, dataset, executed, model, needs, port, workflow

from splashflow.engine.pool import usable_cores

DESIGN = '<eml><design type="full-factorial" factors="gain" replications="3"/></eml>'
ECHO = """
    import json, os, sys
    json.dump([sys.argv[1:], os.environ.get("MODE")], open("seen.json", "w"))
    print("y\\n1")
"""


def seen(project):
    return json.loads((project.root / "results/w/condition-0001/a/0001/seen.json").read_text())


def test_the_command_line_is_written_word_by_word(project):
    parameters = [
        'text datatype="string" default="two words; $(rm) EXEC_DIR @x"',
        'rate label="--rate" default="0.1"',
        'count datatype="integer" label="--count=" default="3"',
        'bare datatype="boolean" default="yes"',
    ]
    project.write(
        echo_py=ECHO,
        a_sadl=model(
            "PYTHON EXEC_DIR/echo.py --text=@text 'a b' -DPYTHON=1 PYTHONPATH a@@b",
            parameters=parameters,
            seeded=False,
            execution='<env name="MODE" value="fast"/>',
        ),
        workflow_xml=workflow("a"),
    )
    project.run()
    words = ["--text=two words; $(rm) EXEC_DIR @x", "a b", "-DPYTHON=1", "PYTHONPATH", "a@b"]
    assert seen(project) == [[*words, "--rate", "0.1", "--count=3", "true"], "fast"]


def test_a_compiled_model_on_stdin_and_stdout(project):
    needs(shutil.which("cc"), "a C compiler")
    source = """#include <stdio.h>
        int main(void) { double x; scanf("%lf", &x); printf("y\\n%.17g\\n", 2 * x); return 0; }"""
    subprocess.run(["cc", "-o", "double", project.put("double.c", source)], check=True)
    stdin = f"""<input name="x" stream="stdin">
        <data><format type="rows" line="@y"/></data>{attributes("y")}</input>"""
    project.chain()
    project.put("b.sadl", model("./double", inputs=stdin, seeded=False))
    result = project.run(replications=3)
    assert result.to_numpy().tolist() == [2 * result.output("a.out", n)["y"][0] for n in (1, 2, 3)]


def test_several_commands_run_in_order_in_one_folder(project):
    project.put(
        "a.sadl",
        model(
            "sh -c 'echo y > f; echo chatter'</command><command>sh -c 'cat f; echo 4'", seeded=False
        ),
    )
    project.put("workflow.xml", workflow("a"))
    assert project.run().to_numpy().tolist() == [4]


@pytest.mark.parametrize(
    ("stored", "staged"),
    [
        ("y,z\n1.50,2\n", "y,z\n1.50,2\n"),
        ("z;y\n2;1,5\n", "y,z\n1.5,2.0\n"),
        ("extra,y,z\n0,1.5,2\n", "y,z\n1.5,2.0\n"),
    ],
)
def test_bytes_pass_unchanged_only_in_the_declared_form(project, stored, staged):
    project.shell_model("a", "echo y; echo 1", inputs=port("x", "y", "z"), seeded=False)
    project.write(
        d_csv=stored,
        d_sadl=dataset("y", "z", location="d.csv"),
        workflow_xml=workflow("d", "a", links=["d a.x"]),
    )
    project.run()
    assert (project.root / "results/w/condition-0001/a/0001/x.csv").read_text() == staged


def test_a_data_command_runs_once(project):
    project.chain(DESIGN)
    command = r"<command>printf 'y\n21\n'</command>"
    project.put("a.sadl", dataset("y").replace("<data>", f"<data>{command}"))
    project.edit("workflow.xml", "a.out", "a")
    result = project.run()
    assert executed(result) == {"a": 1, "b": 6}
    assert result.to_numpy().tolist() == [21] * 3 + [42] * 3


def test_a_shared_parameter_is_converted_for_each_model(project):
    project.shell_model("a", "echo y; echo $1", parameters=['size unit="cm"'], seeded=False)
    project.write(
        p_sadl=f"""<actor name="p" actor_type="data" data_type="parameters">
            {attributes('size unit="m" default="2"')}</actor>""",
        workflow_xml=workflow("p", "a", links=["p a.args"]),
    )
    assert project.run(set={"p.size": 3}).to_numpy().tolist() == [300]


def test_an_upstream_row_can_give_parameters(project):
    project.chain()
    project.shell_model("b", "echo y; echo $1", parameters=["y"])
    project.edit("workflow.xml", "b.x", "b.args")
    result = project.run(replications=2)
    assert result.to_numpy()[1] == result.output("a.out", 2)["y"][0]


def test_an_actor_that_feeds_nothing_still_runs_and_keeps_its_files(project):
    project.chain('<actor name="plot" sadl="plot.sadl"/><link from="b.out" to="plot.x"/>')
    project.write(
        plot_sadl="""<actor name="plot" actor_type="model" simulation_type="deterministic">
          <execution><command>cp x.csv plot.png</command></execution>
          <arguments>
            <input name="x" filepath="x.csv"/><output name="p" filepath="plot.png"/>
          </arguments>
        </actor>"""
    )
    assert project.executed(replications=2)["plot"] == 2
    assert (
        (project.root / "results/w/condition-0001/plot/0002/plot.png").read_text().startswith("y\n")
    )


def test_functions_get_tables_and_parameters_and_keep_their_own_helpers(project):
    for name, factor in (("a", 2), ("b", 10)):
        project.put(f"{name}/helpers.py", f"FACTOR = {factor}")
    project.put(
        "a/m.py", "import helpers\ndef f(k): return {'out': {'y': [k * helpers.FACTOR, 1]}}"
    )
    project.put(
        "b/m.py", "def f(x):\n import helpers\n return {'out': x['y'].sum() * helpers.FACTOR}"
    )
    project.write(
        a_sadl=model("a/m.py:f", parameters=['k default="3"'], seeded=False),
        b_sadl=model("b/m.py:f", inputs=port("x"), seeded=False),
        workflow_xml=workflow("a", "b", links=["a.out b.x"]),
    )
    assert project.run().to_numpy().tolist() == [70]


def test_a_function_in_a_package(project):
    project.put("pack/__init__.py", "")
    project.put("pack/rate.py", "RATE = 2")
    project.put("pack/sim.py", "from .rate import RATE\ndef f(): return RATE")
    project.put("a.sadl", model("x.py:f", seeded=False).replace("x.py", "pack.sim"))
    project.put("workflow.xml", workflow("a"))
    assert project.run().to_numpy().tolist() == [2]
    project.edit("pack/rate.py", "2", "3")
    assert project.run().to_numpy().tolist() == [3]


MEET = 'touch "$PLACE/{me}"; until [ -e "$PLACE/{other}" ]; do sleep 0.01; done; echo y; echo 1'


def test_independent_branches_run_side_by_side(project):
    """Each waits for the other, so one after the other would time out."""
    options = {"limits": 'timeout="30"', "execution": '<env name="PLACE" value="EXEC_DIR"/>'}
    project.shell_model("a", MEET.format(me="one", other="two"), **options)
    project.shell_model("b", MEET.format(me="two", other="one"), **options)
    project.put("workflow.xml", workflow("a", "b"))
    assert project.run(replications=1, workers=2).failed == 0


def test_workers_are_long_lived_and_all_cores_are_used_by_default(project):
    project.single("sleep 0.05; echo y; echo $PPID")
    count = 8 * usable_cores()
    workers = set(project.run(replications=count, workers=None).to_numpy())
    assert len(workers) == usable_cores()
    assert os.getpid() not in workers


def test_the_result_folder(project):
    project.chain(DESIGN)
    said = project.cli("run", "workflow.xml", "--confidence", "0.9").stdout
    assert "90% interval" in said
    assert "Executed: a 3, b 6" in said
    rows = project.rows()
    assert list(rows[0]) == ["condition", "replication", "cluster", "status", "gain", "y"]
    assert [list(row.values())[:5] for row in rows[2:4]] == [
        ["1", "3", "3", "ok", "1"],
        ["2", "1", "1", "ok", "2"],
    ]
    summary = project.rows("results/w/summary.csv")
    assert float(summary[1]["mean"]) == pytest.approx(sum(float(r["y"]) for r in rows[3:]) / 3)
    assert float(summary[1]["low"]) < float(summary[1]["mean"]) < float(summary[1]["high"])

    folder = project.root / "results/w"
    assert project.rows("results/w/condition-0002/parameters.csv")[0]["value"] == "2"
    assert (folder / "condition-0001/a").resolve() == (folder / "condition-0002/a").resolve()
    place = project.rows("results/w/condition-0002/executions.csv")[2]["b"]
    assert float((folder / place / "model.stdout").read_text().split()[1]) == float(rows[5]["y"])
    assert sorted(path.name for path in (folder / place).iterdir()) == ["model.stdout", "x.csv"]


def test_the_saved_experiment_repeats_the_run(project):
    project.copy("figures")
    project.run("soils.eml", seed=5, replications=3, set={"seedRate": 0.5}, out="first")
    project.run("first/soils/experiment.eml", out="second")
    assert project.results("second", "experiment") == project.results("first", "soils")


def test_dry_run_says_what_would_run_and_why_and_writes_nothing(project):
    project.chain()
    assert project.json("run", "workflow.xml", "--dry-run")["actors"]["a"]["to_run"] == 30
    assert not (project.root / "results").exists()
    project.run(replications=4)
    before = project.results()
    project.edit("b.sh", "echo y", "echo  y")
    said = project.cli("run", "workflow.xml", "-n", 5, "--set", "gain=2", "--dry-run").stdout
    a, b = (line.split(maxsplit=4) for line in said.splitlines() if line[:2] in ("a ", "b "))
    assert a == ["a", "5", "4", "1", "not run yet"]
    assert b == ["b", "5", "0", "5", "parameter gain of args changed; file b.sh changed"]
    assert project.results() == before


def test_status_needs_only_the_folder(project, tmp_path):
    project.chain(DESIGN)
    ran = project.run().to_dict()
    moved = shutil.move(project.root / "results/w", tmp_path / "elsewhere")
    (project.root / "workflow.xml").unlink()
    status = project.json("status", moved)
    assert (status["state"], status["conditions"]) == ("finished", ran["conditions"])
    assert "not an experiment's folder" in project.cli("status", ".", status=2).stderr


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


def test_a_plain_run_loads_no_heavy_library(project):
    project.chain()
    script = "import splashflow, sys; splashflow.run('workflow.xml'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy.stats", "matplotlib", "duckdb", "pint", "pandas"} & set(loaded)
