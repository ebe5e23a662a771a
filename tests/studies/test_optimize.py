"""The optimize study, on models whose best setting is known."""

import math
import os
import signal
import statistics

import pytest
from support import executed, model, port, refused, wait_for, workflow

import splashflow

FOLDER = "results/w-optimize"
RESPONSES = """
    <response name="load" from="m.out" field="load"/>
    <response name="risk" from="m.out" field="load" statistic="probability" above="5"/>
    <response name="worst" from="m.out" field="load" statistic="quantile" level="0.75"/>
    <response name="profit" expression="-y"/>
"""
PARAMETERS = [
    'x default="1"',
    'n datatype="integer" default="2"',
    'kind datatype="string" default="a"',
    'rate default="10" scale="log"',
]
X = {"x": [0, 10]}
normal = statistics.NormalDist()


def true_cost(x=1, n=2, kind="a", rate=10):
    return (x - 3) ** 2 + (n - 4) ** 2 + {"a": 2, "b": 0, "c": 1}[kind] + math.log10(rate / 10) ** 2


@pytest.fixture
def plant(project):
    """The mean of y is `true_cost`, and load is normal with a mean of 8 - x and an sd of 1."""
    project.write(
        m_py="""
            import math
            import random

            def f(x, n, kind, rate, seed):
                rng = random.Random(seed)
                cost = (x - 3) ** 2 + (n - 4) ** 2 + {"a": 2, "b": 0, "c": 1}[kind]
                cost += math.log10(rate / 10) ** 2
                return {"y": cost + rng.gauss(0, 1 + x / 10), "load": rng.gauss(8 - x, 1)}
        """,
        m_sadl=model("m.py:f", parameters=PARAMETERS, output=("y", "load")),
        workflow_xml=workflow("m", more=RESPONSES),
    )
    return project


def optimize(response="y", factors=X, **options):
    options = {"minimize": True, "workers": 1, "runs": 48} | options
    return splashflow.optimize("workflow.xml", response, factors=factors, **options)


def deterministic(project, body, parameters=('a default="-1"', 'b default="1"')):
    names = ", ".join(parameter.split()[0] for parameter in parameters)
    project.write(
        m_py=f"def f({names}):\n    {body}\n",
        m_sadl=model("m.py:f", parameters=parameters, output=("y", "g"), seeded=False),
        workflow_xml=workflow("m", more='<response name="g" from="m.out" field="g"/>'),
    )


@pytest.mark.slow
def test_every_kind_of_factor_is_optimised_and_measured_on_fresh_seeds(plant):
    factors = ["x=0,10", "n=1,8", "kind=a,b,c", "rate=0.01,1000"]
    flags = [word for factor in factors for word in ("--factor", factor)]
    data = plant.json("optimise", "workflow.xml", "--minimize", *flags, "--runs", 300, "-j", 1)
    best, present = data["optimum"], data["present"]
    assert (best["factors"]["n"], best["factors"]["kind"]) == (4, "b")
    assert true_cost(**best["factors"]) < 0.3
    assert present["factors"] == {"x": 1, "n": 2, "kind": "a", "rate": 10}
    assert data["search"]["runs"] <= 300
    assert data["conclusion"].startswith("The best setting found is x = ")
    assert not any("Run more" in note for note in data["notes"])
    assert data["plots"] == [f"{FOLDER}/progress.png", f"{FOLDER}/profiles.png"]

    values = {}
    for row in plant.rows(f"{FOLDER}/results.csv"):
        values.setdefault(int(row["condition"]), []).append(float(row["y"]))
    result = splashflow.status(FOLDER)
    seeds = {no: set(next(iter(result.seeds(no).values()))) for no in values}
    fresh = seeds.pop(best["condition"])
    assert len(fresh) == 30
    assert fresh == seeds.pop(present["condition"])
    assert fresh.isdisjoint(set().union(*seeds.values()))
    ours, theirs = values[best["condition"]], values[present["condition"]]
    assert best["estimate"] == pytest.approx(statistics.mean(ours))
    paired = splashflow.cluster_interval(
        [b - a for a, b in zip(ours, theirs, strict=True)], interval="skew"
    )
    assert list(best["gain"].values()) == pytest.approx([paired.mean, paired.low, paired.high])
    assert not (plant.root / FOLDER / "history").exists()


@pytest.mark.slow
def test_a_limit_on_a_probability_is_kept_with_a_margin(plant):
    study = optimize("profit", minimize=False, constraints="risk <= 10%", runs=1500)
    best = study.to_dict()["optimum"]
    [risk] = best["constraints"]
    assert 0.03 < 1 - normal.cdf(best["factors"]["x"] - 3) < 0.1
    assert (risk["constraint"], risk["limit"]) == ("risk <= 0.1", 0.1)
    assert risk["verdict"] == ("met" if risk["high"] <= 0.1 else "undecided")
    assert "The present setting breaks risk <= 0.1." in study.conclusion


@pytest.mark.slow
def test_a_lower_limit_and_a_quantile(plant):
    above = optimize(constraints=["load >= 6"], runs=400).to_dict()["optimum"]
    assert 1.5 < above["factors"]["x"] < 2.05
    below = optimize(constraints=["worst <= 4"], runs=1500).to_dict()["optimum"]
    assert below["factors"]["x"] == pytest.approx(4 + normal.inv_cdf(0.75), abs=0.35)


@pytest.mark.slow
def test_an_impossible_constraint_is_called_not_met(plant):
    study = optimize(constraints="load <= -10")
    assert study.conclusion.startswith("No setting was found that meets the constraints.")
    best = study.to_dict()["optimum"]
    assert best["constraints"][0]["verdict"] == "not met"
    assert best["factors"]["x"] > 9.5


@pytest.mark.slow
def test_two_objectives_give_a_front_and_may_point_different_ways(plant):
    element = '<eml>{}<study type="optimize" {} minimize="true" runs="200"/></eml></workflow>'
    factor = '<experiment-factors><factor name="x"><value>0</value><value>10</value></factor></experiment-factors>'
    plant.edit("workflow.xml", "</workflow>", element.format(factor, 'response="y load"'))
    data = plant.json("study", "workflow.xml", "-j", 1)
    xs = [point["factors"]["x"] for point in data["front"]]
    assert len(xs) == 12
    assert xs == sorted(xs)
    assert 2.5 < xs[0] < 4.5 and xs[-1] > 9
    for x, point in zip(xs, data["front"], strict=True):
        assert point["estimate"]["load"] == pytest.approx(8 - x, abs=0.8)
        assert point["low"]["y"] < point["estimate"]["y"] < point["high"]["y"]
    assert f"{FOLDER}/front.png" in data["plots"]
    plant.cli("report", FOLDER)
    assert "trade y against load" in (plant.root / FOLDER / "report.html").read_text()
    mixed = optimize(maximize="load", runs=200).to_dict()["front"]
    assert all(point["factors"]["x"] < 3.5 for point in mixed)


@pytest.mark.slow
def test_a_larger_budget_continues_and_any_workers_give_the_same_answer(plant):
    assert executed(optimize(runs=48).result) == {"m": 48 + 60}
    assert executed(optimize(runs=48).result) == {"m": 0}
    longer = optimize(runs=96).to_dict()
    assert 0 < longer["actors"]["m"]["executed"] <= 48 + 60
    for out, options in {"two": {"workers": 2}, "dask": {"backend": "dask"}}.items():
        assert optimize(runs=96, out=out, **options).to_dict()["optimum"] == longer["optimum"]


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_answer(plant):
    pause = f"""
    with open({str(plant.root / "calls")!r}, "a") as calls:
        calls.write("x")
        while calls.tell() == 45:
            __import__("time").sleep(0.05)
    rng ="""
    plant.edit("m.py", "\n    rng =", pause)
    words = ("optimize", "workflow.xml", "--minimize", "--factor", "x=0,10", "--runs", 96, "-j", 1)
    process = plant.start(*words)
    try:
        calls = plant.root / "calls"
        wait_for(lambda: len(list(plant.root.glob(f"{FOLDER}/.splashflow/rounds/*.json"))) >= 6)
        wait_for(lambda: calls.stat().st_size >= 44)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    calls.write_text("x" * 100)
    resumed = plant.json(*words)
    assert resumed["actors"]["m"]["executed"] <= 96 + 60 - 40
    assert resumed["optimum"] == plant.json(*words, "--out", "whole")["optimum"]


@pytest.mark.slow
def test_failed_runs_are_avoided_and_located(plant):
    plant.edit("m.py", "    rng =", "    assert x > 4\n    rng =")
    words = ("optimize", "workflow.xml", "--minimize", "--factor", "x=0,10", "--runs", 120)
    data = plant.json(*words, "-j", 1, status=1)
    assert 4 < data["optimum"]["factors"]["x"] < 4.2
    [note] = [note for note in data["notes"] if "They all had x from" in note]
    assert float(note.split(" to ")[1].split(",")[0]) <= 4
    assert any("present setting, as all of its runs failed" in note for note in data["notes"])
    plant.edit("m.py", "x > 4", "x > 40")
    assert "failed" in plant.cli(*words, "-j", 1, status=1).stderr


@pytest.mark.slow
def test_runs_that_fail_by_chance_do_not_move_the_answer(plant):
    plant.edit(
        "m.py", "    rng =", "    assert random.Random(f'{seed} {x}').random() > 0.1\n    rng ="
    )
    study = optimize(runs=200)
    assert study.to_dict()["optimum"]["factors"]["x"] == pytest.approx(3, abs=0.3)
    assert "replications behind these values failed" in study.conclusion


@pytest.mark.slow
def test_a_rare_costly_event_is_not_taken_for_an_outlier(plant):
    # The mean is x + 40 exp(-x / 2), which is 40 at 0, and least at 6 with 8.
    cost = "cost = x + 400 * (rng.random() < 0.1 * math.exp(-x / 2))"
    plant.edit("m.py", "cost += math.log10(rate / 10) ** 2", cost)
    x = optimize(runs=2000).to_dict()["optimum"]["factors"]["x"]
    assert x + 40 * math.exp(-x / 2) < 14


@pytest.mark.slow
def test_the_answer_stays_on_the_right_side_of_a_penalty(plant):
    plant.edit("m.py", "cost += math.log10(rate / 10) ** 2", "cost += 1e30 * (x > 2)")
    assert 1.7 < optimize(runs=200).to_dict()["optimum"]["factors"]["x"] <= 2


@pytest.mark.slow
def test_a_whole_number_may_use_all_of_a_limit_that_has_no_noise(plant):
    plant.edit("m.py", "rng.gauss(8 - x, 1)", "2.5 * n")
    best = optimize(factors=X | {"n": [1, 8]}, constraints="load <= 7.5", runs=200).to_dict()[
        "optimum"
    ]
    assert (best["factors"]["n"], best["constraints"][0]["verdict"]) == (3, "met")


@pytest.mark.slow
def test_a_deterministic_front_lies_between_the_two_optima(project):
    deterministic(project, 'return {"y": a * a + b * b, "g": (a - 1) ** 2 + b * b}')
    front = optimize(["y", "g"], {"a": [-2, 2], "b": [-2, 2]}, runs=120).to_dict()["front"]
    assert len(front) == 12
    for point in front:
        assert math.sqrt(point["estimate"]["y"]) + math.sqrt(point["estimate"]["g"]) < 1.15


@pytest.fixture
def chain(project):
    project.write(
        a_py="import random\ndef f(seed):\n    return {'y': random.Random(seed).gauss(0, 0.1)}",
        a_sadl=model("a.py:f"),
        b_py="""
            import random

            def f(up, x, seed):
                return {"y": (x - 3) ** 2 + up["y"][0] + random.Random(seed).gauss(0, 1)}
        """,
        b_sadl=model("b.py:f", parameters=['x default="1"'], inputs=port("up")),
        workflow_xml=workflow("a", "b", links=["a.out b.up"]),
    )
    return project


@pytest.mark.slow
def test_an_upstream_actor_runs_once_for_a_batch_and_is_cached(chain):
    assert executed(optimize(runs=48).result) == {"a": 48 // 8 + 30, "b": 48 + 60}
    cached = optimize(runs=48, fractions={"a": "1/5"}, replications=100, out="cached").result
    assert executed(cached) == {"a": 48 // 8 + 20, "b": 48 + 200}


@pytest.mark.slow
def test_a_front_of_an_exact_cost_and_a_probability(chain):
    chain.write(
        c_py="def f(x):\n    return {'y': 2 * x}",
        c_sadl=model("c.py:f", parameters=['x default="1"'], seeded=False),
    )
    more = """<actor name="c" sadl="c.sadl"/><response name="cost" from="c.out" field="y"/>
        <response name="risk" from="b.out" field="y" statistic="probability" above="1"/>"""
    chain.edit("workflow.xml", "</workflow>", f"{more}</workflow>")
    data = optimize(["cost", "risk"], {"b.x": [0, 3], "c.x": [1, 2]}).to_dict()
    assert data["present"]["gain"] is None
    for point in data["front"]:
        assert point["gain"]["low"]["cost"] == pytest.approx(2 - 2 * point["factors"]["c.x"])
        assert point["low"]["risk"] < point["high"]["risk"]


@pytest.mark.slow
def test_planned_caching_is_kept_when_the_study_runs_again(chain):
    chain.edit("a.py", "    return", "    __import__('time').sleep(0.02)\n    return")
    first, again = (optimize(caching="auto").to_dict() for _ in range(2))
    assert again["optimum"] == first["optimum"]
    assert executed(again) == {"a": 0, "b": 0}
    assert not (chain.root / FOLDER / "history").exists()


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_it_optimises_over_the_rows_of_a_table(project, sampling):
    deterministic(project, 'return {"y": (a - b) ** 2, "g": 0}')
    project.put("posterior.csv", "b\n1\n2\n6\n")
    uncertain = {"b": "rows(posterior.csv)"}
    study = optimize(factors={"a": [0, 10]}, uncertain=uncertain, sampling=sampling, runs=1500)
    best = study.to_dict()["optimum"]
    assert best["factors"]["a"] == pytest.approx(3, abs=0.6)
    assert best["estimate"] == pytest.approx(14 / 3, abs=1.3)


def test_a_deterministic_model_is_solved_exactly_and_inside_its_limit(project):
    deterministic(
        project, 'return {"y": 100 * (b - a * a) ** 2 + (1 - a) ** 2, "g": a * a + b * b}'
    )
    study = optimize(factors={"a": [-2, 2], "b": [-2, 2]}, constraints="g <= 1", runs=150)
    best = study.to_dict()["optimum"]
    # Rosenbrock's function on the unit disc is a textbook problem.
    assert best["factors"] == pytest.approx({"a": 0.7864, "b": 0.6177}, abs=1e-4)
    assert best["low"] == best["estimate"] == best["high"] == pytest.approx(0.04567, abs=1e-5)
    assert best["constraints"][0]["verdict"] == "met"
    assert best["gain"]["estimate"] == 4 - best["estimate"]
    assert executed(study.result) == {"m": 150}


@pytest.mark.slow
def test_a_small_deterministic_space_is_run_once_and_the_ends_are_noted(project):
    parameters = ['a datatype="integer"', 'b datatype="boolean"']
    deterministic(project, 'return {"y": a + 2 * b, "g": 0}', parameters)
    study = optimize(factors={"a": [1, 12], "b": [False, True]}, minimize=False, runs=200)
    assert study.to_dict()["optimum"]["factors"] == {"a": 12, "b": True}
    assert executed(study.result) == {"m": 24}
    assert "a is at the upper end of its range" in str(study)
    assert "a factor has no default" in str(study)
    compared = optimize(factors={"a": [1, 12], "b": [False, True]}, present=["a=20", "b=false"])
    assert compared.to_dict()["optimum"]["gain"]["estimate"] == 19


@pytest.mark.slow
def test_a_constraint_on_the_parameters_is_never_broken(plant):
    plant.edit(
        "m.sadl",
        "</attributes></input>",
        "</attributes><constraint>x &lt; n / 2</constraint></input>",
    )
    best = optimize(factors=X | {"n": [1, 8]}, runs=200).to_dict()["optimum"]
    assert all(float(r["x"]) < int(r["n"]) / 2 for r in plant.rows(f"{FOLDER}/results.csv")[:-30])
    assert true_cost(**best["factors"]) < 3.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "z"}, 'no response "z"'),
        ({"response": ["y", "load", "risk"]}, "one or two objectives"),
        ({"response": ["y", "y"]}, "named twice"),
        ({"constraints": "load = 3"}, "cannot read the constraint"),
        ({"constraints": "lode <= 3"}, 'did you mean "load"'),
        ({"constraints": "x + n <= 3"}, "<constraint> to its port"),
        ({"constraints": "load <= nan"}, "not a number"),
        ({"constraints": "risk <= 5"}, "is a probability"),
        ({"constraints": "load <= 3; load >= 4"}, "leave no room"),
        ({"constraints": "worst <= 3"}, "need 8 replications of each point"),
        ({"runs": 3}, "runs cannot be 3"),
        ({"present": {"n": 3}}, "not a factor"),
        ({"factors": {"x": []}}, "has no levels"),
    ],
)
def test_a_bad_question_is_refused_before_anything_runs(plant, options, message):
    with refused(message):
        optimize(**options)
    assert not (plant.root / "results").exists()


def test_a_dry_run_counts_about_the_budget(plant):
    planned = optimize(runs=400, dry_run=True).to_dict()
    assert planned["actors"]["m"]["to_run"] == 400
    assert not (plant.root / "results").exists()
