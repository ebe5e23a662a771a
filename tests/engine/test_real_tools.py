"""Real tools, wrapped with SADL alone, agree with running them directly."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import DATA, REPOSITORY, needs, workflow

import splashflow


def directly(*words):
    needs(shutil.which(words[0]), words[0])
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


def test_glpsol_which_exits_0_on_an_infeasible_problem(project):
    project.copy("glpk")
    costs = []
    for demand in ("30", "60", "90"):
        project.put("own.dat", Path("mill.dat").read_text().replace("@demand", demand))
        directly("glpsol", "--model", "mill.mod", "--data", "own.dat", "--output", "own.txt")
        costs.append(float(re.search(r"cost = (\S+)", Path("own.txt").read_text())[1]))
    assert costs == [90, 220, 0]

    design = '<eml><design type="full-factorial" factors="demand"/></eml>'
    project.put("workflow.xml", workflow("mill", more=design))
    errors = project.cli("run", "workflow.xml", status=1).stderr
    assert [row["y"] for row in project.rows()] == ["90.0", "220.0", ""]
    assert re.search("NO (PRIMAL )?FEASIBLE SOLUTION", errors)


def test_an_r_script_with_row_names_and_decimal_commas(project):
    project.copy("r")
    directly("Rscript", "--vanilla", "growth.R", "7", "0.1")
    last = float(Path("growth.csv").read_text().split(";")[-1].replace(",", "."))
    project.edit("growth.sadl", 'random_seed="true"', 'random_seed="true" min="7" max="7"')
    project.put("workflow.xml", workflow("growth").replace('field="y"', 'reduce="last"'))
    assert project.run(replications=1, set={"rate": 0.1}).to_numpy().tolist() == [last]


def test_fortran_with_a_namelist_and_touching_fields_on_several_pages(project):
    project.copy("fortran")
    directly("gfortran", "-o", "decay", "decay.f90")
    project.put("DECAY.IN", "&setup amount = 1000, rate = 0.25, steps = 7 /\n")
    directly("./decay")
    assert "1001-250.0000.7500D+03" in Path("DECAY.OUT").read_text()
    lines = [line for line in Path("DECAY.OUT").read_text().splitlines() if line[0] == "1"]

    project.put(
        "workflow.xml", workflow("decay").replace('field="y"', 'field="amount" reduce="last"')
    )
    table = project.run().output("decay.out")
    assert table["step"].tolist() == list(range(1001, 1008))
    assert table["amount"].tolist() == [float(line[12:].replace("D", "e")) for line in lines]
    assert table["amount"] == pytest.approx([1000 * 0.75**i for i in range(1, 8)], rel=5e-4)
    with pytest.raises(splashflow.RunError, match="too wide for its field"):
        project.run(set={"amount": 1e6})


@pytest.mark.parametrize("name", ["glpk/mill.sadl", "r/growth.sadl", "fortran/decay.sadl"])
def test_the_manuals_recipes_are_these(name):
    assert (DATA / name).read_text() in (REPOSITORY / "docs/wrapping.md").read_text()
