"""Tables with columns of fixed width."""

import numpy as np
import pytest
from support import dataset, refused

from splashflow.tables.files import render_table
from splashflow.tables.table import conform

COUNT, NAME, WHEN = 'n datatype="integer"', 'name datatype="string"', 'when datatype="datetime"'
WHITESPACE, FIXED, JSON, XML = (f'type="{kind}"' for kind in ("whitespace", "fixed", "json", "xml"))


def test_fixed_fields_may_touch_or_be_blank(project):
    table = project.read(
        "007-1.5012\nNA      34\n",
        f'{NAME} width="3"',
        'x width="5"',
        f'{COUNT} columns="9-10"',
        form=FIXED,
    )
    assert (table["name"], table["x"][0], table["n"]) == (["007", "NA"], -1.5, [12, 34])
    assert np.isnan(table["x"][1])


@pytest.mark.parametrize("line", ["12345", " 1 234", "\t1234"])
def test_fixed_columns_that_cut_a_number_are_refused(project, line):
    with refused("do not hold one whole number"):
        project.read(line, 'x columns="2-6"', form=FIXED)


def test_fixed_output_never_overflows_or_rounds_to_zero(project):
    layout = project.layout(
        dataset('x width="6" format=".2f"', f'{COUNT} columns="8-9"', form=FIXED)
    )
    assert render_table(conform({"x": -1.234, "n": 5}, layout), layout) == b" -1.23  5\n"
    for x, n, message in ((1, 100, "overflows"), (1e-3, 1, "to zero"), (1e4, 1, "overflows")):
        with refused(message):
            render_table(conform({"x": x, "n": n}, layout), layout)


def test_a_number_with_no_format_gets_as_many_digits_as_fit(project):
    layout = project.layout(dataset('x width="8"', form=FIXED))
    table = conform({"x": [0.04312578, 731205.5, 12345678.9, -1.234567e-9, 0.1 + 0.2]}, layout)
    texts = render_table(table, layout).decode().split()
    assert texts == ["0.043126", "731205.5", "1.2346e7", "-1.23e-9", "0.3"]


def test_fitting_keeps_three_digits_and_never_moves_a_time(project):
    layout = project.layout(dataset('x width="4"', form=FIXED))
    with refused("overflows its 4 columns"):
        render_table(conform({"x": 0.04312}, layout), layout)
    time = 'field="t" observations="irregular"'
    layout = project.layout(dataset('t width="7"', form=FIXED, time=time))
    with refused("overflows its 7 columns"):
        render_table(conform({"t": [123456.1, 123456.2]}, layout), layout)
