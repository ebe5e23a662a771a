"""DuckDB's reader and the stream give what the careful reader and a single table give."""

import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, kind, plain, refused

import splashflow
from splashflow.mapping import streaming
from splashflow.spec.decoding import read_bytes
from splashflow.tables import large, large_arrow
from splashflow.tables.files import parse, read_table
from splashflow.tables.table import conform

FIELDS = (
    'site datatype="string"',
    'when datatype="datetime"',
    'x missing_value="-99"',
    'n datatype="integer"',
)


@pytest.fixture(params=["with pyarrow", "DuckDB alone"])
def all_large(monkeypatch, request):
    if request.param == "DuckDB alone":
        monkeypatch.setattr(large_arrow, "suits", lambda layout: False)
    monkeypatch.setattr(large, "_BLOCK_BYTES", 250)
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


ODD_NUMBERS = [
    *(
        "1.500",
        "7,5",
        "1,500",
        "2.5",
        "2.0000000001",
        "1e3",
        "1D3",
        "+-1",
        "1_0",
        "0x10",
        "1e",
        ".",
    ),
    *("nan", "nan(1)", "inf", "-Infinity", "1e999", " 4 ", "4\xa0", "", " ", "NA", "-99", "-99.0"),
    *("9007199254740993", "1 000", "x", "n", "5%", '"3"', '"3" ', ' "3"', "\u0663", "+4", "4\t"),
]
ODD_DATES = [
    *("21-03-04", "2021-3-4", "4 Mar 2021", "2021-02-30", "2021-03-04T24:00", "2021-03-04 06:00"),
    *("2021-03-04T06:00:00.5", "2021-03-04T06:00Z", "2021-03-04T06:00+02:00", "0000-01-01"),
    *("infinity", "epoch", "", "NA", " 2021-03-04", "9999-12-31", "2021-03-04T06:00:60"),
    *("2021-03-04T06", "2021-03-04T0600", "20210304", "2021-03-04T06:00:00.1234567", "0999-01-01"),
]
ODD_TEXTS = [
    *("", " ", " a", "a ", "a\xa0", "\u2003a", "é", "Total", "# a", "#1", "site", 'a"b', '"a""b"'),
    *('"a"b', ' "a"', '" a "', '"a\nb"', '"a', "a\rb", "\0", "a\f", '""', "\ufeffa", "\\", "~"),
]


def odd_file(draw):
    """Return a file that is regular as far as the sample goes, and then has something odd."""
    delimiter, line_end = draw.choice(",;\t"), draw.choice(["\n", "\r\n"])
    names = draw.sample(["site", "when", "x", "n", "note"], 5)
    x = draw.choice(["2", "2.5", "1.250", "2" if delimiter == "," else "2,5"])
    usual = {"site": "a", "when": "2021-01-01", "x": x, "n": "1", "note": "b"}
    choices = {"site": ODD_TEXTS, "note": ODD_TEXTS, "when": ODD_DATES}
    odd = draw.choice(names)
    cells = usual | {odd: draw.choice(choices.get(odd, ODD_NUMBERS))}
    row = delimiter.join(usual[name] for name in names)
    late = delimiter.join(cells[name] for name in names)
    if draw.random() < 0.25:
        total = usual | {"site": "Total", "n": "10"}
        whole_rows = [
            *("", "  ", delimiter * 4, f" {delimiter}" * 4, "# end", row + "\r", row + delimiter),
            *(delimiter.join(names), delimiter.join(reversed(names)), row.partition(delimiter)[2]),
            delimiter.join(total[name] for name in names),
        ]
        late = draw.choice(whole_rows)
    top = draw.choice([[], [], ["Title", ""], ["# a, b"]])
    lines = [*top, delimiter.join(names), *[row] * 10, late, *[row] * draw.choice([0, 1, 4])]
    text = line_end.join(lines) + draw.choice(["", line_end, line_end * 3])
    return text.encode(draw.choice(["utf-8", "utf-8", "utf-8-sig", "cp1252"]), "replace")


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 700), marks=pytest.mark.slow)]
)
def test_whatever_duckdb_reads_the_careful_reader_reads_alike(project, all_large, seeds):
    when = f'{FIELDS[1]} missing_value="9999-12-31"'
    descriptions = [FIELDS, (FIELDS[0], when, "x"), FIELDS[1:3], FIELDS[:1], FIELDS[2:]]
    layouts = [project.layout(dataset(*fields)) for fields in descriptions]
    quick_reads = 0
    for seed in seeds:
        draw = random.Random(seed)
        content, layout = odd_file(draw), draw.choice(layouts)
        quick = large.read(project.put("in.csv", content), layout)
        if quick is not None:
            quick_reads += 1
            careful = conform(parse(content, layout).table, layout)
            assert str(plain(conform(quick, layout))) == str(plain(careful)), content
    assert quick_reads > len(seeds) / 4


@pytest.mark.parametrize(
    ("late", "said"),
    [
        ("B;1.500", "may have a decimal mark"),
        ("Total;19001\n" + ";\n" * 3000, "the sum of those above"),
        ("B;7,5", "B,7500.0"),
        ("B;7\r\n  \nsite;x\nC;8", "C,8000.0"),
        (";7", "\n,7000.0"),
    ],
)
def test_map_gives_the_same_for_a_small_and_a_large_file(project, monkeypatch, late, said):
    source, target = (dataset(FIELDS[0], f'x unit="{unit}"') for unit in ("kg", "g"))
    project.write(a_sadl=source, b_sadl=target)
    project.put("in.csv", ("site;x\n" + "A;950\n" * 20 + late + "\n").encode())
    mapper = splashflow.Mapper("a.sadl", "b.sadl")
    monkeypatch.setattr(large, "_SAMPLE_BYTES", 100)
    outcomes = []
    for least_bytes in (large.LEAST_BYTES, 0):
        monkeypatch.setattr(large, "LEAST_BYTES", least_bytes)
        try:
            mapper.convert_file("in.csv", "out.csv")
            outcomes.append((project.root / "out.csv").read_text())
        except splashflow.InputError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]
    assert said in outcomes[0]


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
    given = read_table(path, mapper.source).table
    cut = [{name: given[name][at : at + 7] for name in given} for at in range(0, len(rows), 7)]
    streamed = streaming.convert(mapper, cut, notes, chunk_rows)
    expected = mapper(given, expected_notes)
    assert plain(streamed) == plain(expected)
    assert notes == expected_notes


def test_a_large_file_is_streamed_and_a_fault_leaves_no_output(project, monkeypatch):
    project.write(
        a_sadl=dataset('x unit="m"', "k"),
        b_sadl=dataset('x unit="cm"', form='delimiter=";" decimal=","'),
    )
    project.put("in.csv", "x,k\n" + "0.125,123456789.123456789\n" * 300_000)
    monkeypatch.setattr("splashflow.tables.files.read_bytes", None)
    mapper = splashflow.Mapper("a.sadl", "b.sadl")
    assert mapper.convert_file("in.csv", "out.csv") == 300_000
    assert np.unique((project.root / "out.csv").read_text().split()).tolist() == ["12,5", "x"]
    monkeypatch.setattr("splashflow.tables.files.read_bytes", read_bytes)
    project.put("in.csv", "x,k,note\n" + f"0.125,1,{'x' * 900}\n" * 5000 + "lots,1,\n")
    with refused("5002"):
        mapper.convert_file("in.csv", "bad.csv")
    assert not list(project.root.glob("*bad*"))


def test_the_stream_takes_the_last_of_repeated_rows_by_their_order(project):
    rows = (f"s{i % 7},2021-01-01T{i % 3:02}:00,{i}\n" for i in range(21 * 15_000))
    path = project.put("in.csv", "site,when,x\n" + "".join(rows))
    mapper = project.mapper(by_site(1, "mm"), by_site(1, "mm"), policies='duplicates="last"').mapper
    values = streaming.convert(mapper, large.read_pieces(path, mapper.source), Counter())["x"]
    assert sorted(values) == list(range(21 * 14_999, 21 * 15_000))
