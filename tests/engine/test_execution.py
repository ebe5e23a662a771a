"""Commands and functions get the arguments, files and tables that their SADL promises."""

import json
import shutil
import subprocess

import pytest
from support import attributes, dataset, executed, model, needs, port, workflow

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
