"""`calibrate` through the engine, against closed forms and published answers."""

import json
import signal

import numpy as np
import pytest
from scipy import stats
from support import dataset, executed, model, refused, wait_for, workflow

import splashflow
from splashflow import Field

X = np.arange(8.0)
Y = np.array([1.3, 2.6, 5.4, 6.8, 9.5, 10.7, 13.2, 15.1])
RANGES = {"a": [-10, 10], "b": [-10, 10]}


def line(a=0.0, b=0.0):
    return {"x": X, "y": a + b * X}


def flow_of(function, deterministic=True, **options):
    flow = splashflow.Workflow("w")
    flow.function(function, "m", deterministic=deterministic, **options)
    return flow


def calibrate(function=line, observed=None, **options):
    observed = {"x": X, "y": Y} if observed is None else observed
    options = {"factors": RANGES, "by": "x", "workers": 1} | options
    return splashflow.calibrate(flow_of(function), observed, "m.result", **options)


def test_a_line_has_the_posterior_of_linear_regression(project):
    study = calibrate()
    data, fit = study.to_dict(), stats.linregress(X, Y)
    exact = {"a": (fit.intercept, fit.intercept_stderr), "b": (fit.slope, fit.stderr)}
    for name, (estimate, error) in exact.items():
        found, half = data["parameters"][name], stats.t.ppf(0.975, len(X) - 2) * error
        assert found["best"] == pytest.approx(estimate, rel=1e-6)
        assert found["standard_error"] == pytest.approx(error, rel=1e-6)
        assert found["low"] == pytest.approx(estimate - half, abs=0.15 * half)
        assert found["high"] == pytest.approx(estimate + half, abs=0.15 * half)
    linear = -X.mean() / np.sqrt(np.mean(X**2))
    rank = 6 / np.pi * np.arcsin(linear / 2)
    assert data["parameters"]["a"]["correlations"]["b"] == pytest.approx(rank, abs=0.05)
    assert "found no fault" in study.conclusion
    assert [plot.name for plot in study.plots] == ["fit.png", "posterior.png", "residuals.png"]

    last = project.rows("results/w-calibrate/fit.csv")[-1]
    sd = np.std(Y - fit.intercept - fit.slope * X, ddof=2)
    leverage = 1 / len(X) + (X[-1] - X.mean()) ** 2 / np.sum((X - X.mean()) ** 2)
    half = stats.t.ppf(0.975, len(X) - 2) * sd * np.sqrt(1 + leverage)
    assert float(last["high"]) - float(last["low"]) == pytest.approx(2 * half, rel=0.12)


@pytest.mark.slow
def test_the_boarding_school_has_its_published_posterior_and_feeds_an_experiment(project):
    project.cli("init", ".", "--example", "epidemic")
    data = project.json("study", "workflow.xml", "-j", 1)
    published = {"beta": (1.73, 1.64, 1.85), "gamma": (0.54, 0.46, 0.64)}
    for name, values in published.items():
        found = [data["parameters"][name][key] for key in ("median", "low", "high")]
        assert found == pytest.approx(values, abs=0.02)
    assert data["calibration"]["runs"] <= 800

    project.cli("report", "results/epidemic-calibrate")
    page = (project.root / "results/epidemic-calibrate/report.html").read_text()
    assert "no sampling error" not in page
    assert "best fit" in page and page.count("<img") >= 3

    project.cli("validate", "policy.eml")
    file = data["calibration"]["posterior"]
    project.put("later.eml", "<eml><archive>workflow.xml</archive></eml>")
    drawn = [word for name in published for word in ("--uncertain", f"{name}=rows({file})")]
    project.cli("run", "later.eml", *drawn, "-n", 20, "-j", 1)
    posterior = {(row["beta"], row["gamma"]) for row in project.rows(file)}
    used = {(row["beta"], row["gamma"]) for row in project.rows("results/later/results.csv")}
    assert len(used) > 10 and used <= posterior


def product(a=1.0, b=1.0, idle=1.0):
    return {"x": X, "y": 1 + a * b * X}


@pytest.mark.slow
def test_it_says_what_the_data_do_not_determine(project):
    study = calibrate(product, factors={"a": [0.5, 4], "b": [0.5, 4], "idle": [0, 1]})
    assert "The data do not determine a, b and idle" in study.conclusion
    assert "a combination of them: a and b (-1.00)" in study.conclusion
    rows = project.rows("results/w-calibrate/posterior.csv")
    products = [float(row["a"]) * float(row["b"]) for row in rows]
    assert np.median(products) == pytest.approx(X @ (Y - 1) / (X @ X), abs=0.01)
    # Along the ridge, a has a density in proportion to 1 / a.
    assert np.median([float(row["a"]) for row in rows]) == pytest.approx(1.42, abs=0.15)


def fragile(a=0.0, b=0.0):
    if a < -3:
        raise ValueError("too cold")
    return line(a, b) if b < 6 else {"x": X[:3], "y": X[:3]}


@pytest.mark.slow
def test_it_survives_failed_runs_and_says_where_they_fell(project):
    study = calibrate(fragile, draws=50)
    data = study.to_dict()
    assert data["parameters"]["b"]["best"] == pytest.approx(stats.linregress(X, Y).slope)
    assert data["calibration"]["failed_runs"] > 0
    assert 'm.result gives no value for "y" at x = 3' in study.conclusion
    assert "none lay near the posterior" in study.conclusion


def cut(a=0.0, b=0.0):
    if b > 2.05:
        raise ValueError("too steep")
    return line(a, b)


@pytest.mark.slow
def test_failures_within_the_posterior_are_said_to_cut_it(project):
    study = calibrate(cut, draws=100)
    assert "all with b from 2.05" in study.conclusion
    assert "which cuts the posterior" in study.conclusion
    assert study.to_dict()["parameters"]["b"]["high"] <= 2.05


def shifted(mean=0.0, seed=0):
    return {"y": mean + np.random.default_rng(seed).standard_normal(4)}


@pytest.mark.slow
def test_a_stochastic_workflow_gets_an_approximate_posterior(project):
    observed = np.array([0.2, 1.9, 1.1, 1.8])
    flow = flow_of(shifted, deterministic=False)
    options = {"distributions": {"mean": "normal(0, 1)"}, "runs": 1500, "workers": 1}
    study = splashflow.calibrate(flow, {"y": observed}, "m", confidence=0.8, **options)
    found, exact = study.to_dict()["parameters"]["mean"], stats.norm(observed.sum() / 5, 5**-0.5)
    quantiles = [found[key] for key in ("low", "median", "high")]
    # With 150 effective draws, these shares have standard errors of 0.025 to 0.04.
    assert exact.cdf(quantiles) == pytest.approx([0.1, 0.5, 0.9], abs=0.09)
    assert found["width_over_prior"] == pytest.approx(exact.std(), rel=0.3)
    assert "this posterior is approximate" in study.conclusion
    assert executed(study.to_dict()) == {"m": 1500}


def test_a_model_that_only_counts_as_stochastic_is_refused(project):
    flow = flow_of(line, deterministic=False)
    with refused("other seeds gave the same outputs"):
        splashflow.calibrate(flow, {"x": X, "y": Y}, "m", factors=RANGES, by="x", runs=200)


def single(mean=0.0, seed=0):
    return {"y": np.random.default_rng(seed).normal(mean)}


def test_one_random_value_cannot_stand_for_several_observations(project):
    flow = flow_of(single, deterministic=False)
    with refused('a run gives one value of "y" where there are several'):
        splashflow.calibrate(flow, {"y": Y}, "m", factors={"mean": [0, 9]}, runs=200, workers=1)


def farm(price: float, slope=1.0):
    return slope * price


def market(supply: float):
    return 30 - supply / 2


@pytest.mark.slow
def test_an_actor_of_a_loop_is_compared_over_all_its_periods(project):
    flow = splashflow.Workflow("cobweb")
    flow.function(farm, outputs="crop", deterministic=True)
    flow.function(market, outputs="price", deterministic=True)
    flow.loop("season", ["farm", "market"], periods=4)
    flow.link("farm.crop", "market.supply")
    flow.link("market.price", "farm.price", lag=1, initial=8)
    observed = {"price": [26, 17, 21.5, 19.25]}
    options = {"factors": {"slope": [0, 2]}, "noise": "normal(1)", "draws": 0, "workers": 1}
    study = splashflow.calibrate(flow, observed, "market.price", **options)
    assert study.to_dict()["parameters"]["slope"]["best"] == pytest.approx(1)


@pytest.fixture
def program(project):
    """A program that prints six digits, and that waits for a file once it has run 60 times."""
    project.put(
        "m.sh",
        """
        echo >> "$COUNT"
        while [ "$(wc -l < "$COUNT")" -gt 60 ] && [ -e "$COUNT.hold" ]; do sleep 0.05; done
        awk -v a="$1" -v b="$2" 'BEGIN {print "x,y"; for (x = 0; x < 8; x++) print x "," a * exp(b * x)}'
        """,
    )
    count = f'<env name="COUNT" value="{project.root.parent / (project.root.name + ".count")}"/>'
    parameters = ['a default="1"', 'b default="0"']
    options = {"parameters": parameters, "output": ("x", "y"), "seeded": False, "execution": count}
    project.put("m.sadl", model("sh EXEC_DIR/m.sh", **options))
    project.put("data.csv", "x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True)))
    project.put("data.sadl", dataset("x", "y", location="data.csv"))
    project.put("workflow.xml", workflow("m", response=False))
    return project


COMMAND = "calibrate workflow.xml --observed data.sadl --against m.out --by x --draws 60"
COMMAND += " --factor a=0.1,10 --factor b=0,1 --json"


def answer(data):
    return data["parameters"], data["observed"], data["conclusion"]


@pytest.mark.slow
def test_the_answer_is_the_same_after_a_kill_and_on_any_workers(program):
    counter = program.root.parent / (program.root.name + ".count")
    hold = counter.with_suffix(".count.hold")
    hold.touch()
    process = program.start(*COMMAND.split(), "-j", 2)
    wait_for(lambda: counter.exists() and len(counter.read_text()) > 60)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    hold.unlink()
    resumed = json.loads(program.cli(*COMMAND.split(), "-j", 2).stdout)
    whole = json.loads(program.cli(*COMMAND.split(), "-j", 1, "--out", "other").stdout)
    assert answer(resumed) == answer(whole)
    assert executed(resumed)["m"] <= executed(whole)["m"] - 40
    files = [program.root / out / "w-calibrate/posterior.csv" for out in ("results", "other")]
    assert files[0].read_bytes() == files[1].read_bytes()
    assert executed(json.loads(program.cli(*COMMAND.split(), "-j", 1).stdout)) == {"m": 0}
    assert not (program.root / "results/w-calibrate/history").exists()


@pytest.mark.slow
def test_the_answer_is_the_same_on_dask(project):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "processes": False, "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(**options) as cluster:
        on_dask = calibrate(draws=30, scheduler=cluster.scheduler_address, workers=None, out="a")
    assert answer(on_dask.to_dict()) == answer(calibrate(draws=30, out="b").to_dict())


def tank(rate=1.0, level=0.0):
    hours = np.arange(1.0, 49)
    return {"hour": hours, "inflow": np.full(48, rate), "depth": level + rate * hours}


@pytest.mark.slow
def test_several_datasets_are_fitted_at_once_in_their_own_units(project):
    fields = [Field("hour", tick="1 hour"), Field("inflow", "mm", measurement_method="total")]
    flow = flow_of(tank, outputs={"out": [*fields, Field("depth", "mm")]})
    project.put("daily.csv", "t,inflow\n1,4.8\n2,4.8\n")
    total = 'inflow unit="cm" measurement_method="total"'
    project.put(
        "daily.sadl", dataset("t", total, time='field="t" unit="day"', location="daily.csv")
    )
    project.put("gauge.csv", "t,h\n90,0.013\n600,\n1200,0.05\n")
    clock = 'field="t" unit="minute" observations="irregular"'
    height = 'h unit="m" missing_value=""'
    project.put("gauge.sadl", dataset("t", height, time=clock, location="gauge.csv"))
    study = splashflow.calibrate(
        flow,
        ["daily.sadl", "gauge.sadl"],
        "m.out",
        factors={"rate": [0, 10], "level": [0, 100]},
        fields={"h": "depth"},
        noise={"inflow": "normal(0.1)", "h": "normal(0.001)"},
        draws=0,
        workers=1,
    )
    data = study.to_dict()
    assert [p["best"] for p in data["parameters"].values()] == pytest.approx([2, 10])
    assert data["observed"]["h"]["missing"] == 1
    assert "normal approximation" in study.conclusion


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "gauss"}, 'there is no noise "gauss"'),
        ({"noise": "poisson"}, "has the value 1.3, which is no count"),
        ({"noise": "none"}, "needs some noise"),
        ({"noise": "normal(-1)"}, "scale of noise cannot be -1"),
        ({"noise": "normal(normal(0, 1))"}, "scale of noise cannot follow"),
        ({"noise": "normal(sd)"}, 'no field of numbers "sd"'),
        ({"noise": "z=normal"}, '"z" is not compared'),
        ({"fields": {"z": "y"}}, 'the observations have no field "z"'),
        ({"by": "z"}, 'the observations have no field "z"'),
        ({"runs": 10}, "runs cannot be 10"),
        ({"replications": 5}, "takes no replications"),
        ({"start": {"a": 11}}, '"a" cannot start at 11'),
        ({"start": {"c": 1}}, '"c" is no factor'),
        ({"factors": {}, "distributions": {"a": "choice(1, 2)"}}, "cannot be a list of values"),
        ({"observed": {"x": X[:2], "y": Y[:2]}}, "too few to estimate its noise"),
        ({"observed": {"x": X, "y": X * np.nan}}, "has no value in any row"),
        ({"observed": "absent.sadl"}, "absent.sadl"),
        ({"observed": 3}, "observed cannot be 3"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(project, options, message):
    with refused(message):
        calibrate(**options)
    assert not (project.root / "results").exists()


def test_a_field_that_says_which_row_is_which_is_not_fitted(project):
    with refused("give --by x"):
        calibrate(by=())


@pytest.mark.slow
def test_a_study_element_takes_the_rules_of_a_link(program):
    program.put("seen.csv", "x,twice\n1,4\n2,8\n3,16\n")
    compare = """<compare observed="seen.csv" against="m.out" by="x" noise="normal(0.1)">
        <field name="twice" expression="2 * y"/></compare>"""
    factors = "".join(f'<factor name="{n}" distribution="uniform(0, 2)"/>' for n in "ab")
    program.put(
        "fit.eml",
        f"""<eml><archive>workflow.xml</archive><experiment-factors>{factors}</experiment-factors>
        <study type="calibrate" draws="0" runs="200">{compare}</study></eml>""",
    )
    assert "may make 200 runs" in program.cli("study", "fit.eml", "--dry-run").stderr
    data = program.json("study", "fit.eml", "-j", 1)
    assert [p["best"] for p in data["parameters"].values()] == pytest.approx([1, 0.6931], abs=1e-3)
    program.edit("fit.eml", compare, "")
    assert "fit.eml:2: a calibrate study needs its observations" in program.problems("fit.eml")
