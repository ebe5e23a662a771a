"""What is checked as data passes, and what real simulators need."""

import io

import pandas as pd
import pytest
from support import attributes, dataset, model, port, refused, workflow

import splashflow

ORDERED = "<constraint>low &lt;= high</constraint>"


def failure(project, **options):
    with pytest.raises(splashflow.RunError) as caught:
        project.run(replications=1, **options)
    return str(caught.value)


def test_constraints_on_outputs_inputs_and_parameters(project):
    parameters = ['low default="1"', 'high default="2"']
    project.single(
        "echo low,high,y; echo 1,2,3; echo $2,$1,3",
        parameters=parameters,
        output=["low", "high", "y"],
    )
    project.edit("workflow.xml", 'field="y"', 'field="y" reduce="sum"')
    project.edit("a.sadl", "</attributes></output>", f"{ORDERED}</attributes></output>")
    assert 'row 2 breaks the constraint "low <= high": low = 2.0, high = 1.0' in failure(project)
    project.edit("a.sadl", "</attributes></input>", f"</attributes>{ORDERED}</input>")
    with refused("this breaks the constraint"):
        project.run(set={"low": 3})
    assert project.run(set={"low": 2}, replications=1).to_numpy().tolist() == [6]

    project.chain()
    project.edit(
        "b.sadl",
        '"y" /></attributes></input>',
        '"y"/></attributes><constraint>y &lt; 0</constraint></input>',
    )
    assert 'breaks the constraint "y < 0"' in failure(project)
    project.edit("b.sadl", "y &lt; 0", "z &lt; 0")
    assert "b.sadl:" in project.problems()


def test_a_data_actors_constraint_holds_in_every_condition(project):
    project.shell_model("a", "echo y; echo $1", parameters=["low"], seeded=False)
    fields = attributes('low default="1"', 'high default="2"')
    project.write(
        p_sadl=f'<actor name="p" actor_type="data" data_type="parameters">{fields}{ORDERED}</actor>',
        workflow_xml=workflow("p", "a", links=["p a.args"]),
    )
    assert project.problems() == ""
    with refused("in p:"):
        project.run(set={"low": 3})


def test_waiting_for_an_output_that_comes_late(project):
    """The model's child writes it in two parts, once the model has ended and `gate` exists."""
    project.single(f"""
        (
            until [ -e "{project.root}/gate" ] && ! kill -0 $$ 2> /dev/null; do sleep 0.05; done
            sleep 0.2; echo y > late.csv; sleep 0.1; echo 4 >> late.csv
        ) &
        """)
    project.edit("a.sadl", 'stream="stdout"', 'filepath="late.csv"')
    assert "did not write late.csv" in failure(project)
    project.put("gate", "")
    project.edit("a.sadl", "<execution ", '<execution wait="60s"')
    assert project.run(replications=1).to_numpy().tolist() == [4]


def test_the_error_text_is_found_in_a_report_file(project):
    project.single("(echo 'Continuity Error 0.1'; echo 'ERROR 317: no rain file'; seq 99) > x.rpt")
    message = failure(project)
    assert "x.rpt:2: ERROR 317: no rain file" in message
    assert "Continuity" not in message


def test_a_model_that_floods_its_log_is_stopped(project):
    project.single("yes >&2", limits='timeout="120"')
    assert "printed more than the limit of 256 MiB" in failure(project)
    [log] = project.root.glob("results/w/runs/a/*/*/0001/model.stderr")
    assert log.stat().st_size <= 2**20


def test_folders_as_ports_and_as_factors(project):
    for name, value in (("dry", 1), ("wet", 5)):
        project.put(f"{name}/deep/value", str(value))
    project.shell_model(
        "a",
        'mkdir maps; cp "$1/deep/value" maps/copy; echo y; echo 0',
        parameters=['climate datatype="file" experiment_default_values="dry wet"'],
        inputs='<output name="maps" filepath="maps"/>',
        seeded=False,
    )
    project.shell_model(
        "b", "echo y; cat in/copy", inputs='<input name="m" filepath="in"/>', seeded=False
    )
    design = '<eml><design type="full-factorial" factors="climate"/></eml>'
    project.put("workflow.xml", workflow("a", "b", links=["a.maps b.m"], more=design))
    assert project.run().to_numpy().tolist() == [1, 5]
    project.put("wet/deep/value", "6")
    assert project.executed() == {"a": 1, "b": 1}


def test_a_stored_dataset_reaches_the_model_in_its_ports_format(project):
    content = io.BytesIO()
    pd.DataFrame({"Y ": [1.5, 2]}).to_excel(content)
    wanted = port("x").replace("<attributes>", '<data><format type="json"/></data><attributes>')
    project.write(
        d_xlsx=content.getvalue(),
        d_sadl=dataset("y", form='type="xlsx"', location="d.xlsx"),
        a_py="import json; print('y', sum(row['y'] for row in json.load(open('x.csv'))), sep='\\n')",
        a_sadl=model("PYTHON EXEC_DIR/a.py", inputs=wanted, seeded=False),
        workflow_xml=workflow("d", "a", links=["d a.x"]),
    )
    assert project.run().to_numpy().tolist() == [3.5]
