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
