"""Statistics, expressions, ratios and undefined responses, through the whole engine."""

import json

import numpy as np
import pytest
from fixed_costs import COSTLY, fix_costs
from scipy import stats
from support import executed, model, refused, workflow

import splashflow
from splashflow import Field


def shop(seed, stock=10):
    rng = np.random.default_rng(seed)
    arrived = rng.poisson(9)
    short_at = rng.uniform(0, stock) if arrived > stock else np.nan
    return {"arrived": [arrived], "served": [min(arrived, stock)], "short_at": [short_at]}


def shop_flow(**responses):
    flow = splashflow.Workflow("w")
    flow.function(shop)
    for name in ("arrived", "served"):
        flow.response(name, "shop", name)
    for name, keywords in responses.items():
        flow.response(name, **keywords)
    return flow


def run(flow, **options):
    return splashflow.run(flow, **{"workers": 1, "replications": 200, **options})


def responses(result, condition=0):
    return json.loads(json.dumps(result.to_dict(), allow_nan=False))["conditions"][condition][
        "responses"
    ]


def test_each_statistic_is_that_of_the_values_and_a_new_one_runs_no_model(project):
    arrived = run(shop_flow()).to_numpy("arrived")
    served = np.minimum(arrived, 10)
    of_arrivals = {"source": "shop", "field": "arrived"}
    result = run(
        shop_flow(
            risk=of_arrivals | {"statistic": "probability", "above": 10},
            worst=of_arrivals | {"statistic": "quantile", "level": 0.9},
            spread=of_arrivals | {"statistic": "sd"},
            lost={"expression": "arrived - served", "statistic": "tail-mean", "level": 0.9},
            fill={"ratio": "served arrived"},
        )
    )
    assert executed(result) == {"shop": 0}
    data = responses(result)
    expected = {
        "served": served.mean(),
        "risk": np.mean(arrived > 10),
        "worst": np.quantile(arrived, 0.9),
        "spread": arrived.std(ddof=1),
        "lost": np.sort(arrived - served)[-20:].mean(),
        "fill": served.sum() / arrived.sum(),
    }
    assert {name: data[name]["estimate"] for name in expected} == pytest.approx(expected)
    assert (data["worst"]["statistic"], data["worst"]["mean"]) == ("quantile", arrived.mean())
    risk = stats.binomtest(int(np.sum(arrived > 10)), 200).proportion_ci()
    assert (data["risk"]["low"], data["risk"]["high"]) == pytest.approx(risk)
    summary = {row["response"]: row for row in project.rows("results/w/summary.csv")}
    assert {name: float(summary[name]["estimate"]) for name in expected} == pytest.approx(expected)
    assert responses(splashflow.status(result.directory)) == data
    assert "worst: the 0.9 quantile of arrived" in str(result)
    assert (
        "probability that arrived is above 10"
        in splashflow.write_report(result.directory).read_text()
    )


@pytest.mark.slow
def test_an_undefined_response_keeps_the_others_and_says_that_it_is_conditional(project):
    flow = shop_flow(
        short_at={"source": "shop", "field": "short_at", "undefined": "skip"},
        no_row={
            "source": "shop",
            "field": "served",
            "where": "arrived > served",
            "undefined": "skip",
        },
        none={"source": "shop", "reduce": lambda table: None, "undefined": "skip"},
        half={"expression": "short_at / 2"},
    )
    flow.vary("stock", [8, 12])
    result = run(flow, baseline=1)
    times = [result.to_numpy("short_at", condition) for condition in (1, 2)]
    undefined = int(np.sum(result.to_numpy("arrived", 2) <= 12))
    data = responses(result, 1)
    assert (result.failed, data["served"]["n"]) == (0, 200)
    assert [data[name]["undefined"] for name in ("short_at", "no_row", "half")] == [undefined] * 3
    assert data["short_at"]["estimate"] == pytest.approx(np.nanmean(times[1]))
    assert (data["none"]["estimate"], data["none"]["undefined"]) == (None, 200)
    difference = result.to_dict()["conditions"][1]["differences"]["short_at"]
    assert difference["estimate"] == pytest.approx(np.nanmean(times[1]) - np.nanmean(times[0]))
    assert difference["low"] < 6 - 4 < difference["high"]
    assert any("conditional on its being defined" in note for note in result.to_dict()["notes"])
    assert "where it is defined" in splashflow.write_report(result.directory).read_text()


def test_without_the_declaration_a_missing_value_fails_and_names_the_remedy(project):
    from_output = run(shop_flow(short_at={"source": "shop", "field": "short_at"}), replications=8)
    assert 'undefined="skip"' in from_output.to_dict()["failures"][0]["reason"]
    computed = run(shop_flow(odd={"expression": "1 / (arrived - 9)"}), out="other")
    assert 0 < computed.failed == np.isnan(computed.to_numpy("arrived")).sum() < 50
    assert "The expression of odd is not a finite number" in str(computed)


def test_a_quantile_beyond_the_sample_is_unbounded_and_says_what_it_takes(project):
    flow = shop_flow(
        worst={"source": "shop", "field": "arrived", "statistic": "quantile", "level": 0.99}
    )
    flow.vary("stock", [8, 12])
    result = run(flow, replications=50, baseline=1)
    assert responses(result)["worst"]["high"] is None
    assert "to unbounded" in str(result)
    assert "It takes about 368 replications" in str(result)
    assert "unbounded" in splashflow.write_report(result.directory).read_text()


def test_a_ratio_converts_its_units_and_doubts_a_denominator_near_zero(project):
    def survey(seed):
        return {"road": [seed % 1000], "route": [2.0], "drift": [seed % 3 - 1]}

    flow = splashflow.Workflow("w")
    flow.function(
        survey, outputs={"out": [Field("road", "m"), Field("route", "km"), Field("drift")]}
    )
    for name in ("road", "route", "drift"):
        flow.response(name, "survey", name)
    flow.response("share", ratio=("road", "route"), unit="percent")
    flow.response("wild", ratio="road drift")
    result = run(flow, replications=31)
    assert responses(result)["share"]["estimate"] == pytest.approx(
        result.to_numpy("road").mean() / 20
    )
    doubts = [note for note in result.to_dict()["notes"] if "denominator" in note]
    assert len(doubts) == 1
    assert "of wild" in doubts[0]


@pytest.mark.parametrize(
    ("keywords", "truth"),
    [
        ({"statistic": "probability", "above": 11.5}, stats.norm.sf(1.5 / 1.04**0.5)),
        ({"statistic": "quantile", "level": 0.99}, stats.norm.ppf(0.99, 10, 1.04**0.5)),
        ({"statistic": "tail-mean", "level": 0.9}, 10 + 1.04**0.5 * 1.754983),
        ({"statistic": "sd"}, 1.04**0.5),
        ({"ratio": "y doubled"}, 1 / 2.2),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_planner_reaches_a_precision_on_any_statistic(project, monkeypatch, keywords, truth):
    fix_costs(monkeypatch, weather=COSTLY)

    def weather(seed):
        return np.random.default_rng(seed).normal(0, 0.2)

    def loss(seed, x: float):
        return 10 + x + np.random.default_rng(seed).normal()

    flow = splashflow.Workflow("w")
    flow.link(flow.function(weather), flow.function(loss))
    flow.response("y", "loss")
    flow.response("doubled", expression="2 * y + 2")
    flow.response("asked", *([] if "ratio" in keywords else ["loss"]), **keywords)
    precision = {"probability": 0.15, "sd": 0.04}.get(keywords.get("statistic"), 0.012)
    precision = 0.0004 if "ratio" in keywords else precision
    result = run(flow, replications=None, precision=precision, response="asked")
    asked = responses(result)["asked"]
    assert result.to_dict()["stopping"]["met"]
    assert asked["high"] - asked["estimate"] <= precision * asked["estimate"]
    assert asked["estimate"] == pytest.approx(truth, rel=2 * precision)
    assert 149 <= executed(result)["weather"] < executed(result)["loss"] / 3


def test_a_precision_ends_on_a_response_that_is_never_defined(project, monkeypatch):
    fix_costs(monkeypatch)
    flow = shop_flow(short_at={"source": "shop", "field": "short_at", "undefined": "skip"})
    never = run(flow, replications=None, precision=0.2, response="short_at", set={"stock": 99})
    assert "it had no value in any replication" in str(never)
    sometimes = run(flow, replications=None, precision=0.2, response="short_at")
    assert sometimes.to_dict()["stopping"]["met"]


def test_a_deterministic_workflows_statistics_are_exact(project):
    flow = splashflow.Workflow("w")
    flow.function(lambda level=3.0: level, "tank", deterministic=True)
    flow.response("high", "tank", statistic="quantile", level=0.99)
    flow.response("over", "tank", statistic="probability", above=4)
    flow.vary("level", [3.0, 5.0])
    second = run(flow, replications=2, baseline=1).to_dict()["conditions"][1]
    for name, value, gap in (("high", 5, 2), ("over", 1, 1)):
        assert second["responses"][name]["estimate"] == value
        assert second["differences"][name]["estimate"] == gap


def test_a_reduce_on_one_row_points_to_statistic(project):
    flow = shop_flow(
        q95={"source": "shop", "field": "arrived", "reduce": "quantile", "quantile": 0.95}
    )
    [warning] = [note for note in run(flow).to_dict()["notes"] if "does nothing" in note]
    assert 'statistic="quantile" level="0.95"' in warning


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ('from="a.out" statistic="quantile"', "needs its level"),
        ('from="a.out" statistic="quantile" level="95"', "level"),
        ('from="a.out" level="0.9"', "a mean has no level"),
        ('from="a.out" statistic="probability"', "needs its event"),
        ('from="a.out" above="3"', 'add statistic="probability"'),
        ('from="a.out" statistic="probability" above="3" below="1"', "no value is above 3"),
        ('from="a.out" expression="y"', "keep only one"),
        ('field="y"', "does not say where it comes from"),
        ('ratio="y"', "names two responses"),
        ('expression="z + 1"', 'no response "z"'),
        ('expression="r + 1"', 'no response "r"'),
        ('expression="spread + y"', "over all replications"),
    ],
)
def test_bad_responses_are_refused_with_their_line(project, attributes, message):
    more = (
        f'<response name="spread" from="a.out" statistic="sd"/>\n<response name="r" {attributes}/>'
    )
    project.write(a_sadl=model("echo"), workflow_xml=workflow("a", more=more))
    with refused(rf"(?s)workflow.xml:5: .*{message}"):
        project.run()


def test_select_takes_a_probability_or_an_expression_and_other_studies_take_only_means(project):
    flow = shop_flow(
        lost={"expression": "arrived - served"},
        risk={"expression": "lost", "statistic": "probability", "above": 0},
        worst={"expression": "lost", "statistic": "quantile", "level": 0.9},
        short_at={"source": "shop", "field": "short_at", "undefined": "skip"},
    )
    flow.vary("stock", [8, 12])
    safest = splashflow.select(flow, "risk", delta=0.2, minimize=True, workers=1).to_dict()
    assert safest["best"] == 2
    for system, condition in zip(safest["systems"], safest["conditions"], strict=True):
        assert system["mean"] == pytest.approx(condition["responses"]["risk"]["estimate"])
    effects = splashflow.sensitivity(flow, "lost", replications=20, workers=1)
    lost = [effects.result.to_numpy("lost", no).mean() for no in (1, 2)]
    assert effects.to_dict()["effects"]["stock"]["estimate"] == pytest.approx(lost[1] - lost[0])
    with refused('select works on means, and "worst" is a quantile'):
        splashflow.select(flow, "worst", delta=1)
    with refused('"short_at" may be undefined'):
        splashflow.select(flow, "short_at", delta=1)
    with refused('sensitivity works on means, and "risk" is a probability'):
        splashflow.sensitivity(flow, "risk")
    with refused('"lost" is not one'):
        splashflow.steady(flow, response="lost")


def test_a_database_serves_an_expression_until_it_changes_and_refuses_a_quantile(project):
    def flow_with(lost):
        worst = {"expression": "lost", "statistic": "quantile", "level": 0.9}
        return shop_flow(lost={"expression": lost}, cost={"expression": "2 * lost"}, worst=worst)

    def query(response, flow):
        return splashflow.query_database("db", {"stock": 9}, response, workflow=flow, workers=1)

    flow = flow_with("arrived - served")
    sizes = {"points": 2, "size": 100, "replications": 30, "workers": 1}
    splashflow.build_database(flow, {"stock": [8, 12]}, to="db", **sizes)
    assert "cost" in query("cost", flow).conclusion
    with refused("a database works on means"):
        query("worst", flow)
    with refused('the expression of "cost" has changed'):
        query("cost", flow_with("served - arrived"))
