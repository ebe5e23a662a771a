"""The format, types and time step that are inferred from a sample file."""

import io

import pandas as pd
import pytest
from support import plain

from splashflow.tables.files import read_table
from splashflow.tables.inference import infer


def binary(write):
    content = io.BytesIO()
    write(pd.DataFrame({"a": [1, 2], "b": [0.5, 1.5]}), content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("a,b\n1,0.5\n2,1.5\n", "csv"),
        ("My title\na;b\n1;0,5\n2;1,5\n", "csv"),
        ("Results\n a    b\n 1  0.5\n 2  1.5\n", "whitespace"),
        ('{"rows": [{"a": 1, "s": {"b": 0.5}}, {"a": 2, "s": {"b": 1.5}}]}', "json"),
        ('{"a": [1, 2], "b": [0.5, 1.5]}', "json"),
        ("<t><r a='1'><b>0.5</b></r><r a='2'><b>1.5</b></r></t>", "xml"),
        (binary(pd.DataFrame.to_parquet), "parquet"),
        (binary(lambda frame, to: frame.to_excel(to, index=False)), "xlsx"),
    ],
    ids=range(8),
)
def test_formats_and_types_are_inferred(project, content, kind):
    layout, table = infer(project.put("sample", content))
    assert (layout.format.type, plain(table)) == (kind, {"a": [1, 2], "b": [0.5, 1.5]})
    assert [field.datatype for field in layout.attributes] == ["integer", "double"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("when,x\n2021-01-01,1\n2021-02-01,2\n2021-03-01,2\n", ("regular", "month", 1, ())),
        ("when,x\n2021-01-01 00:00,1\n2021-01-01 00:15,2\n", ("regular", "minute", 15, ())),
        ("time_s,site,x\n0.5,a,1\n0.5,b,1\n1,a,2\n1,b,2\n", ("regular", "second", 0.5, ("site",))),
        ("t,x\n1,1\n2,1\n7,1\n", ("irregular", None, 1, ())),
    ],
)
def test_time_steps_are_inferred(project, content, expected):
    time = infer(project.put("sample", content))[0].time
    assert (time.observations, time.unit, time.value, time.by) == expected


def test_a_report_gives_its_labelled_numbers_and_a_picture_nothing(project):
    report = "Model 2.1, run on 2026-01-02\nloss = 3.0\nloss = 0.25\nPeak flow (m3/s):  1.5D+01\n"
    assert plain(infer(project.put("report", report))[1]) == {
        "loss": [0.25],
        "peak_flow_m3_s": [15],
    }
    assert infer(project.put("picture", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")) is None


@pytest.mark.parametrize(
    ("sample", "later", "expected"),
    [
        ("Total cost: 500.00\n", "Total cost: 12,500.00\n", {"total_cost": [12500]}),
        ("Total cost = 1,234.50\n", None, {"total_cost": [1234.5]}),
        ("Mittel = 3,75\n", None, {"mittel": [3.75]}),
        (
            "cost = 0.5\nfixed cost = 9\nElapsed: 0.7\nseed = 1\n",
            None,
            {"cost": [0.5], "fixed_cost": [9]},
        ),
        (
            "Objective:  cost = 90 (MINimum)\na=1, b=2.5\n",
            None,
            {"cost": [90], "a": [1], "b": [2.5]},
        ),
        ("[1] 5.13\n", None, {"value": [5.13]}),
        ('"a" "b"\n"1" 2 4\n"2" 4 7\n', '"a" "b"\n"1" 2.5 4\n', {"a": [2.5], "b": [4]}),
        ("k,x\na,1.5\nb,2\nTotal,3.5\n", None, {"k": ["a", "b"], "x": [1.5, 2]}),
        ('{"runs": [{"w": 1.5}, {"w": 2}], "seed": 1}', None, {"w": [1.5, 2]}),
    ],
)
def test_what_is_inferred_reads_the_right_numbers(project, sample, later, expected):
    layout, _ = infer(project.put("sample", sample))
    assert plain(read_table(project.put("later", later or sample), layout).table) == expected
