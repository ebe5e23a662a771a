"""The format, types and time step that are inferred from a sample file."""

import io

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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


def inferred(project, content, name="sample"):
    """Return the inferred layout, the table with None for what is missing, and the doubts."""
    doubts = []
    layout, table = infer(project.put(name, content), doubts)
    columns = {key: [x if x == x else None for x in xs] for key, xs in plain(table).items()}
    return layout, columns, "\n".join(doubts)


@pytest.mark.parametrize(
    ("content", "expected", "doubt"),
    [
        ("h\n#\n2\n1.234\nPage 2\nh\n#\n2\n1.234\n", {"h": [2, 1.234, 2, 1.234]}, "2 times"),
        ('# made up\n@ s0 legend "E"\n0.0 1.5\n1.0 1.6\n', {"x": [0, 1], "E": [1.5, 1.6]}, ""),
        ("a,b\n1,2\n\nx,y\n1,5\n2,6\n3,7\n", {"x": [1, 2, 3], "y": [5, 6, 7]}, "which table"),
        ("x y\n1 5\n2 6\n3 7\n\na b\n1 2\n3 4\n", {"x": [1, 2, 3], "y": [5, 6, 7]}, "lines 7 to 8"),
        ("x,y\n1,5\nWARNING: slow\n2,6\n", {"x": [1, 2], "y": [5, 6]}, "line 3"),
        ("x,y,z\n1,5,1\n2,6\n", {"x": [1, 2], "y": [5, 6], "z": [1, None]}, "end early"),
        ("x,x\n1,5\n2,6\n", {"x": [1, 2], "x_2": [5, 6]}, "headings that repeat"),
        (
            "Depth (m)  Flow (m3/s)\n1 5\n2 6\n",
            {"Depth (m)": [1, 2], "Flow (m3/s)": [5, 6]},
            "Flow (m3/s): m3/s",
        ),
        (
            "k,2001,2002,\nA,1.5,2,\nB,,4,\n",
            {"k": ["A", "B"], "2001": [1.5, None], "2002": [2, 4]},
            "unpivot",
        ),
        ("k,0.5,1.0\n1,7,8\n2,9,9\n", {"k": [1, 2], "0.5": [7, 9], "1.0": [8, 9]}, ""),
        ("x,y\n1,-90\n2,-99\n3,-80\n", {"x": [1, 2, 3], "y": [-90, -99, -80]}, ""),
        ("x,y\n1,9\n2,999\n3,8\n", {"x": [1, 2, 3], "y": [9, 999, 8]}, "whether 999 in y"),
        ("x,y\n1,9\n2,<5\n3,8\n", {"x": [1, 2, 3], "y": ["9", "<5", "8"]}, "the type of y"),
        ("x,y\n1,9\n2,T\n3,8\n", {"x": [1, 2, 3], "y": [9, None, 8]}, '"T" was taken'),
        ("k,x\nA,\nB,NA\nC,3\n", {"k": ["A", "B", "C"], "x": [None, None, 3]}, ""),
        ("k,x\nA,1\nB,n.d.\nC,3\n", {"k": ["A", "B", "C"], "x": [1, None, 3]}, '"n.d." was taken'),
        ("a,NA\nb,2\n", {"column1": ["a", "b"], "column2": [None, 2]}, "no header"),
        ("-" * 80 + " A title\nx y\n3 5\n", {"x": [3], "y": [5]}, ""),
        ("a b c\n3 5 7\nEnd at 3\n", {"a": [3], "b": [5], "c": [7]}, "where the table ends"),
        ("n = 2\n3 5 7\nThe end\n", {"n": [2]}, "the numbers in line 2"),
        ("date,y\n44268,1\n44269,5\n", {"date": [44268, 44269], "y": [1, 5]}, "gave no series"),
        ("k,y\na,9\nb,#DIV/0!\n", {"k": ["a", "b"], "y": ["9", "#DIV/0!"]}, "the type of y"),
        ("Title,\nk,x\nA,1\n", {"k": ["A"], "x": [1]}, ""),
        ("k,x\nA,low\nB,2\n", {"A": ["B"], "low": [2]}, "but line 1 may be"),
        ("| x | y |\n|---|---|\n| 3 | 5 |\n", {"x": [3], "y": [5]}, ""),
        ("   x  y\n0  3  5\n1  4  6\n", {"row": [0, 1], "x": [3, 4], "y": [5, 6]}, ""),
        ('[{"a": 1}, {"a": 2, "b": 3}]', {"a": [1, 2], "b": [None, 3]}, ""),
    ],
)
def test_the_longest_table_is_found_and_what_is_unsure_is_said(project, content, expected, doubt):
    _, table, doubts = inferred(project, content)
    assert table == expected
    assert doubt in doubts if doubt else not doubts


def test_a_footer_is_found_in_a_later_file_with_more_rows(project):
    layout, _, _ = inferred(project, "Run 1\nx y\n1 5\n2 6\nDone in 3 steps\n")
    later = project.put("later", "Run 22\nagain\nx y\n1 5\n2 6\n3 7\nDone in 44 steps\n")
    assert plain(read_table(later, layout).table)["y"] == [5, 6, 7]


def test_a_long_file_is_read_whole(project):
    rows = "".join(f"{step},{-9999 if step == 3200 else 1.5}\n" for step in range(4000))
    layout, table, _ = inferred(project, f"Title\nstep,y\n{rows}End of run\n")
    assert (layout.time.field, table["y"]) == ("step", [1.5] * 3200 + [None] + [1.5] * 799)


def test_day_and_month_are_not_guessed_in_silence(project):
    _, table, doubts = inferred(project, "date,y\n01/03/2021,1\n02/03/2021,2\n03/03/2021,2\n")
    assert [date.day for date in table["date"]] == [1, 2, 3]
    assert "more than one format" in doubts


def test_waiting_times_and_parts_of_a_time_are_no_axis(project):
    assert inferred(project, "year,month,y\n1,1,5\n1,2,6\n2,1,7\n2,2,9\n")[0].time is None
    assert inferred(project, "id,wait_time\n1,4.5\n2,0.7\n3,2.25\n")[0].time is None


def saved(save, *arrays, **named):
    content = io.BytesIO()
    save(content, *arrays, **named)
    return content.getvalue()


def hdf5(content, **datasets):
    with h5py.File(content, "w") as file:
        for name, values in datasets.items():
            file[f"run/{name}"] = values


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("s.yaml", "seed: 1\nout:\n  rows:\n  - {t: 0, y: 1.5}\n  - {t: 2, y: 2.5}\n", "yaml"),
        ("s.toml", "t = [0, 2]\ny = [1.5, 2.5]\n", "toml"),
        (
            "s.npy",
            saved(np.save, np.array([(0, 1.5), (2, 2.5)], [("t", "i4"), ("y", "f4")])),
            "npy",
        ),
        ("s.npz", saved(np.savez, t=[0, 2], y=[1.5, 2.5]), "npy"),
        ("s.h5", saved(hdf5, t=[0, 2], y=[1.5, 2.5]), "hdf5"),
    ],
    ids=range(5),
)
def test_the_other_formats_are_inferred(project, name, content, kind):
    layout, table, doubts = inferred(project, content, name)
    assert (layout.format.type, layout.time.value, doubts) == (kind, 2, "")
    assert table == {"t": [0, 2], "y": [1.5, 2.5]}


def test_what_is_assumed_of_arrays_is_said(project):
    assert "whether -9999 in y" in inferred(project, saved(hdf5, y=[1.5, -9999]))[2]
    content = saved(hdf5, time=[0, 1, 2], y=[[1, 2], [3, 4], [5, 6]], other=[1.0] * 4)
    layout, table, doubts = inferred(project, content)
    assert table == {"time": [0, 0, 1, 1, 2, 2], "dim_1": [0, 1] * 3, "y": [1, 2, 3, 4, 5, 6]}
    assert layout.time.by == ("dim_1",)
    assert "run/time was taken for one of run/y" in doubts
    assert "run/other: they are not on the grid" in doubts


PIECES = [
    "h",
    "x y",
    "a,b",
    "#",
    "2",
    "1.234",
    "1,5",
    "3 4",
    "-999",
    "Page 2",
    "",
    "2021-03-04,1",
    '"',
    "t;y",
]
PIECES += [
    "1;2",
    "---",
    "k = 1",
    "m,m/s",
    "\t",
    "year month",
    "2021 13",
    "Total,3",
    "inf,nan",
    "1e999 2",
]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=9))
def test_any_lines_give_nothing_or_a_layout_that_reads_them(project, lines):
    path = project.put("sample", "\n".join(lines).encode())
    if result := infer(path):
        np.testing.assert_equal(read_table(path, result[0]).table, result[1])
