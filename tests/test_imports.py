"""A plain run imports only what it needs. Each library here would lengthen every start.

If this fails, import the library, or the feature that needs it, inside the function that uses it.
"""

import json
import subprocess
import sys
from importlib import metadata

import pytest

NEEDED = {
    *("splashflow", "numpy", "lxml", "click", "cloudpickle", "typing-extensions"),
    *("pydantic", "pydantic-core", "annotated-types", "typing-inspection"),
}
FEATURES = (
    *("splashflow.studies.", "splashflow.studio", "splashflow.wizard", "splashflow.fmi"),
    *("splashflow.report.html", "splashflow.engine.dask", "splashflow.experiment.adaptive.rounds"),
    *("splashflow.plan.fmus", "splashflow.tables.inference", "splashflow.mapping.structure"),
)
SADL = """<actor name="a" actor_type="model">
  <execution><command>sh -c 'printf "y\\n$0\\n" > y.csv'</command></execution>
  <arguments>
    <input name="args" data_type="command_line">
      <attributes><attribute name="seed" datatype="integer" random_seed="true"/></attributes>
    </input>
    <output name="y" filepath="y.csv"><attributes><attribute name="y"/></attributes></output>
  </arguments>
</actor>"""
WORKFLOW = (
    '<workflow name="w"><actor name="a" sadl="a.sadl"/><response name="y" from="a.y"/></workflow>'
)
LIST_AT_EXIT = """import atexit, json, sys
before = set(sys.modules)
atexit.register(lambda: json.dump(list(set(sys.modules) - before), open("modules.json", "w")))
"""
COMMAND_LINE = (
    "from splashflow.cli import main; main(['run', 'workflow.xml', '-n', '3', '-j', '1'])"
)
FUNCTION = """import splashflow
def model(seed):
    import sys
    open("modules.json", "w").write(json.dumps(list(sys.modules)))
    return float(seed)
flow = splashflow.Workflow("w")
flow.response("y", flow.function(model))
splashflow.run(flow, replications=3, workers=1)
"""


def run(folder, script):
    (folder / "a.sadl").write_text(SADL)
    (folder / "workflow.xml").write_text(WORKFLOW)
    subprocess.run([sys.executable, "-c", LIST_AT_EXIT + script], cwd=folder, check=True)
    return json.loads((folder / "modules.json").read_text())


@pytest.fixture(scope="module")
def libraries_of():
    """A function from the names of modules to those of the distributions that they belong to."""
    owners = metadata.packages_distributions()

    def libraries(modules):
        names = {name for module in modules for name in owners.get(module.partition(".")[0], ())}
        return {name.lower().replace("_", "-") for name in names}

    return libraries


def features(modules):
    return [module for module in modules if module.startswith(FEATURES)]


def test_a_run_of_a_program(tmp_path, libraries_of):
    modules = run(tmp_path, COMMAND_LINE)
    assert {"numpy", "click"} <= libraries_of(modules) <= NEEDED
    assert not features(modules)


def test_a_run_of_a_function_and_its_worker(tmp_path, libraries_of):
    modules = run(tmp_path, FUNCTION)
    assert libraries_of(modules) <= NEEDED
    assert not features(modules)
    in_worker = json.loads(next(tmp_path.glob("results/w/runs/**/modules.json")).read_text())
    at_any_start = {"setuptools"}
    assert libraries_of(in_worker) - at_any_start <= NEEDED - {"lxml", "click"}
    assert not {"splashflow.plan.streams", "splashflow.plan.graph"} & set(in_worker)
