"""The calendars of climate models, and named slices of time."""

import numpy as np
import pytest
from support import dataset, kind, refused, series

import splashflow

TOTAL = kind("total", "mm")


def on_calendar(calendar, unit, field=TOTAL):
    stamp = f't datatype="datetime" calendar="{calendar}"'
    return dataset(stamp, field, time=f'field="t" unit="{unit}"')


def convert_file(project, source, target, stamps, values):
    """Convert a file, and return the result as a mapping of stamp to value."""
    rows = "".join(f"{stamp},{value}\n" for stamp, value in zip(stamps, values, strict=True))
    project.write(a_sadl=source, b_sadl=target, in_csv=f"t,x\n{rows}")
    splashflow.Mapper("a.sadl", "b.sadl").convert_file("in.csv", "out.csv")
    return {row["t"]: float(row["x"]) for row in project.rows("out.csv")}


def test_30_february_is_written_back(project):
    stamps = ["2021-02-28", "2021-02-29", "2021-02-30", "2021-03-01"]
    ends = [on_calendar("360_day", "day")] * 2
    assert list(convert_file(project, *ends, stamps, [1] * 4)) == stamps
    with refused('calendar="360_day"'):
        convert_file(project, *[on_calendar("standard", "day")] * 2, stamps, [1] * 4)
    with refused("not a date of the 360_day calendar"):
        convert_file(project, *ends, ["2021-01-31"], [1])


@pytest.mark.parametrize(
    ("calendar", "february", "year"), [("360_day", 30, 360), ("noleap", 28, 365)]
)
def test_a_rate_adds_up_over_the_calendars_own_days(project, calendar, february, year):
    months = np.arange("1960-01", "2060-01", dtype="M8[M]").astype(str)
    source, ones = on_calendar(calendar, "month", kind("average", "mm/day")), [1] * len(months)
    monthly = convert_file(project, source, on_calendar(calendar, "month"), months, ones)
    assert monthly["2020-02-01"] == pytest.approx(february)
    yearly = convert_file(project, source, on_calendar(calendar, "year"), months, ones)
    assert list(yearly.values()) == pytest.approx([year] * 100)


def test_a_change_of_calendar_keeps_each_months_total(project):
    stamps = [f"2020-{month:02}-{day:02}" for month in (1, 2) for day in range(1, 31)]
    ends = on_calendar("360_day", "day"), on_calendar("standard", "day")
    daily = convert_file(project, *ends, stamps, [1] * 30 + [2] * 30)
    assert list(daily.values()) == pytest.approx([30 / 31] * 31 + [60 / 29] * 29)


def test_days_since_an_epoch_with_no_leap_days(project):
    time = 'field="t" unit="day" stamp="start" epoch="2000-01-01"'
    source = dataset('t calendar="noleap"', TOTAL, time=time)
    daily = convert_file(project, source, on_calendar("noleap", "day"), [7358, 7359], [1, 2])
    assert daily == {"2020-02-28": 1, "2020-03-01": 2}


def sliced(field, slices, *keys):
    by = f'by="{keys[0]}"' if keys else ""
    element = f'<slices field="slice" unit="hour" {by}>{slices}</slices><attributes>'
    return dataset('slice datatype="string"', field, *keys).replace("<attributes>", element)


DAY_AND_NIGHT = '<slice name="night" covers="0-6 22-24"/><slice name="day" covers="6-22"/>'


def test_slices_are_spread_over_their_hours(project):
    table = {"slice": ["day", "night"], "x": [32, 4]}
    ends = sliced(kind("average"), DAY_AND_NIGHT), series(kind("average"), 1, "hour")
    assert project.convert(table, *ends) == {
        "t": list(range(1, 25)),
        "x": [4] * 6 + [32] * 16 + [4] * 2,
    }
    ends = sliced(TOTAL, DAY_AND_NIGHT), series(TOTAL, 12, "hour")
    assert project.convert(table, *ends)["x"] == [3 + 12, 20 + 1]
    with refused('the slice "night" has 0 rows'):
        project.convert({"slice": ["day"], "x": [1]}, *ends)
    with refused('there is no slice "dusk"'):
        project.convert({"slice": ["dusk"], "x": [1]}, *ends)


def test_a_series_is_gathered_into_slices_of_several_days(project):
    slices = '<slice name="am" covers="0-48" hours="0-12"/><slice name="pm" covers="0-48" hours="12-24"/>'
    table = {
        "t": [12, 24, 36, 48] * 2,
        "x": [1, 2, 3, 4, 10, 20, 30, 40],
        "site": [1] * 4 + [2] * 4,
    }
    source = dataset("t", TOTAL, "site", time='field="t" unit="hour" value="12" by="site"')
    converted = project.convert(table, source, sliced(TOTAL, slices, "site"))
    assert converted == {
        "slice": ["am", "pm"] * 2,
        "x": pytest.approx([4, 6, 40, 60]),
        "site": [1, 1, 2, 2],
    }


@pytest.mark.parametrize(
    ("second", "message"),
    [("5-24", "both cover hour 5"), ("7-24", "no slice covers hour 6"), ("x", "not a range")],
)
def test_slices_cover_each_hour_once(project, second, message):
    with refused(message):
        project.layout(
            sliced(TOTAL, f'<slice name="a" covers="0-6"/><slice name="b" covers="{second}"/>')
        )
