"""How outside series are sliced by period, and how a loop's outputs are stacked."""

import calendar

import numpy as np
import pytest
from support import plain

import splashflow
from splashflow import Field


def total(rows):
    return {"amount": rows["rain"].sum(), "count": len(rows["rain"])}


def sliced(source, outputs, by, **loop):
    """Return the result of a loop that adds up its slice of what `source` gives."""
    flow = splashflow.Workflow("w")
    flow.function(source, "source", outputs={"series": outputs}, deterministic=True)
    flow.function(total, deterministic=True)
    flow.loop("time", ["total"], checkpoint=3, **loop)
    flow.link("source", "total", slice=by)
    return splashflow.run(flow, workers=1)


def days(first, after_last, stamp="start"):
    def source():
        stamps = np.arange(first, after_last, dtype="datetime64[D]")
        return {"day": stamps, "rain": np.ones(len(stamps))}

    day = Field("day", datatype="datetime", tick="1 day", stamp=stamp)
    return source, [day, Field("rain", "mm", measurement_method="total")]


@pytest.mark.parametrize(
    "series", [days("2003-11-20", "2004-08-01"), days("2003-12-02", "2004-05-02", "end")]
)
def test_calendar_months_get_their_own_days(project, series):
    result = sliced(*series, "day", periods=5, start="2003-12-01", step="1 month")
    table = result.output("total")
    months = [(2003, 12), *((2004, month) for month in range(1, 5))]
    assert table["amount"].tolist() == [calendar.monthrange(*month)[1] for month in months]
    assert table["period_start"][2] == np.datetime64("2004-02-01")


@pytest.mark.slow
def test_a_period_that_the_series_only_partly_covers_fails(project):
    with pytest.raises(splashflow.RunError, match=r"period 2: .* do not exactly fill the time"):
        sliced(
            *days("2004-01-01", "2004-02-20"), "day", periods=2, start="2004-01-01", step="month"
        )


@pytest.mark.slow
def test_fractional_steps_lose_no_row_to_rounding(project):
    def source():
        return {"t": np.arange(70) * 0.01, "rain": np.ones(70)}

    result = sliced(source, None, "t", periods=7, start=0, step=0.1)
    assert result.output("total")["count"].tolist() == [10] * 7


def test_responses_and_series_see_every_row_of_every_period(project):
    def plots(number: int):
        return {"plot": [1, 2], "crop": [number, 10 * number]}

    def hours(number: int):
        return {"hour": [0, 1], "load": [number, 2 * number]}

    flow = splashflow.Workflow("w")
    fields = [Field("plot", datatype="integer"), Field("crop")]
    flow.function(plots, outputs={"out": fields}, deterministic=True)
    fields = [Field("hour", tick="1 hour"), Field("load")]
    flow.function(hours, outputs={"out": fields}, deterministic=True)
    flow.loop("time", ["plots", "hours"], periods=3, checkpoint=2)
    flow.link("time.period", "plots")
    flow.link("time.period", "hours")
    flow.response("all", "plots", "crop", reduce="sum")
    flow.response("late", "plots", "crop", reduce="mean", where="period > 1 and plot = 2")
    flow.response("load", "hours", "load", reduce="sum")
    flow.response("end", "hours", "load", reduce="last")
    flow.series("crop", "plots", "crop", by="plot")
    result = splashflow.run(flow, workers=1)
    [row] = project.rows()
    assert [float(row[name]) for name in ("all", "late", "load", "end")] == [66, 25, 18, 6]
    assert plain(result.output("hours"))["period"] == [1, 1, 2, 2, 3, 3]
    means = [row for row in project.rows("results/w/series.csv") if row["statistic"] == "mean"]
    assert sorted(float(row["estimate"]) for row in means) == [1, 2, 3, 10, 20, 30]


@pytest.mark.slow
def test_an_actor_after_a_loop_takes_all_its_periods(project):
    def double(x: float):
        return 2 * x

    def discounted(values):
        return (values["result"] / 2.0 ** values["period"]).sum()

    flow = splashflow.Workflow("w")
    flow.function(double, deterministic=True)
    flow.function(discounted, deterministic=True)
    flow.loop("time", ["double"], periods=5, checkpoint=2)
    flow.link("double", "double", lag=1, initial=3)
    flow.link("double", "discounted")
    assert splashflow.run(flow, workers=1).output("discounted")["result"].tolist() == [15]


@pytest.mark.slow
def test_what_a_mapper_in_a_loop_leaves_out_reaches_the_report(project):
    def gauge():
        return {"hour": np.arange(30), "rain": np.ones(30)}

    rain = Field("rain", "mm", measurement_method="total")
    flow = splashflow.Workflow("w")
    hours, whole_days = Field("hour", tick="1 hour"), Field("day", tick="1 day")
    flow.function(gauge, outputs={"out": [hours, rain]}, deterministic=True)
    flow.function(total, inputs={"rows": [whole_days, rain]}, deterministic=True)
    flow.loop("time", ["gauge", "total"], periods=3, checkpoint=2)
    flow.link("gauge", "total", partial="drop")
    result = splashflow.run(flow, workers=1)
    assert result.output("total")["amount"].tolist() == [24] * 3
    page = splashflow.write_report(result.directory).read_text()
    assert ": 3, over all of its runs" in page
