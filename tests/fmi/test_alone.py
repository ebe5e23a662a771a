"""An FMU is wrapped, and gives what FMPy gives when it is run directly."""

import json
import subprocess
import zipfile

import fmpy
import numpy as np
import pytest
from support import dataset, executed, refused

from splashflow.errors import Problems
from splashflow.fmi.description import Description
from splashflow.fmi.units import FmuUnits
from splashflow.spec.actors import load_actor
from splashflow.tables.units import UnitSystem

BOTH = pytest.mark.parametrize("version", [2, 3])
ONLY_EXCHANGE = {"<CoSimulation .*/>": ""}


def series(project, column="tank_h"):
    [file] = project.root.glob("results/tank/runs/**/series.csv")
    return [float(row[column]) for row in project.rows(file)]


def link_inputs(project, last_minute=0.1):
    """Feed both inputs from a file in other units, and return the same table for FMPy."""
    project.put("feed.csv", f"t,q,open\n0,500,true\n0.0425,0,false\n{last_minute},250,true\n")
    fields = "t", 'q unit="l/s"', 'open datatype="boolean"'
    time = 'field="t" unit="minute" observations="irregular"'
    project.put("feed.sadl", dataset(*fields, time=time, location="feed.csv"))
    links = """<actor name="feed" sadl="feed.sadl"/><link from="feed" to="tank.open"/>
        <link from="feed" to="tank.inflow"><field name="inflow" from="q"/></link>"""
    project.edit("workflow.xml", "</workflow>", f"{links}</workflow>")
    rows = [(0, 0.5, True), (2.55, 0, False), (60 * last_minute, 0.25, True)]
    return np.array(rows, dtype=[("time", float), ("inflow", float), ("open", bool)])


@BOTH
def test_wrap_takes_the_ports_from_the_description(project, build, version):
    build(version, wrap=())
    actor = load_actor(project.root / "tank.sadl", Problems())
    parameters, inflow, is_open = actor.inputs
    area, level = parameters.fields["area"], actor.outputs[0].fields["tank_h"]
    assert (area.default, area.min, area.max, area.description) == (
        "2.0",
        0.1,
        None,
        "The floor's area",
    )
    assert (parameters.fields["fault"].min, parameters.fields["fault"].max) == (1, 6)
    assert parameters.fields["tank_h_start"].path == level.path == "tank.h"
    assert parameters.fields["seed"].random_seed
    assert is_open.fields["open"].datatype == "boolean"
    units = UnitSystem()
    assert units.conversion(level.unit, "cm") == pytest.approx((100, 0))
    assert units.conversion(area.unit, "cm**2") == pytest.approx((1e4, 0))
    assert units.conversion(inflow.fields["inflow"].unit, "l/s") == pytest.approx((1000, 0))
    assert units.conversion(parameters.fields["noise"].unit, "m/min") == pytest.approx((60, 0))


@BOTH
def test_it_equals_fmpy(project, build, version):
    build(version)
    project.run(set={"area": 3, "tank_h_start": 0.5, "inflow": 0.1, "noise": 0.2, "seed": 7})
    start_values = {"area": 3, "tank.h": 0.5, "inflow": 0.1, "noise": 0.2, "seed": 7}
    direct = fmpy.simulate_fmu("tank.fmu", start_values=start_values)
    assert series(project) == direct["tank.h"].tolist()
    [row] = project.rows("results/tank/results.csv")
    assert (float(row["tank_h"]), float(row["steps"])) == (direct["tank.h"][-1], 60)


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("edits", [{}, ONLY_EXCHANGE], ids=["co-simulation", "model exchange"])
def test_it_equals_fmpy_with_series_as_inputs(project, build, version, edits):
    build(version, edits)
    inputs = link_inputs(project)
    project.run()
    direct = fmpy.simulate_fmu("tank.fmu", input=inputs)
    at_steps = {round(time, 6): level for time, level in direct[["time", "tank.h"]].tolist()}
    expected = [at_steps[time] for time in series(project, "time")]
    assert len(expected) == (601 if edits else 61)
    assert series(project) == pytest.approx(expected, rel=1e-12)
    assert max(expected) > 1.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "time", "stamps"),
    [
        ('q unit="m3" measurement_method="total"', 'unit="hour" value="24"', (24, 48, 72)),
        ('q unit="m3/day" measurement_method="average"', 'unit="day" stamp="start"', (0, 1, 2)),
        ('q unit="m3" measurement_method="total"', 'unit="day"', [f"2001-03-0{d}" for d in "123"]),
    ],
)
def test_an_amount_for_each_tick_all_flows_in(project, build, field, time, stamps):
    build(2)
    project.edit("tank.sadl", 'duration="6" step="0.1"', 'duration="2 days" step="16 hours"')
    project.put("feed.csv", "t,q\n{},2\n{},6\n{},100\n".format(*stamps))
    is_dated = isinstance(stamps[0], str)
    stamp = 't datatype="datetime"' if is_dated else "t"
    project.put("feed.sadl", dataset(stamp, field, time=f'field="t" {time}', location="feed.csv"))
    link = '<actor name="feed" sadl="feed.sadl"/><link from="feed" to="tank.inflow"/>'
    project.edit("workflow.xml", "</workflow>", f"{link}</workflow>")
    if is_dated:
        assert "has dates, and the FMU's clock has none" in project.problems()
        project.edit("tank.sadl", "<fmu ", '<fmu epoch="2001-03-01" ')
    project.run(set={"drain": 0})
    assert series(project) == pytest.approx([1, 1 + 2 / 3, 2 + 1, 2 + 3])


@pytest.mark.slow
def test_a_forked_driver_gives_what_a_fresh_one_does(project, build):
    build()
    project.run()
    project.edit("tank.sadl", "<execution", '<execution warm="false"')
    project.run(out="cold")
    assert project.results("cold", "tank") == project.results("results", "tank")


@pytest.mark.slow
def test_an_element_of_an_array_is_a_field(project, build):
    build()
    project.run(set={"gains_2": 7})
    assert series(project, "scaled_1") == series(project)
    assert series(project, "scaled_2") == [7 * level for level in series(project)]


@pytest.mark.slow
def test_replications_have_their_own_seeds_here_and_on_dask(project, build):
    build(wrap=())
    options = {"replications": 4, "set": {"noise": 1}}
    project.run(**options)
    jobs = sorted(project.root.glob("results/tank/runs/**/fmu.json"))
    seeds = [json.loads(job.read_text())["period"]["parameters"]["seed"] for job in jobs]
    direct = [fmpy.simulate_fmu("tank.fmu", start_values={"noise": 1, "seed": s}) for s in seeds]
    levels = [float(row["tank_h"]) for row in project.rows("results/tank/results.csv")]
    assert levels == [result["tank.h"][-1] for result in direct]
    assert len(set(levels)) == 4
    project.run(**options, backend="dask", out="dask")
    assert project.results("dask", "tank") == project.results("results", "tank")


@pytest.mark.slow
@BOTH
def test_a_crash_an_error_and_an_early_end_fail_only_their_runs(project, build, version):
    build(version, wrap=("--deterministic", "--factor", "fault=2,4,5,1"))
    outcome = project.cli("run", "workflow.xml", "-j", 1, status=1)
    printed = outcome.stdout + outcome.stderr
    failures = (project.root / "results/tank/failures.csv").read_text()
    assert "SIGSEGV" in failures
    assert "the FMU failed in its step from time 2" in failures
    assert "ended the simulation at time 2, before the end at 6" in failures
    rows = project.rows("results/tank/results.csv")
    assert [row["fault"] for row in rows if row["tank_h"]] == ["1"]
    command = next(line for line in printed.splitlines() if "splashflow.fmi.driver" in line)
    repeated = subprocess.run(command[command.index("cd ") :], shell=True, capture_output=True)
    assert repeated.returncode in (-11, 139)


@pytest.mark.slow
def test_an_early_end_can_be_allowed_and_a_hang_times_out(project, build):
    build()
    project.edit("tank.sadl", "<fmu ", '<fmu may_terminate="true" ')
    project.run(set={"fault": 5})
    assert series(project, "time")[-1] == 2
    project.edit("tank.sadl", "<execution", '<execution timeout="1s"')
    outcome = project.cli("run", "workflow.xml", "--set", "fault=3", status=1)
    assert "timed out" in outcome.stdout + outcome.stderr


@pytest.mark.slow
def test_a_series_that_ends_early_is_held_only_on_request(project, build):
    build(2)
    inputs = link_inputs(project, last_minute=0.05)
    outcome = project.cli("run", "workflow.xml", status=1)
    assert "covers the times 0 to 3, and the FMU runs from 0 to 6" in outcome.stderr
    project.edit("tank.sadl", "<fmu ", '<fmu hold_inputs="true" ')
    project.run()
    [row] = project.rows("results/tank/results.csv")
    direct = fmpy.simulate_fmu("tank.fmu", input=inputs)
    assert float(row["tank_h"]) == pytest.approx(direct["tank.h"][-1], rel=1e-12)


@pytest.mark.slow
def test_a_new_export_runs_again(project, build):
    build()
    assert [executed(project.run())["tank"] for _ in range(2)] == [1, 0]
    build(edits={"A draining tank": "Another tank"}, wrap=None)
    assert executed(project.run())["tank"] == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('name="drain"', 'name="drian"', 'has no variable "drian"\n.*drain'),
        ('name="drain"', 'name="rate" path="der(tank.h)"', "computes"),
        ('name="drain"', 'name="drain" datatype="string"', "is no string"),
        ('path="gains[1]"', 'path="gains"', "is an array"),
        ('unit="m2"', 'unit="cm**2"', 'has "area" in m2, and not in cm'),
        ('data_type="parameters"', "", "is fixed when the FMU starts"),
        ('name="final"', 'name="final" filepath="a.csv"', "has no file"),
        ('step="0.1"', 'step="0"', "the step cannot be 0"),
        ('duration="6"', 'duration="soon"', "not a length of time"),
        ('path="tank.fmu"', 'path="tank.sadl"', "cannot be read as an FMU"),
        ('path="tank.fmu"', 'path="pump.fmu"', "there is no file pump.fmu"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(project, build, old, new, message):
    build()
    project.edit("tank.sadl", old, new)
    with refused(f"(?s)tank.sadl:\\d+: .*({message})"):
        project.run()


def test_an_fmu_for_another_machine_is_refused(project, build):
    build(wrap=None)
    with zipfile.ZipFile("tank.fmu") as fmu, zipfile.ZipFile("other.fmu", "w") as other:
        other.writestr("modelDescription.xml", fmu.read("modelDescription.xml"))
        other.writestr("binaries/x86-windows/tank.dll", b"")
    assert "only for x86-windows" in project.cli("wrap", "other.fmu", status=2).stderr


@pytest.mark.parametrize(
    ("name", "definition", "more", "target", "conversion"),
    [
        ("degC", 'K="1" offset="273.15"', "", "K", (1, 273.15)),
        ("degC", 'K="1" offset="273.15"', ' relativeQuantity="true"', "K", (1, 0)),
        ("degC", 'K="1"', "", "K", (1, 273.15)),  # as OpenModelica defines it
        ("kW", 'kg="1" m="2" s="-3"', "", "W", (1000, 0)),
        ("J/(kg.K)", 'm="2" s="-2" K="-1"', "", "kJ/kg/K", (0.001, 0)),
        ("Ohm", 'kg="1" m="2" s="-3" A="-2"', "", "kiloohm", (0.001, 0)),
        ("ton", 'kg="1" factor="1000"', "", "kg", (1000, 0)),  # To pint, a ton is 907 kg.
    ],
)
def test_a_unit_means_what_the_fmu_defines(
    project, build, name, definition, more, target, conversion
):
    edits = {
        '<Unit name="m2"><BaseUnit m="2"/>': f'<Unit name="{name}"><BaseUnit {definition}/>',
        'unit="m2"': f'unit="{name}"{more}',
    }
    build(edits=edits, wrap=None)
    description = Description(project.root / "tank.fmu")
    units = FmuUnits(description)
    unit = units.of(description.scalars["area"])
    system = UnitSystem.of(units.defined.values())
    assert system.conversion(unit, target) == pytest.approx(conversion)
