"""A correction reruns the stored results that it may change, and no others."""

import json

import pytest
from support import attributes, dataset, executed, kind, workflow

from splashflow.mapping import corrections

TOTAL = kind("total")
DATE = 't datatype="datetime"'


def write(project, rows, source_time, target_time, rules="", fields=(DATE, TOTAL)):
    """Write a workflow in which the dataset d feeds the model m, which prints 1."""
    project.put("d.csv", "t,x\n" + rows)
    project.put("d.sadl", dataset(*fields, time=f'field="t" {source_time}', location="d.csv"))
    port = f'<input name="in" filepath="in.csv"><time field="t" {target_time}/>{attributes(DATE, TOTAL)}</input>'
    project.shell_model("m", "echo y; echo 1", inputs=port, seeded=False)
    link = f'<link from="d" to="m.in">{rules}</link>'
    project.put("workflow.xml", workflow("d", "m", more=link))


def reasons_to_rerun(project):
    """Store results under keys that hold no correction, and then run again.

    Returns what a dry run and the run say, and how often the model ran again.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(corrections, "as_parts", lambda _: {})
        project.run()
    forecast = project.cli("run", "workflow.xml", "--dry-run").stdout
    outcome = project.cli("run", "workflow.xml", "--workers", 1, "--json")
    return forecast, outcome.stderr + outcome.stdout, executed(json.loads(outcome.stdout))["m"]


MONTHS = "2021-01-01,31\n2021-02-01,28\n"


def test_a_shifted_period_is_rerun_with_its_reason(project):
    write(project, MONTHS, 'unit="month"', 'unit="day" stamp="start"')
    forecast, told, reruns = reasons_to_rerun(project)
    assert corrections.PERIODS in forecast
    assert f"{corrections.PERIODS} has been corrected" in told
    assert reruns == 1


@pytest.mark.parametrize(
    ("rows", "source_time"),
    [
        (MONTHS, 'unit="month" stamp="end"'),
        ("2021-01-01T09:00,1\n2021-01-02T09:00,2\n", 'unit="day"'),
    ],
)
def test_what_was_read_rightly_is_not_rerun(project, rows, source_time):
    write(project, rows, source_time, 'unit="hour"')
    assert reasons_to_rerun(project)[-1] == 0


def test_stating_the_old_reading_changes_no_key(project):
    stated, unstated = (
        project.layout(dataset(DATE, time=f'field="t" unit="day" {more}')).meaning()
        for more in ('stamp="end"', "")
    )
    assert stated == unstated


@pytest.mark.parametrize(
    ("fields", "rules", "expected"),
    [
        (["x", "n"], "<filter>x / n > 1</filter>", [corrections.NOT_A_NUMBER]),
        (["x", "n"], "<filter>x / 2 > n</filter>", []),
        (["x", "n"], '<field name="x" expression="x / n"/><filter>n > 0</filter>', []),
        (["x", "X"], "<filter>X > 1</filter>", [corrections.CASE]),
        (["x", "X"], "<filter>x > 1</filter>", []),
        (['x unit="mt"'], "", [corrections.TONNE]),
    ],
)
def test_only_the_mappings_that_are_touched_claim_a_correction(project, fields, rules, expected):
    assert project.mapper(dataset(*fields), dataset('x unit="kg"'), rules).corrections() == expected
