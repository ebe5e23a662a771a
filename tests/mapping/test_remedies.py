"""What `map` offers as a remedy can be followed on its command line."""

import re
import shlex

import pytest
from support import dataset, kind, series

MAP = ("map", "a.sadl", "b.sadl", "-i", "in.csv", "-o", "out.csv")
TOTAL = kind("total")


def follow(project, *options):
    """Add the first option that each error offers until `map` succeeds, and return x."""
    for _ in range(3):
        error = project.cli(*MAP, *options, status=2).stderr
        assert "link" not in error.splitlines()[-1]
        options += tuple(shlex.split(re.search(r"--[\w-]+ [^\s,]+", error)[0]))
        try:
            project.cli(*MAP, *options)
        except AssertionError:
            continue
        return [float(row["x"]) for row in project.rows("out.csv")]
    pytest.fail(f"the remedies lead nowhere: {options}")


@pytest.mark.parametrize(
    ("source", "target", "rows", "expected"),
    [
        (series(TOTAL), series(TOTAL, 2), "1,1\n2,2\n3,3\n", [3]),
        (series(TOTAL), series(TOTAL, 2), "1,1\n2,\n", [1]),
        (series("x"), series("x", 0.5), "1,1\n3,3\n", [1, 1.5, 2, 2.5, 3]),
        (series("x"), series("x"), "1,1\n1,3\n", [2]),
        (series("x", more='observations="irregular"'), series("x"), "1,1\n2,1\n2,3\n", [1, 3]),
    ],
)
def test_policies_are_offered_as_options(project, source, target, rows, expected):
    project.write(a_sadl=source, b_sadl=target, in_csv=f"t,x\n{rows}")
    assert follow(project) == expected


def test_a_field_is_offered_as_an_option(project):
    project.write(a_sadl=dataset("y"), b_sadl=dataset("x"), in_csv="y\n1\n")
    assert follow(project) == [1]


@pytest.mark.parametrize("options", [(), ("--partial", "drop"), ("--partial", "keep")])
def test_hours_from_1_are_summed_to_whole_days(project, options):
    project.write(
        a_sadl=dataset('t datatype="integer"', "x", time='field="t" unit="hour"'),
        b_sadl=dataset('t datatype="integer"', TOTAL, time='field="t" unit="day"'),
        in_csv="t,x\n" + "".join(f"{hour},1\n" for hour in range(1, 49)),
    )
    assert follow(project, "--method", "x=sum", *options) == [24, 24]


def test_a_faulty_description_is_reported_before_it_is_used(project):
    project.write(
        a_sadl=dataset("t", "x", time='field="tt" unit="day"'),
        b_sadl=series("x"),
        in_csv="t,x\n1,1\n",
    )
    assert 'there is no attribute "tt"' in project.cli(*MAP, status=2).stderr


def test_a_table_for_steady_is_told_its_decimal_mark(project):
    rows = "".join(f"{step};{1 + step % 7},{step * 37 % 1000:03}\n" for step in range(120))
    project.put("waits.csv", f"step;wait\n{rows}")
    words = ("steady", "waits.csv", "--column", "wait")
    assert "--decimal ," in project.cli(*words, status=2).stderr
    assert "4.4" in project.cli(*words, "--decimal", ",").stdout
