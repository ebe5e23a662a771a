"""An output is brought to the observations' units, clock and entities, and never the reverse."""

import numpy as np
import pytest
from support import dataset, refused

from splashflow.errors import Problems
from splashflow.plan.assembly import assemble
from splashflow.spec.reader import read
from splashflow.spec.workflow import Workflow
from splashflow.studies.calibrate.observed import plan_comparison

DATE = 't datatype="datetime"'
SITE = 'site datatype="string"'


@pytest.fixture
def predicted(project):
    """Return a function that compares two datasets, each given as (CSV, fields, <time>)."""

    def compare(output, observed, attributes="", rules=""):
        for name, (text, fields, time) in {"out": output, "seen": observed}.items():
            project.put(f"{name}.csv", text)
            project.put(f"{name}.sadl", dataset(*fields, time=time, location=f"{name}.csv"))
        element = f'<compare observed="seen.sadl" against="out" {attributes}>{rules}</compare>'
        text = f"""<workflow name="w"><actor name="out" sadl="out.sadl"/>
            <eml><study type="calibrate">{element}</study></eml></workflow>"""
        problems = Problems()
        flow = read(project.put("workflow.xml", text), Workflow, problems)
        graph = assemble(flow, problems)
        comparison = plan_comparison(flow.eml.study.comparisons[0], graph, [], problems)
        project.warned = "\n".join(map(str, problems.warnings))
        return comparison.matcher(graph.nodes["out"].action.parsed.table).tolist()

    return compare


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def test_instants_are_interpolated_at_the_observed_times_in_their_unit(predicted):
    output = "t,v\n0,0\n1,1000\n2,4000", ["t", 'v unit="mm"'], 'field="t" unit="hour"'
    clock = 'field="t" unit="minute" observations="irregular"'
    observed = "t,v\n90,7\n15,7\n60,\n90,8", ["t", 'v unit="m" missing_value="" max="8"'], clock
    assert predicted(output, observed) == [0.25, 2.5, 2.5]
    held = '<field name="v" method="previous"/>'
    assert predicted(output, observed, rules=held) == [0, 1, 1]


def test_a_prediction_may_leave_the_limits_and_type_of_the_observations(predicted):
    output = "t,v\n0,-0.5\n1,2.5", ["t", "v"], 'field="t" unit="day"'
    observed = "t,v\n0,0\n1,1", ["t", 'v datatype="integer" min="0"'], 'field="t" unit="day"'
    assert predicted(output, observed) == [-0.5, 2.5]


def test_totals_are_gathered_into_the_observed_ticks(predicted):
    total = 'v measurement_method="total"'
    output = rows("t,v", range(1, 31), range(1, 31)), ["t", total], 'field="t" unit="day"'
    observed = "t,v\n10,0\n24,0", ["t", total], 'field="t" unit="day" value="7"'
    assert predicted(output, observed) == [sum(range(4, 11)), sum(range(18, 25))]


def test_months_take_their_days_from_a_rate(predicted):
    days = np.arange("2021-01-20", "2021-05-10", dtype="datetime64[D]")
    rate = 'v unit="mm/hour" measurement_method="average"'
    output = rows("t,v", days, np.ones(len(days))), [DATE, rate], 'field="t" unit="day"'
    fields = [f'{DATE} date_format="%Y-%m"', 'v unit="mm" measurement_method="total"']
    observed = "t,v\n2021-02,0\n2021-04,0", fields, 'field="t" unit="month"'
    assert predicted(output, observed) == pytest.approx([28 * 24, 30 * 24])


def test_a_tick_that_the_run_covers_only_in_part_has_no_prediction(predicted):
    total = 'v measurement_method="total"'
    output = rows("t,v", range(1, 13), range(1, 13)), ["t", total], 'field="t" unit="day"'
    with refused('out gives no value for "v" at t = 14'):
        predicted(output, ("t,v\n7,0\n14,0", ["t", total], 'field="t" unit="day" value="7"'))


def test_a_run_that_ends_early_is_not_extrapolated(predicted):
    clock = 'field="t" unit="day"'
    with refused('out gives no value for "v" at t = 2'):
        predicted(("t,v\n0,1\n1,2", ["t", "v"], clock), ("t,v\n1,0\n2,0", ["t", "v"], clock))


def test_totals_between_irregular_stamps_are_refused(predicted):
    total = 'v measurement_method="total"'
    output = "t,v\n1,1\n2,1\n3,1", ["t", total], 'field="t" unit="day"'
    observed = "t,v\n1,1\n3,2", ["t", total], 'field="t" unit="day" observations="irregular"'
    with refused("between irregular stamps"):
        predicted(output, observed)
    running = observed[0], ["t", 'v measurement_method="cumulative"'], observed[2]
    assert predicted(output, running) == [1, 3]


def test_entities_are_matched_by_name(predicted):
    fields, clock = [SITE, "t", "v"], 'field="t" unit="day" by="site"'
    output = "site,t,v\na,0,1\na,1,2\nb,0,10\nb,1,20\nc,0,100\nc,1,200", fields, clock
    assert predicted(output, ("site,t,v\nc,0,0\na,1,0", fields, clock)) == [2, 100]
    with refused('no value for "v" at site = z, t = 0'):
        predicted(output, ("site,t,v\nz,0,0", fields, clock))
    merged = '<group/><field name="v" aggregate="sum"/>'
    whole = "t,v\n1,0", ["t", "v"], 'field="t" unit="day"'
    assert predicted(output, whole, rules=merged) == [222]


def test_a_total_and_an_instant_in_one_table(predicted):
    fields = ["t", 'rain measurement_method="total"', "level"]
    output = rows("t,rain,level", range(1, 7), [1] * 6, range(10, 70, 10)), fields, 'field="t"'
    observed = "t,rain,level\n3,0,0\n6,0,0", fields, 'field="t" value="3"'
    assert predicted(output, observed) == [3, 3, 30, 60]


def test_rows_without_time_are_matched_by_their_keys(predicted):
    output = "site,x,v\nb,0.333333,1\na,0.333333,2\na,1,3", [SITE, "x", "v"], ""
    observed = "site,x,v\na,1,0\nb,0.33333333,0\na,1,0", [SITE, "x", "v"], ""
    assert predicted(output, observed, 'by="x"') == [3, 3, 1]
    with refused("several rows for site = a"):
        predicted(output, ("site,v\na,0", [SITE, "v"], ""))


def test_rows_without_keys_must_be_as_many(predicted):
    with refused("out has 3 rows, and d has 2"):
        predicted(("v\n1\n2\n3", ["v"], ""), ("v\n0\n0", ["v"], ""))
    assert predicted(("v\n1", ["v"], ""), ("v\n0\n0", ["v"], "")) == [1, 1]


def test_an_angle_is_compared_the_short_way_round(predicted):
    fields, clock = ["t", 'v unit="deg" cycle="360"'], 'field="t" observations="irregular"'
    output = "t,v\n0,350\n2,20", fields, clock
    assert predicted(output, ("t,v\n0,2\n1,359", fields, clock)) == pytest.approx([-10, 365])


def test_a_field_that_is_not_compared_is_named(predicted, project):
    assert predicted(("v\n1", ["v"], ""), ("v,w\n0,0", ["v", "w"], "")) == [1]
    assert '"w" of d is not compared, since out has no such field' in project.warned
