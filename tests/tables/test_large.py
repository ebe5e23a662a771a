"""DuckDB's reader and the stream give what the careful reader and a single table give."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, kind, plain, refused

import splashflow
from splashflow.mapping import streaming
from splashflow.tables import large
from splashflow.tables.files import parse, read_table
from splashflow.tables.table import conform

FIELDS = (
    'site datatype="string"',
    'when datatype="datetime"',
    'x missing_value="-99"',
    'n datatype="integer"',
)


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(large, "LEAST_BYTES", 0)
    monkeypatch.setattr(large, "_SAMPLE_BYTES", 100)


@pytest.mark.parametrize(
    "content",
    [
        "site,when,x,n\n007,2021-01-01,1.5,1\nNA,2021-01-02,-99,2\n,2021-01-03,NA,3\n",
        '\ufeffTitle\r\n\r\n N ;X;extra;When;Site\r\n1;1,5;;2021-01-01 06:00;"a;b"\r\n'
        ";;;;\r\n2;;q;2021-01-02 06:00; é \r\n",
    ],
)
def test_both_readers_agree(project, all_large, content):
    layout, path = project.layout(dataset(*FIELDS)), project.put("a[1]*.csv", content.encode())
    quick, careful = (
        conform(large.read(path, layout), layout),
        conform(parse(path.read_bytes(), layout).table, layout),
    )
    assert str(plain(quick)) == str(plain(careful))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,2021-01-01,lots,1", "(?s)data.txt:22: .*not a number"),
        ("a,2021-01-01,1_0,1", "not a number"),
        ("a,2021-01-01,1,2.5", "2.5"),
        ("a,2021-01-01T00:00+02:00,1,1", "has a time zone"),
        ("a,2021-01-01,1", "has 3 cells"),
        ("Total,,20,20", "the sum of those above"),
    ],
)
def test_a_fault_far_into_a_large_file_is_still_found(project, all_large, row, message):
    with refused(message):
        project.read("site,when,x,n\n" + "a,2021-01-01,1,1\n" * 20 + row, *FIELDS)


def by_site(hours, unit):
    time = f'field="when" unit="hour" value="{hours}" by="site"'
    return dataset(*FIELDS[:2], kind("total", unit), time=time)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=6), st.integers(1, 30), st.randoms())
def test_the_stream_does_not_depend_on_chunk_size_or_row_order(
    project, lengths, chunk_rows, random
):
    rows = [
        f"s{site},2021-01-01T{hour:02}:00,{random.random()}\n"
        for site, n in enumerate(lengths)
        for hour in range(n)
    ]
    random.shuffle(rows)
    path = project.put("in.csv", "site,when,x\n" + "".join(rows))
    mapper = project.mapper(
        by_site(1, "mm"), by_site(2.5, "inch"), policies='partial="keep"'
    ).mapper
    notes, expected_notes = Counter(), Counter()
    streaming.convert_file(mapper, path, project.root / "out.csv", notes, chunk_rows)
    expected = mapper(read_table(path, mapper.source).table, expected_notes)
    assert plain(read_table(project.root / "out.csv", mapper.target).table) == plain(expected)
    assert notes == expected_notes


def test_a_large_file_is_streamed_and_a_fault_leaves_no_output(project, monkeypatch):
    project.write(
        a_sadl=dataset('x unit="m"', "k"),
        b_sadl=dataset('x unit="cm"', form='delimiter=";" decimal=","'),
    )
    project.put("in.csv", "x,k\n" + "0.125,123456789.123456789\n" * 300_000)
    monkeypatch.setattr("splashflow.tables.files.read_table", None)
    mapper = splashflow.Mapper("a.sadl", "b.sadl")
    assert mapper.convert_file("in.csv", "out.csv") == 300_000
    assert np.unique((project.root / "out.csv").read_text().split()).tolist() == ["12,5", "x"]
    with (project.root / "in.csv").open("a") as file:
        file.write("lots,1\n")
    with refused("300002"):
        mapper.convert_file("in.csv", "bad.csv")
    assert not list(project.root.glob("*bad*"))


def test_the_stream_takes_the_last_of_repeated_rows_by_their_order(project):
    rows = (f"s{i % 7},2021-01-01T{i % 3:02}:00,{i}\n" for i in range(21 * 15_000))
    path = project.put("in.csv", "site,when,x\n" + "".join(rows))
    mapper = project.mapper(by_site(1, "mm"), by_site(1, "mm"), policies='duplicates="last"').mapper
    streaming.convert_file(mapper, path, project.root / "out.csv", Counter())
    values = read_table(project.root / "out.csv", mapper.target).table["x"]
    assert sorted(values) == list(range(21 * 14_999, 21 * 15_000))
