"""The examples give their known answers."""

import importlib.util
import math
import re
import statistics
import subprocess
import sys

import pytest
from support import REPOSITORY, executed, needs

import splashflow


@pytest.mark.slow
def test_gaussian_has_its_known_mean_and_variance(project):
    project.copy("gaussian")
    data = project.json("run", "workflow.xml", "-n", 200)
    values = [float(row["output"]) for row in project.rows("results/gaussian/results.csv")]
    estimate = data["conditions"][0]["responses"]["output"]
    assert data["directory"] == "results/gaussian"
    assert estimate["mean"] == pytest.approx(10, abs=4 * math.sqrt(10 / 200))
    assert statistics.variance(values) == pytest.approx(10, rel=4 * math.sqrt(2 / 199))
    assert estimate["se"] == pytest.approx(statistics.stdev(values) / math.sqrt(200))


@pytest.mark.slow
def test_gaussian_conditions_share_their_source(project):
    project.copy("gaussian")
    data = project.json("run", "gains.eml")
    assert executed(data) == {"source": 40, "plant": 60}
    assert [c["factors"] for c in data["conditions"]] == [{"gain": 1}, {"gain": 3}]
    means = [c["responses"]["output"]["mean"] for c in data["conditions"]]
    assert means == [pytest.approx(10, abs=2), pytest.approx(30, abs=3.8)]


@pytest.mark.slow
def test_gaussian_with_a_fraction(project):
    project.copy("gaussian")
    data = project.json("run", "workflow.xml", "-n", 100, "--fraction", "source=0.07")
    assert executed(data) == {"source": 7, "plant": 100}
    assert data["conditions"][0]["fractions"] == {"source": 0.07, "plant": 1.0}


@pytest.mark.parametrize("example", ["levels", "amounts"])
def test_map(project, example):
    project.copy(example)
    project.cli("map", "source.sadl", "target.sadl", "-i", "source.csv", "-o", "out.csv")
    converted, expected = (
        [{name: float(cell) for name, cell in row.items()} for row in project.rows(file)]
        for file in ("out.csv", "expected.csv")
    )
    assert converted == [pytest.approx(row, abs=1e-9) for row in expected]


@pytest.fixture
def pond(project):
    needs(importlib.util.find_spec("swmm"), "swmm-toolkit")
    project.cli("init", ".", "--example", "pond")
    return project


@pytest.mark.slow
def test_swmm_receives_all_the_rain(pond):
    planned = pond.run(dry_run=True).to_dict()["actors"]
    assert (planned["rain"]["to_run"], planned["pond"]["to_run"]) == (10, 40)
    assert pond.executed(replications=3, workers=2) == {"rain": 3, "pond": 12}
    rows = pond.rows("results/pond/results.csv")
    assert len(rows) == 12
    for row in rows:
        assert float(row["precipitation"]) == pytest.approx(float(row["rainfall"]), abs=0.05)


def test_swmm_floods_as_it_does_when_run_directly(pond):
    pond.edit("actors/rain.sadl", 'random_seed="true"', 'random_seed="true" min="1" max="1"')
    flooding = pond.run(replications=1, set={"area": 5000}).to_numpy("flooding")
    assert flooding / 1233.49 == pytest.approx([0.402], abs=0.0005)


def test_swmm_gets_the_draws_of_the_risk_question(pond):
    result = pond.run("risk.eml", replications=2, set={"area": 2500}, workers=2)
    assert result.to_dict()["conditions"][0]["responses"]["risk"]["estimate"] == 1
    for number, row in enumerate(pond.rows("results/risk/results.csv"), 1):
        site = (pond.root / f"results/risk/condition-0001/pond/000{number}/pond.inp").read_text()
        assert f"S1 G1 POND 20 {row['impervious']} " in site
        assert f"S1 {row['roughness']} " in site
        assert f"SIDE 0 {row['discharge']} " in site


@pytest.mark.slow
def test_the_sizing_question_gives_swmm_and_the_builder_one_area(pond):
    asked = {"minimize": True, "constraints": "risk <= 0.1", "runs": 8, "replications": 2}
    study = splashflow.optimize("sizing.xml", "cost", workers=2, **asked)
    assert executed(study.result)["rain"] == 1 + 2
    best = study.to_dict()["optimum"]
    area = best["factors"]["area"]
    assert best["estimate"] == pytest.approx(15_000 + 5.4 * area + 100 * area**0.5)
    [site, _] = pond.root.glob("results/sizing-optimize/condition-0009/pond/*/pond.inp")
    [storage] = re.findall(r"FUNCTIONAL 0 0 (\S+)", site.read_text())
    assert float(storage) == pytest.approx(area)


def test_health_agrees_with_its_programs_run_by_hand(project):
    project.cli("init", ".")
    result = project.run(replications=2, workers=2)
    assert executed(result) == {"rates": 2, "to_yearly": 2, "payer": 12}
    assert result.to_dict()["conditions"][5]["factors"] == {
        "population": "rural.csv",
        "payment_mix": 0.9,
    }

    folder = "results/health/condition-0006"
    quarters = project.rows(f"{folder}/rates/0001/model.stdout")
    years = project.rows(f"{folder}/payer/0001/rates.csv")
    assert len(years) == 30
    by_hand = statistics.mean(float(row["healthcare"]) for row in quarters[4:8]) / 100
    assert float(years[1]["medical_inflation"]) == pytest.approx(by_hand)
    [outcome] = project.rows(f"{folder}/payer/0001/outcome.csv")
    assert float(outcome["profit"]) == result.to_numpy(condition=6)[0]


def test_the_example_models_know_nothing_of_the_engine():
    programs = list((REPOSITORY / "actors").glob("*/*.py"))
    assert programs
    knowing = [path.name for path in programs if re.search("splashflow", path.read_text(), re.I)]
    assert knowing == ["market.py"], "only the vectorised model may borrow our random numbers"
    usage = subprocess.run(
        [sys.executable, REPOSITORY / "actors/health/payer.py", "-h"], capture_output=True
    )
    assert b"-r R" in usage.stdout


def test_the_examples_are_valid_where_they_lie(project):
    # The epidemic's policy reads a posterior, which only its calibration makes.
    workflows = set(REPOSITORY.glob("workflows/*/*")) - {
        REPOSITORY / "workflows/epidemic/policy.eml"
    }
    project.cli("validate", *sorted(workflows), *REPOSITORY.glob("actors/*/*.sadl"))


def test_init_overwrites_nothing(project):
    project.put("demo/workflow.xml", "mine")
    assert "exists and differs" in project.cli("init", "demo", status=2).stderr
    assert [path.name for path in (project.root / "demo").iterdir()] == ["workflow.xml"]
    assert 'did you mean "pond"' in project.cli("init", "x", "--example", "pnd", status=2).stderr


@pytest.mark.slow
def test_the_basin_agrees_with_its_models_run_by_hand(project):
    project.cli("init", ".", "--example", "basin")
    project.edit("actors/catchment.py", "HILLSLOPES = 400", "HILLSLOPES = 4")
    result = project.run(replications=2, fractions={"weather": 0.5})
    assert executed(result) == {"weather": 1, "years": 4}
    river, order, levels = result.output("weather", 2), 5e6, []
    for year in range(2001, 2011):
        days = zip(river["day"].astype(str), river["flow"], strict=True)
        rows = "".join(f"{day},{flow}\n" for day, flow in days if day.startswith(str(year)))
        project.write(inflow_csv=f"day,flow\n{rows}", order_csv=f"order\n{order}\n")
        printed = subprocess.check_output([sys.executable, "actors/reservoir.py", "15e6"])
        (project.root / "saved.bin").replace("restart.bin")
        levels.append(float(printed.split()[1].split(b",")[0]))
        order = 13e6 * min(levels[-1] / 16, 1)
    assert result.output("reservoir.year", 2)["level"] == pytest.approx(levels, abs=0.002)
    assert min(levels) < 16  # The farm did have to answer to the level.
