"""In a loop an FMU keeps its state, and gives what FMPy gives when it is stepped directly."""

import json

import fmpy
import numpy as np
import pytest
from support import dataset, executed, model, port, refused

from splashflow.studio.jobs import Jobs
from splashflow.studio.routes import Calls, Query
from splashflow.studio.workspace import Workspace

CANNOT_SERIALISE = {'canSerializeFMU(.)tate="true"': r'canSerializeFMU\1tate="false"'}
ONLY_EXCHANGE = {"<CoSimulation .*/>": ""}


def write_loop(project, loop='periods="6" checkpoint="4" step="1 second"', links="", lag=1):
    """Write a loop in which a controller sets the tank's inflow, in litres, from its level in cm."""
    level = port("level", 'tank_h unit="cm"')
    project.write(
        control_py="def f(level): return {'q': 900 - 4 * level['tank_h'][0]}",
        control_sadl=model("control.py:f", inputs=level, output=['q unit="l/s"'], seeded=False),
    )
    controlled = f"""<actor name="control" sadl="control.sadl" loop="run"/>
        <link from="tank.final" to="control.level"/>
        <link from="control.out" to="tank.inflow" lag="{lag}" initial="0.4"/>"""
    project.put(
        "workflow.xml",
        f"""<workflow name="w">
          <loop name="run" {loop}/>
          <actor name="tank" sadl="tank.sadl" loop="run"/>
          {links or controlled}
          <response name="last" from="tank.final" field="tank_h" reduce="last"/>
          <response name="mean" from="tank.final" field="tank_h" reduce="mean"/>
          <response name="steps" from="tank.final" field="steps" reduce="last"/>
        </workflow>""",
    )


class Stepped:
    """The tank in FMPy, as one instance that lives through all periods."""

    def __init__(self, tmp_path, noise=0.0, seed=0):
        description = fmpy.read_model_description("tank.fmu")
        self.fmu = fmpy.instantiate_fmu(fmpy.extract("tank.fmu", tmp_path / "fmu"), description)
        is_fmi2 = description.fmiVersion == "2.0"
        self.get = self.fmu.getReal if is_fmi2 else self.fmu.getFloat64
        self.set = self.fmu.setReal if is_fmi2 else self.fmu.setFloat64
        self.set([3], [noise])
        (self.fmu.setInteger if is_fmi2 else self.fmu.setInt32)([20], [seed])
        if is_fmi2:
            self.fmu.setupExperiment(startTime=0)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def controlled(self, periods):
        """Return the level at the end of each period of ten steps."""
        inflow, levels = 0.4, []
        for period in range(periods):
            self.set([4], [inflow])
            for step in range(10 * period, 10 * period + 10):
                self.fmu.doStep(step * 0.1, (step + 1) * 0.1 - step * 0.1)
            levels += self.get([5])
            inflow = 0.9 - 0.4 * levels[-1]
        return levels


def responses(project):
    return [[float(row[name]) for name in ("last", "mean", "steps")] for row in project.rows()]


def expected(levels):
    return pytest.approx([levels[-1], np.mean(levels), 10 * len(levels)], rel=1e-13)


@pytest.mark.parametrize("version", [2, 3])
def test_it_equals_fmpy_stepped_with_a_controller(project, build, tmp_path, version):
    build(version)
    write_loop(project)
    project.run(set={"noise": 0.5, "seed": 11})
    assert responses(project) == [expected(Stepped(tmp_path, 0.5, 11).controlled(6))]


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_one_that_cannot_serialise_is_replayed(project, build, tmp_path, version):
    build(version, CANNOT_SERIALISE)
    write_loop(project)
    assert "each period repeats all the earlier ones" in project.warnings()
    project.run(set={"noise": 0.5, "seed": 11})
    assert responses(project) == [expected(Stepped(tmp_path, 0.5, 11).controlled(6))]


@pytest.mark.slow
def test_it_is_seeded_once_and_a_longer_horizon_goes_on_from_the_saved_state(
    project, build, tmp_path
):
    build(wrap=())
    write_loop(project, 'periods="4" checkpoint="2" step="1 second"')
    options = {"replications": 2, "set": {"noise": 0.5}}
    project.run(**options)
    project.edit("workflow.xml", 'periods="4"', 'periods="6"')
    assert executed(project.run(**options))["run"] == 2
    states = sorted(project.root.glob("results/w/runs/**/period-0006/tank/after.state"))
    heads = [json.loads(state.read_bytes().partition(b"\n")[0]) for state in states]
    seeds = [head["periods"][0]["parameters"]["seed"] for head in heads]
    assert len(set(seeds)) == 2
    assert responses(project) == [
        expected(Stepped(tmp_path / str(seed), 0.5, seed).controlled(6)) for seed in seeds
    ]
    project.run(**options, backend="dask", out="dask")
    assert project.results("dask") == project.results()


@pytest.mark.slow
def test_each_iteration_of_a_fixed_point_starts_from_the_periods_state(project, build):
    build(2)
    project.edit("tank.sadl", 'step="0.1"', 'step="1"')
    write_loop(project, 'periods="2" step="1 second"', lag=0)
    project.run(set={"drain": 0})
    # One step gives h' = h + q / 2, where q = 0.9 - 0.4 h'.
    first = (1 + 0.45) / 1.2
    second = (first + 0.45) / 1.2
    assert responses(project) == [pytest.approx([second, (first + second) / 2, 2], rel=1e-5)]


@pytest.mark.slow
@pytest.mark.parametrize("slicing", ["", 'slice="day"'])
def test_periods_follow_the_calendar_and_take_dated_series(project, build, slicing):
    build(2)
    project.edit("tank.sadl", 'step="0.1"', 'step="1 day"')
    days = np.arange("2003-12-20", "2004-03-10", dtype="datetime64[D]")
    flows = np.arange(len(days)) ** 2 * 1e-9
    project.put(
        "feed.csv", "day,q\n" + "".join(f"{d},{q}\n" for d, q in zip(days, flows, strict=True))
    )
    time = 'field="day" unit="day" value="1"'
    fields = 'day datatype="datetime"', 'q unit="m3/s"'
    project.put("feed.sadl", dataset(*fields, time=time, location="feed.csv"))
    links = f'<actor name="feed" sadl="feed.sadl"/><link from="feed" to="tank.inflow" {slicing}/>'
    write_loop(project, 'periods="2" start="2004-01-01" step="1 month"', links)
    project.run(set={"drain": 0})
    [[last, _, steps]] = responses(project)
    assert steps == 31 + 29
    assert last == pytest.approx(1 + flows[12:72].sum() * 86400 / 2)


@pytest.mark.slow
def test_a_tunable_parameter_may_change_and_a_fixed_one_may_not(project, build):
    build()
    write_loop(
        project, 'periods="3" step="1 second"', '<link from="run.period" to="tank.gains_2"/>'
    )
    response = '<response name="scaled" from="tank.final" field="scaled_2" reduce="last"/>'
    project.edit("workflow.xml", "</workflow>", f"{response}</workflow>")
    project.run()
    [row] = project.rows()
    assert float(row["scaled"]) == 3 * float(row["last"])
    project.edit("workflow.xml", "gains_2", "area")
    outcome = project.cli("run", "workflow.xml", status=1)
    assert "tank, in period 2: area was 1.0 in the last period and is now 2.0" in outcome.stderr


@pytest.mark.slow
def test_a_crash_names_its_period_and_a_state_that_is_not_all_saved_is_noticed(project, build):
    build()
    write_loop(project)
    crashed = project.cli("run", "workflow.xml", "--set", "fault=2", status=1)
    assert "tank, in period 3: killed by SIGSEGV" in crashed.stderr
    forgot = project.cli("run", "workflow.xml", "--set", "fault=6", status=1)
    assert "has 1.0 now that it is restored" in forgot.stderr
    project.edit("tank.sadl", "<fmu ", '<fmu state="replay" ')
    assert not project.run(set={"fault": 6}).failed


@pytest.mark.slow
def test_model_exchange_can_only_restart(project, build):
    build(2, ONLY_EXCHANGE)
    write_loop(project, 'periods="2" step="2 seconds"', " ")
    with refused("only for model exchange"):
        project.run()
    project.edit("tank.sadl", "<fmu ", '<fmu state="restart" ')
    project.run()
    direct = fmpy.simulate_fmu("tank.fmu", stop_time=2, output_interval=0.01)["tank.h"][-1]
    assert responses(project) == [[direct, direct, 0]]


@pytest.mark.slow
def test_a_series_with_relative_stamps_can_go_round_a_loop(project, build):
    build(2, {'unit="m3/s" start': 'unit="m" start'})
    project.edit("tank.sadl", "<fmu ", '<fmu relative_stamps="true" ')
    project.edit("tank.sadl", 'step="0.1"', 'step="0.5"')
    time = 'field="t" unit="second" observations="irregular"'
    project.put("first.csv", "t,inflow\n0,1\n1,3\n")
    project.put("first.sadl", dataset("t", 'inflow unit="m"', time=time, location="first.csv"))
    links = """<actor name="first" sadl="first.sadl"/>
        <link from="tank.series" to="tank.inflow" lag="1" initial="first">
          <field name="inflow" from="tank_h"/>
        </link>"""
    write_loop(project, 'periods="2" step="1 second"', links)
    project.run(set={"drain": 0})
    # Each step adds a quarter of the inflow. The first period's levels are 1, 1.25 and 1.75.
    assert responses(project)[0][0] == 1.75 + (1 + 1.25) / 4


@pytest.mark.slow
def test_it_can_be_registered_and_shown_in_the_studio(project, build):
    build()
    write_loop(project)
    view = Calls(Workspace(project.root), Jobs()).experiment(Query())
    assert "area" in json.dumps(view["plan"])
    project.run(out="direct")
    project.cli("repo", "add", "tank.sadl", "--repo", "repository")
    (project.root / "tank.fmu").unlink()
    project.edit("workflow.xml", 'sadl="tank.sadl"', 'ref="tank"')
    project.run()
    assert project.results() == project.results("direct")
