"""A file of names and plain numbers gives the same table, whichever reader takes it."""

import random

import pytest

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.tables import files, plain_numbers

HEADERS = ["a,b", "b,a", '"a","b"', "a,b,c", "A,a,b", "a,a,b", "a", "A,B", "a, b", "#a,b", "a;b"]
USUAL_CELLS = ["1", "-2", "0", "007", "1.5", "1.", "1.234", "2e3", "1E-400", "1e999", "9" * 20]
ODD_CELLS = ["", "NA", "+1", ".5", "1D3", "1_0", " 1", '"1,5"', "total", "a", "1-2", "\xb2", "nan"]


def random_file(rng):
    header = rng.choice(HEADERS)
    lines = [header]
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        width = header.count(",") + 1 + (rng.random() < 0.03)
        kinds = rng.choices([USUAL_CELLS[:4], USUAL_CELLS, ODD_CELLS], [10, 10, 1], k=width)
        lines.append(",".join(map(rng.choice, kinds)))
    ending = rng.choice(["\n", "\n", "\r\n"])
    return (ending.join(lines) + rng.choice([ending] * 8 + ["", "\n\n"])).encode()


def described(parsed):
    columns = [(name, column.dtype, column.tobytes()) for name, column in parsed.table.items()]
    return columns, *parsed[1:]


@pytest.mark.parametrize(
    "fields",
    [
        [Attribute(name="a")],
        [Attribute(name="a", unit="e"), Attribute(name="b", datatype="integer", missing_value="0")],
    ],
)
def test_it_agrees_with_the_full_reader_on_every_file_that_it_takes(fields):
    layout, rng = Layout(attributes=tuple(fields)), random.Random(0)
    assert plain_numbers.suits(layout)
    reader, taken = plain_numbers.PlainNumbers(layout), 0
    for _ in range(1500):
        raw = random_file(rng)
        if parsed := reader.read(raw):
            assert described(parsed) == described(files.parse(raw, layout)), raw
            taken += 1
    assert 100 < taken < 1000


@pytest.mark.parametrize(
    "option", [{"skip": 1}, {"header": False}, {"decimal": ","}, {"delimiter": ";"}, {"match": "1"}]
)
def test_a_format_with_an_option_is_left_to_the_full_reader(option):
    layout = Layout(attributes=(Attribute(name="a"),), data=Data(format=Format(**option)))
    assert not plain_numbers.suits(layout)


def test_one_reader_follows_a_header_that_changes_and_still_checks_bounds():
    reader = files.TableReader(Layout(attributes=(Attribute(name="a", max=5),)))
    assert reader.read("x.csv", b"a,b\n1,2\n").table["a"].tolist() == [1]
    assert reader.read("x.csv", b"b,a\n1,2\n").table["a"].tolist() == [2]
    with pytest.raises(InputError, match=r'x\.csv: "a" is 7\.0, which is above its max'):
        reader.read("x.csv", b"b,a\n1,7\n")
