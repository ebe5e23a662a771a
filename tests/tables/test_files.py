"""Every format reads back what it wrote, and refuses a damaged file clearly."""

import contextlib
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, plain

from splashflow.errors import InputError
from splashflow.tables.files import read_table, render_table
from splashflow.tables.table import conform

COUNT, NAME, WHEN = 'n datatype="integer"', 'name datatype="string"', 'when datatype="datetime"'
WHITESPACE, FIXED, JSON, XML = (f'type="{kind}"' for kind in ("whitespace", "fixed", "json", "xml"))

FORMS = {
    "csv": 'type="csv"',
    "whitespace": WHITESPACE,
    "fixed": FIXED,
    "json": JSON,
    "xml": f'{XML} may_be_empty="true"',
    "xlsx": 'type="xlsx"',
    "parquet": 'type="parquet"',
    **{kind: f'type="{kind}"' for kind in ("netcdf", "hdf5", "npy", "yaml", "toml")},
    "rows": 'type="rows" line="@x @n @when [@name]"',
    "template": 'type="template" uri="form.txt"',
}
FIELDS = ('x width="25"', f'{COUNT} width="21"', f'{WHEN} width="20"', f'{NAME} width="9"')
ROW = st.tuples(
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-(2**63) + 1, 2**63 - 1),
    st.datetimes(datetime(1950, 1, 1)).map(lambda moment: moment.replace(microsecond=0)),
    st.text("aé0 ,;\"'<&=#@", min_size=1, max_size=8).map(str.strip).filter(bool),
)


def layout_of(project, kind):
    project.put("form.txt", "x = @x, n = @n\nat @when [@name]\n")
    return project.layout(dataset(*FIELDS, form=FORMS[kind]))


@pytest.mark.parametrize("kind", FORMS)
@given(rows=st.lists(ROW, min_size=1, max_size=4))
def test_round_trip(project, kind, rows):
    layout = layout_of(project, kind)
    rows = rows[:1] if kind == "template" else rows
    table = conform(dict(zip(layout.fields, zip(*rows, strict=True), strict=True)), layout)
    path = project.put("round", render_table(table, layout))
    assert plain(read_table(path, layout).table) == plain(table)


@pytest.mark.parametrize("kind", FORMS)
@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3)), min_size=1, max_size=3
    )
)
def test_a_damaged_file_gives_a_table_or_our_own_error(project, kind, damage):
    layout = layout_of(project, kind)
    content = render_table(
        conform({"x": 1.5, "n": 2, "when": "2021-03-04", "name": "a"}, layout), layout
    )
    for where, cut, added in damage:
        place = int(where * len(content))
        content = content[:place] + added + content[place + cut :]
    with contextlib.suppress(InputError):
        assert list(read_table(project.put("damaged", content), layout).table) == list(
            layout.fields
        )


@given(st.binary(max_size=40) | st.text('x,;\t"\n\r1.e-', max_size=30).map(str.encode))
@pytest.mark.parametrize("form", ['type="csv"', 'type="rows" line="@x"', 'type="text"'])
def test_any_bytes_give_numbers_or_our_own_error(project, form, content):
    with contextlib.suppress(InputError):
        table = project.read(content, 'x pattern="x(.*)"', form=form)
        assert all(isinstance(value, float) for value in table["x"])
