"""Embedding: splashflow.run and the builder."""

import ast
import random
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from support import executed, model, refused, workflow

import splashflow
from splashflow import Field, Workflow
from splashflow.options.studies import STUDIES

SCRIPT = """
import numpy as np
import splashflow

OFFSET = 1.0

def shifted(x):
    return x + OFFSET

def draw(seed, scale=1.0):
    "Draws."
    print("noise that the caller must not see")
    return shifted(np.random.default_rng(seed).normal(scale=scale))

flow = splashflow.Workflow("w")
flow.response("y", flow.function(draw))
result = splashflow.run(flow, replications=4, set={"scale": 0}, workers=2)
print(result.to_dict()["actors"]["draw"]["executed"], result.to_numpy().mean())
"""


def single(function, **options):
    flow = Workflow("w")
    flow.response("y", flow.function(function, "f", **options))
    return flow


@pytest.mark.slow
def test_a_script_with_no_main_guard_and_what_reruns_it(project):
    def printed():
        process = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
        return process.stdout + process.stderr

    project.put("script.py", SCRIPT)
    assert printed() == "4 1.0\n"
    project.edit("script.py", '"Draws."', '"Draws one number."\n    # and says so')
    assert printed() == "0 1.0\n"
    project.edit("script.py", "OFFSET = 1.0", "OFFSET = 2.0")
    assert printed() == "4 2.0\n"
    project.edit("script.py", "x + OFFSET", "x - OFFSET")
    assert printed() == "4 -2.0\n"


@pytest.mark.slow
def test_a_notebook(project):
    cells = [
        SCRIPT,
        SCRIPT,
        "OFFSET = 5.0\nsplashflow.run(flow, set={'scale': 0}).to_numpy()[0].item()",
        "display(flow, splashflow.run(flow, replications=2))",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=120, kernel_name="python3").execute()
    first, second, third, shown = (cell.outputs for cell in notebook.cells)
    assert ["".join(output.text for output in cell) for cell in (first, second)] == [
        "4 1.0\n",
        "0 1.0\n",
    ]
    assert third[0].data["text/plain"] == "5.0"
    diagram, estimates = (output.data["text/html"] for output in shown)
    assert "<svg" in diagram
    assert "<table" in estimates


def test_a_module_is_used_as_it_is_in_memory(project, monkeypatch):
    project.put(
        "own_model.py",
        "import functools\nK = 1\n@functools.cache\ndef k(): return K\ndef f(): return k()",
    )
    monkeypatch.syspath_prepend(project.root)
    import own_model

    assert splashflow.run(single(own_model.f, deterministic=True)).to_numpy().tolist() == [1]
    own_model.K = 2
    assert splashflow.run(single(own_model.f, deterministic=True)).to_numpy().tolist() == [2]


def test_functions_and_sadl_files_together(project):
    project.copy("gaussian")

    def tide(height=100.0):
        return {"depth": height}

    flow = Workflow("w")
    flow.function(tide, outputs={"sea": [Field("depth", "cm")]}, deterministic=True)
    flow.sadl("plant.sadl")
    flow.link("tide.sea", "plant.level", fields={"level": "depth"})
    flow.response("output", "plant", unit="mm")
    flow.vary("height", [100, 250])
    flow.vary("gain", np.array([1, 2]))
    result = splashflow.run(flow, replications=2, set={"noise": 0})
    assert result.to_numpy().tolist() == [1000] * 2 + [2000] * 2 + [2500] * 2 + [5000] * 2
    pd.testing.assert_frame_equal(result.to_pandas(), pd.read_csv("results/w/results.csv"))
    assert result.to_pandas(summary=True)["mean"].tolist() == [1000, 2000, 2500, 5000]


def test_series_between_functions_are_aligned(project):
    def hourly(rate=1.0):
        return pd.DataFrame({"hour": range(1, 49), "rain": rate})

    def wettest(days):
        return {"most": days["rain"].max(), "days": len(days["rain"])}

    rate = [Field("hour", tick="1 hour"), Field("rain", "mm/hour", measurement_method="average")]
    amount = [Field("day", tick="day"), Field("rain", "cm", measurement_method="total")]
    flow = Workflow("w")
    flow.function(hourly, outputs={"series": rate}, deterministic=True)
    flow.function(wettest, inputs={"days": amount}, deterministic=True)
    flow.link("hourly", "wettest.days")
    flow.response("most", "wettest", "most")
    flow.response("hours", "hourly", reduce=lambda table: len(table["hour"]))
    flow.condition({"rate": 2}, replications=2)
    result = splashflow.run(flow)
    assert result.to_numpy("most") == pytest.approx([4.8, 4.8])
    assert result.to_numpy("hours").tolist() == [48, 48]
    assert result.output("wettest")["days"].tolist() == [2]


def test_to_dict_is_the_json_and_nothing_is_printed(project, capfd):
    project.chain()
    data = project.run(replications=3, out="a").to_dict()
    assert capfd.readouterr() == ("", "")
    assert data | {"directory": "b/w"} == project.json("run", "workflow.xml", "-n", 3, "--out", "b")


def test_pythons_global_generators_are_seeded_for_a_function_with_no_seed(project):
    gauss = random.gauss
    flow = single(lambda: gauss(0, 1) + np.random.rand())
    serial, parallel = (splashflow.run(flow, out=str(n), workers=n).to_numpy() for n in (1, 2))
    assert serial.tolist() == parallel.tolist()
    assert len(set(serial)) == 30


def test_a_generator_made_outside_the_function_is_seeded_for_each_call(project):
    rng = np.random.default_rng(0)
    project.write(
        f_py="import random\nRNG = random.Random(1)\ndef f(seed): return RNG.random()",
        a_sadl=model("f.py:f"),
        workflow_xml=workflow("a"),
    )
    for flow in (single(lambda: rng.normal()), "workflow.xml"):
        serial, parallel = (splashflow.run(flow, out=str(n), workers=n).to_numpy() for n in (1, 2))
        assert serial.tolist() == parallel.tolist()
        assert len(set(serial)) == 30


def test_each_call_has_a_folder_of_its_own_which_is_kept(project):
    def f(seed, data=project.put("data.txt", "7")):  # noqa: B008
        with Path("log").open("a") as log:
            log.write(data.read_text())
        return int(Path("log").read_text())

    assert splashflow.run(single(f), replications=3, workers=1).to_numpy().tolist() == [7, 7, 7]
    assert (project.root / "results/w/condition-0001/f/0003/log").read_text() == "7"
    assert not (project.root / "log").exists()


def test_files_of_one_name_each_count(project):
    paths = [project.put(f"{folder}/data.txt", "1") for folder in "ab"]
    flow = single(lambda: sum(int(p.read_text()) for p in paths), depends=paths, deterministic=True)
    splashflow.run(flow)
    paths[0].write_text("100")
    assert splashflow.run(flow).to_numpy().tolist() == [101]


@pytest.mark.parametrize(
    "options", [{"confidence": "x"}, {"set": ["k=1"]}, {"replications": 10**20}]
)
def test_bad_arguments(project, options):
    with refused("cannot"):
        splashflow.run(single(lambda: 1), **options)


def test_a_fraction_for_an_integer_default_says_how_to_annotate(project):
    with refused("annotate it as k: float"):
        splashflow.run(single(lambda k=1: k), set={"k": 0.5})


def test_closures_and_arrays_count_in_a_functions_identity(project):
    weights = np.array([1.0, 2.0])
    flow = single(lambda: weights.sum(), deterministic=True)
    assert [executed(splashflow.run(flow))["f"] for _ in range(2)] == [1, 0]
    weights[0] = 5
    assert splashflow.run(flow).to_numpy().tolist() == [7]


def test_errors_point_at_the_callers_line(project):
    flow = single(lambda x: 1)
    flow.link("g", "f.x")
    with refused(rf'test_python.py:{sys._getframe().f_lineno - 1}: there is no actor "g"'):
        splashflow.run(flow)


def test_the_public_names_all_exist():
    assert all(getattr(splashflow, name) for name in splashflow.__all__)


def test_the_three_lists_of_public_names_agree():
    tree = ast.parse(Path(splashflow.__file__).read_text())
    [for_type_checkers] = [node.body for node in tree.body if isinstance(node, ast.If)]
    modules = {alias.name: line.module for line in for_type_checkers for alias in line.names}
    assert modules == {name: f"splashflow.{place}" for name, place in splashflow._MODULES.items()}
    assert set(modules) <= set(splashflow.__all__)
    assert {study.function for study in STUDIES.values()} <= set(modules)


def test_a_response_with_no_field_takes_a_frames_only_column_beside_its_index(project):
    def levels(seed):
        import pandas as pd

        return pd.DataFrame({"day": [1, 2], "depth": [30.0, 50.0]}).set_index("day")

    flow = Workflow("w")
    flow.function(levels)
    flow.response("peak", "levels", reduce="max")
    assert splashflow.run(flow, replications=1, workers=1).to_numpy().tolist() == [50]
    flow.response("late", "levels", where="day = 2")
    again = splashflow.run(flow, replications=1, workers=1)
    assert (again.to_numpy("late").tolist(), executed(again)) == ([50], {"levels": 0})
