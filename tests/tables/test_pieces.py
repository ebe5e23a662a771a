"""A table in pieces gives what the same table gives in memory: in `map`, responses and workflows."""

import random
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import attributes, dataset, executed, kind, plain, refused, workflow

import splashflow
from splashflow.errors import Problems
from splashflow.mapping.reduction import plan_reducer
from splashflow.spec.workflow import Response
from splashflow.tables import large, large_writing, pieces
from splashflow.tables.files import read_table, render_table
from splashflow.tables.grouping import by_entity
from splashflow.tables.table import conform
from splashflow.tables.units import UnitSystem

SITE, WHEN = 'site datatype="string"', 'when datatype="datetime"'


@pytest.fixture
def in_pieces(monkeypatch):
    """Call this to have a file of a few hundred rows treated as a large one, in this process."""

    def patch():
        monkeypatch.setattr(large, "LEAST_BYTES", 0)
        monkeypatch.setattr(large, "_BLOCK_BYTES", 1000)
        monkeypatch.setattr(pieces, "ROWS", 40)

    return patch


def cut(table, size):
    length = len(next(iter(table.values())))
    return [{name: table[name][at : at + size] for name in table} for at in range(0, length, size)]


@given(
    st.lists(st.tuples(st.sampled_from(["", "a", "ab", "é", "B"]), st.integers(-1, 2)), min_size=1),
    st.integers(1, 9),
    st.integers(1, 9),
)
def test_grouping_is_a_stable_sort_that_splits_no_entity(keys, piece_rows, rows):
    names, numbers = map(np.array, zip(*keys, strict=True))
    table = {"name": names, "number": numbers, "row": np.arange(len(keys))}
    given = [
        p | {"name": pieces.coded(np.array(p["name"].tolist()))} for p in cut(table, piece_rows)
    ]
    parts = list(by_entity(given, ["name", "number"], rows))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    assert plain(pieces.joined(parts)) == {name: table[name][order].tolist() for name in table}
    assert sum(len({keys[row] for row in part["row"]}) for part in parts) == len(set(keys))


def test_the_groups_stay_small_when_every_piece_has_every_entity():
    table = {"site": np.tile(np.arange(1000), 100), "x": np.zeros(100_000)}
    sizes = [len(part["x"]) for part in by_entity(cut(table, 1000), ["site"], 6400)]
    assert max(sizes) < 2 * 6400


@pytest.mark.parametrize("form", ['type="csv"', 'delimiter=";" decimal="," header="false"'])
@pytest.mark.parametrize("names", ["swxnc", "s", "x", "w"])
def test_it_is_written_byte_for_byte_as_in_memory(project, monkeypatch, form, names):
    fields = {
        "s": ('s datatype="string"', ["a", "", "a,b;c", 'q"q', "é", "a"]),
        "w": (
            'w datatype="datetime"',
            np.array([*["2021-01-01"] * 4, "NaT", "2021-01-01T06"], "M"),
        ),
        "x": ("x", [1e-5, 2.0, np.nan, 1e16, 0.1 + 0.2, -np.inf]),
        "n": ('n datatype="integer"', [1, 2, 3, 4, np.nan, -6]),
        "c": ('c missing_value="-99"', [np.nan, 1e15, 123456789.125, 1e-4, -0.0, 5e-324]),
    }
    layout = project.layout(dataset(*(fields[name][0] for name in names), form=form))
    table = conform({name: fields[name][1] for name in names}, layout)
    monkeypatch.setattr(pieces, "ROWS", 1)
    large_table = pieces.collect(conform(piece, layout) for piece in cut(table, 2))
    assert large_writing.write(large_table, layout, project.root / "out.csv") == 6
    assert (project.root / "out.csv").read_bytes() == render_table(table, layout)


def series(hours, method="total", unit="mm", more=""):
    time = f'field="when" unit="hour" value="{hours}" by="site" stamp="start"'
    return dataset(SITE, WHEN, kind(method, unit) + more, time=time)


def shuffled_rows(sites=9):
    draw = random.Random(1)
    lines = [
        f"s{site},2021-01-01T{hour:02}:00,{draw.random()}\n"
        for site in range(sites)
        for hour in range(24)
    ]
    draw.shuffle(lines)
    return ["site,when,x\n", *lines]


@pytest.mark.parametrize(
    "target", [series(2, unit="inch"), series(1, unit="inch"), dataset(SITE, 'x unit="cm"')]
)
def test_map_writes_the_same_bytes_at_any_size(project, in_pieces, target):
    project.write(a_sadl=series(1), b_sadl=target, in_csv="".join(shuffled_rows()))
    mapper = splashflow.Mapper("a.sadl", "b.sadl")
    mapper.convert_file("in.csv", "whole.csv")
    notes = mapper.notes
    in_pieces()
    mapper.convert_file("in.csv", "pieces.csv")
    assert (project.root / "pieces.csv").read_bytes() == (project.root / "whole.csv").read_bytes()
    assert mapper.notes == notes


@pytest.mark.parametrize(
    ("late", "message"),
    [
        ("s1,2021-01-01T03:20,1\n", "(?s)site = s1.*no whole number of ticks"),
        (
            "s1,2021-01-02T00:00,-1\n",
            r"(?s)counting row (\d+) as row 1.*in row (\d+).*below its min",
        ),
    ],
)
def test_a_late_fault_is_found(project, in_pieces, late, message):
    in_pieces()
    path = project.put("in.csv", "".join(shuffled_rows()) + late)
    with refused(message):
        read_table(path, project.layout(series(1, more=' min="0"')), may_be_large=True)


@pytest.mark.parametrize("where", [None, "X > 0.5 AND site != 's2'", "site = 's7'"])
@pytest.mark.parametrize(
    ("method", "reduce"),
    [
        *(("total", reduce) for reduce in ("sum", "mean", "min", "max", "count", "median")),
        *(("average", reduce) for reduce in ("mean", "integral")),
    ],
)
def test_a_response_is_the_same_in_pieces(project, in_pieces, method, reduce, where):
    path, layout = (
        project.put("in.csv", "".join(shuffled_rows())),
        project.layout(series(1, method)),
    )
    unit = None if reduce == "integral" else "cm"
    response = Response(name="y", source="d", field="x", reduce=reduce, where=where, unit=unit)
    reducer = plan_reducer(response, layout, UnitSystem.of(), Problems())
    expected = reducer(read_table(path, layout).table)
    in_pieces()
    table = read_table(path, layout, may_be_large=True).table
    assert isinstance(table, pieces.LargeTable)
    assert reducer(table) == pytest.approx(expected, rel=1e-13)
    assert table["x"] is table["x"]


def port(tag, name, hours, unit):
    time = f'<time field="when" unit="hour" value="{hours}" by="site" stamp="start"/>'
    fields = attributes(SITE, WHEN, kind("total", unit))
    return f'<{tag} name="{name}" filepath="{name}.csv">{time}{fields}</{tag}>'


def write_workflow(project, sites):
    """A dataset of hourly millimetres is coarsened for a model, which copies it. 48 mm at each site."""
    hours = [f",2021-01-{1 + hour // 24:02}T{hour % 24:02}:00,0.5\n" for hour in range(96)]
    with (project.root / "data.csv").open("w") as file:
        file.write("site,when,x\n")
        for hour in hours:
            file.write(hour.join(f"s{site}" for site in range(sites)) + hour)
    project.put("d.sadl", series(1).replace("<data>", "<data><location>data.csv</location>"))
    project.put(
        "m.sadl",
        f"""<actor name="m" actor_type="model" simulation_type="deterministic">
          <execution><command>cp x.csv out.csv</command></execution>
          <arguments>{port("input", "x", 2, "cm")}{port("output", "out", 2, "cm")}</arguments>
        </actor>""",
    )
    response = '<response name="y" from="m.out" field="x" reduce="sum" unit="mm"/>'
    project.put("workflow.xml", workflow("d", "m", links=["d m.x"], more=response, response=False))


def test_a_datasets_keys_do_not_depend_on_how_it_is_read(project, in_pieces):
    write_workflow(project, sites=3)
    assert project.run(replications=1).to_numpy().tolist() == pytest.approx([3 * 48])
    in_pieces()
    assert executed(project.run(replications=1)) == {"m": 0}


@pytest.mark.slow
def test_a_workflows_memory_does_not_grow_with_its_tables(project):
    peaks = []
    for sites in (20_000, 60_000):  # 2 and 6 million rows, which would take 70 and 210 MiB a copy
        write_workflow(project, sites)
        words = ["-m", "splashflow", "run", "workflow.xml", "-n", "1", "-j", "1", "--json"]
        # A child's peak starts from its parent's, so a small process starts it, and reports.
        measure = (
            "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        printed = subprocess.check_output([sys.executable, "-c", measure, sys.executable, *words])
        peaks.append(int(printed.split()[-1]) >> 10)
        assert float(project.rows()[0]["y"]) == pytest.approx(48 * sites)
    assert peaks[1] - peaks[0] < 100, peaks
    status = splashflow.status("results/w")
    assert len(status.output("m.out")["x"]) == 48 * sites
    splashflow.clean("results/w", remove=True)
    assert len(list(status.directory.glob(".splashflow/tables/*/*"))) == 3
