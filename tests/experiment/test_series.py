"""Series as responses: series.csv and the fan chart."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import attributes, executed, refused

import splashflow
from splashflow import Field, Workflow


def run(flow, **options):
    return splashflow.run(flow, **{"workers": 1, **options})


def sheet(result):
    return pd.read_csv(result.directory / "series.csv")


def notes(result):
    return "\n".join(result.to_dict()["notes"])


def single(function, **options):
    flow = Workflow("w")
    flow.function(function, "f", **options)
    return flow


def weather(seed):
    return np.random.default_rng(seed).normal()


def lake(wet: float, seed, gain=1.0):
    noise = np.random.default_rng(seed).normal(size=4)
    depth = gain * (np.array([10, 20, 30, 40]) + wet + noise)
    return {"day": [2, 1, 1, 2], "site": ["a", "a", "b", "b"], "depth": depth}


def test_each_time_has_the_estimates_of_all_replications_and_adding_it_runs_nothing(project):
    flow = Workflow("w")
    flow.function(weather)
    fields = [Field("day"), Field("site", datatype="string"), Field("depth", "cm")]
    flow.function(lake, outputs={"out": fields})
    flow.link("weather", "lake.wet")
    flow.vary("gain", [1, 2])
    options = {"replications": 210, "fractions": {"weather": "1/3"}, "interval": "t"}
    run(flow, **options)
    flow.series("level", "lake", unit="mm", quantiles=[0.75, 0.25], time="day", by="site")
    result = run(flow, **options)
    assert set(executed(result).values()) == {0}
    assert "pointwise" in str(result)
    estimates = sheet(result)
    assert len(estimates) == 2 * 2 * 2 * 3
    assert set(zip(estimates.n, estimates.clusters, estimates.unit, strict=True)) == {
        (210, 70, "mm")
    }
    for (gain, site, day), rows in result.outputs("lake").groupby(["gain", "site", "day"]):
        chosen = (estimates.gain == gain) & (estimates.site == site) & (estimates.time == day)
        mean, lower, upper = estimates[chosen].itertuples()
        values = 10 * rows.depth
        cluster_means = values.groupby(rows.cluster).mean()
        interval = stats.ttest_1samp(cluster_means, 0).confidence_interval()
        assert (mean.low, mean.high) == pytest.approx(interval)
        assert [lower.estimate, upper.estimate] == pytest.approx(
            values.quantile([0.25, 0.75]).tolist()
        )
    # A response at one time must agree, since its interval is tested for coverage.
    where = "site = 'b' AND day = 2"
    flow.response("y", "lake", "depth", unit="mm", where=where, statistic="quantile", level=0.75)
    response = run(flow, **options).to_dict()["conditions"][-1]["responses"]["y"]
    assert (upper.low, upper.high) == pytest.approx((response["low"], response["high"]))


def test_a_reused_run_counts_once_in_the_interval(project):
    def rain(seed):
        return {"t": [1], "x": np.random.default_rng(seed).normal(size=1)}

    flow = single(rain)
    flow.link("f", flow.function(lambda table, seed: 1, "g"))
    flow.series("x", "f", "x", time="t", quantiles=[])
    result = run(flow, replications=40, fractions={"f": "1/10"}, interval="t")
    draws = [result.output("f", replication)["x"][0] for replication in (1, 11, 21, 31)]
    [row] = sheet(result).itertuples()
    assert (row.low, row.high) == pytest.approx(stats.ttest_1samp(draws, 0).confidence_interval())


def test_times_that_some_runs_lack_get_no_estimate_unless_asked(project):
    def ragged(seed):
        gap, length = seed % 2, 3 + seed // 2 % 2
        return {"t": np.arange(length), "x": [1.0, np.nan if gap else 2, 3, 4][:length]}

    flow = single(ragged)
    flow.series("strict", "f", "x", time="t", quantiles=[0.99])
    flow.series("lenient", "f", "x", time="t", undefined="skip", quantiles=[])
    result = run(flow, replications=40)
    estimates = sheet(result).query("statistic == 'mean'").set_index(["series", "time"])
    assert estimates.estimate["strict"].to_dict() == {0: 1, 2: 3}
    assert estimates.estimate["lenient"].to_dict() == {0: 1, 1: 2, 2: 3, 3: 4}
    present = result.outputs("f").dropna().groupby("t").size()
    assert estimates.n["lenient"].tolist() == present.tolist()
    assert estimates.undefined["lenient"].tolist() == (40 - present).tolist()
    assert sheet(result).query("statistic == 'quantile'").high.tolist() == [np.inf] * 2
    for words in ("At 2 of 4 times", "biased sample", "conditional", "takes 368 independent"):
        assert words in notes(result)
    report = splashflow.write_report(result.directory).read_text()
    for words in ('alt="fan strict"', "At 2 of 4 times", "conditional", "pointwise"):
        assert words in report


def test_failed_replications_are_left_out_and_a_deterministic_series_is_exact(project):
    def fragile(seed):
        assert seed % 3
        return {"t": [1], "x": [seed % 3]}

    flow = single(fragile)
    flow.function(lambda: {"t": [1], "x": [7]}, "fixed", deterministic=True)
    flow.series("x", "f", "x", time="t", quantiles=[])
    flow.series("fixed", "fixed", "x", time="t", quantiles=[0.99])
    flow.response("y", "f", "x")
    result = run(flow)
    random, *fixed = sheet(result).itertuples()
    assert 0 < result.failed == 30 - random.n
    assert random.estimate == pytest.approx(np.nanmean(result.to_numpy()))
    assert [(row.estimate, row.low, row.high) for row in fixed] == [(7, 7, 7)] * 2


def test_repeated_times_are_an_error_that_loses_nothing(project):
    flow = single(lambda seed: {"t": [1, 1], "site": ["a", "b"], "x": [1, 2]})
    flow.series("bad", "f", "x", time="t")
    flow.series("good", "f", "x", time="t", where="site = 'a'")
    with pytest.raises(splashflow.RunError, match=r'(?s)"bad".*several rows in which t is 1.*by='):
        run(flow, replications=3)
    assert {row["series"] for row in project.rows("results/w/series.csv")} == {"good"}
    assert len(project.rows()) == 3


def write_events(project, series):
    """Write a model whose runs have times of their own, and a mapper onto whole hours."""
    fields = attributes("t", 'x unit="m"')
    events = f'<time field="t" unit="hour" observations="irregular"/>{fields}'
    project.write(
        m_py="def f(seed): return dict(t=[0, 0.1 + seed % 997 / 1000, 2], x=[0, 0.1 + seed % 997 / 1000, 2])",
        a_sadl=f"""<actor name="a" actor_type="model" simulation_type="stochastic">
            <execution><python function="m.py:f"/></execution><arguments>
            <input name="p" data_type="command_line">
            {attributes('seed datatype="integer" random_seed="true"')}</input>
            <output name="out">{events}</output></arguments></actor>""",
        hourly_sadl=f"""<actor name="hourly" actor_type="mapper"><arguments>
            <input name="events">{events}</input>
            <output name="out"><time field="t" unit="hour"/>{fields}</output></arguments></actor>""",
        workflow_xml=f"""<workflow name="w"><actor name="a" sadl="a.sadl"/>
            <actor name="hourly" sadl="hourly.sadl"/><link from="a.out" to="hourly.events"/>
            {series}</workflow>""",
    )


def test_a_mapper_puts_runs_on_one_clock_and_an_outdated_file_goes_to_history(project):
    series = '<series name="x" from="hourly.out" quantiles="0.5"/>'
    write_events(project, series)
    assert "series.csv" in project.cli("run", "workflow.xml", "-n", 8, "-j", 1).stderr
    means = [float(row["estimate"]) for row in project.rows("results/w/series.csv")[::2]]
    assert means == pytest.approx([0, 1, 2])
    project.edit("workflow.xml", series, "")
    project.run(replications=8)
    assert not (project.root / "results/w/series.csv").exists()
    assert (project.root / "results/w/history/0001/series.csv").exists()


@pytest.mark.parametrize(
    ("more", "fault"),
    [
        ('field="z"', 'no field "z"'),
        ('by="site"', 'no field "site"'),
        ('unit="kg"', "kg"),
        ('quantiles="5 95"', "between 0 and 1"),
        ('where="z > 1"', "z"),
        ('/><series name="x" from="a.out"', "a second series"),
    ],
)
def test_a_bad_series_is_refused_with_its_line(project, more, fault):
    write_events(project, f'<series name="x" from="a.out" {more}/>')
    assert "workflow.xml:3" in project.problems()
    assert fault in project.problems()


def test_an_output_with_no_time_is_refused(project):
    flow = single(weather)
    flow.series("x", "f")
    with refused("not a time series"):
        run(flow)


def test_memory_is_linear_when_no_two_runs_share_a_time(project):
    flow = single(lambda seed: {"t": np.random.default_rng(seed).random(200), "x": np.ones(200)})
    flow.series("x", "f", "x", time="t")
    run(flow, replications=300)
    tracemalloc.start()
    result = run(flow, replications=300)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "At 60,000 of 60,000 times" in notes(result)
    assert peak < 500 * 60_000  # A matrix of runs and times would take 2,400 bytes for each row.
