"""Loops whose links have a lag of a period or more."""

import os
import signal
import subprocess

import numpy as np
import pytest
from loop_support import RAIN, cobweb, two_programs
from support import dataset, executed, plain, wait_for

import splashflow


def prices(result):
    """Return the cobweb's prices, with a row for each replication."""
    frame = result.outputs("market.out")
    return frame.pivot(index="replication", columns="period", values="y").to_numpy()


@pytest.mark.slow
def test_the_cobweb_has_the_mean_and_variance_of_its_closed_form(project):
    cobweb(project, 'periods="4" checkpoint="3"')
    count = 1500
    observed = prices(project.run(replications=count))
    f = (-1 / 2) ** np.arange(1, 5)
    variance = (1 - f) ** 2 + 4 / 3 * (1 - f**2)
    assert (abs(observed.mean(0) - (20 - 12 * f)) < 4 * np.sqrt(variance / count)).all()
    # One seed for all periods would give 1.27 at the end, and a new shock in each would give 4.32.
    assert observed.var(0, ddof=1) == pytest.approx(variance, rel=4 * np.sqrt(2 / count))


@pytest.mark.slow
def test_without_noise_the_cobweb_is_exact(project):
    cobweb(project, 'periods="4" checkpoint="3"')
    result = project.run(replications=1, set={"noise": 0})
    assert plain(result.output("market.out")) == {
        "period": [1, 2, 3, 4],
        "y": [26, 17, 21.5, 19.25],
    }


def drive_by_hand(project, reservoir_seeds, farm_seeds):
    """Run the two programs as a script of one's own would, and return the levels and the uses."""
    folder = project.root / "by hand"
    folder.mkdir(exist_ok=True)
    (folder / "restart.bin").unlink(missing_ok=True)

    def run(script, seed):
        words = ["sh", project.root / script, str(seed)]
        printed = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=True)
        return int(printed.stdout.split()[1].split(",")[0])

    levels, uses, litres = [], [], 4000
    for year, seeds in enumerate(zip(reservoir_seeds, farm_seeds, strict=True)):
        (folder / "rain.csv").write_text(f"year,rain\n{2001 + year},{RAIN[year]}\n")
        (folder / "draw.csv").write_text(f"draw\n{litres}\n")
        levels.append(run("reservoir.sh", seeds[0]))
        (folder / "saved.bin").replace(folder / "restart.bin")
        (folder / "level.csv").write_text(f"level\n{levels[-1]}\n")
        uses.append(run("farm.sh", seeds[1]))
        litres = 1000 * uses[-1]
    return levels, uses


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"keep": "none"}, marks=pytest.mark.slow),
        pytest.param({"backend": "dask"}, marks=pytest.mark.slow),
    ],
)
def test_two_programs_equal_a_driver_written_by_hand(project, options):
    two_programs(project)
    result = project.run(replications=2, **options)
    seeds = set()
    for replication in (1, 2):
        reservoir = plain(result.output("reservoir.out", replication))
        farm = plain(result.output("farm.out", replication))
        assert reservoir["period_start"] == list(range(2001, 2008))
        assert (reservoir["level"], farm["use"]) == drive_by_hand(
            project, reservoir["seed"], farm["seed"]
        )
        assert float(project.rows()[replication - 1]["level"]) == reservoir["level"][-1]
        assert result.seeds()["farm.seed"][replication - 1] == farm["seed"][0]
        seeds.update(reservoir["seed"], farm["seed"])
    assert len(seeds) == 2 * 2 * 7


@pytest.mark.slow
def test_a_longer_horizon_reuses_whole_segments_and_checkpoints_change_nothing(project):
    cobweb(project, 'periods="7" checkpoint="3"')
    short = prices(project.run(replications=3))
    project.edit("workflow.xml", 'periods="7"', 'periods="12"')
    longer = project.run(replications=3)
    assert executed(longer) == {"weather": 0, "season": 2 * 3}
    long = prices(longer)
    assert (long[:, :7] == short).all()
    project.edit("workflow.xml", 'checkpoint="3"', 'checkpoint="5"')
    assert (prices(project.run(replications=3)) == long).all()


@pytest.mark.slow
def test_a_kill_in_mid_loop_resumes_to_the_same_bytes(project, tmp_path_factory):
    outside = tmp_path_factory.mktemp("signals")
    # The fifth run of the farm, which is in the second segment, waits to be killed.
    wait = f"echo >> {outside}/runs; if [ $(wc -l < {outside}/runs) = 5 ]; then touch {outside}/waiting; sleep 60; fi"
    two_programs(project, before=wait)
    process = project.start("run", "workflow.xml", "-n", 1, "--workers", 1)
    wait_for((outside / "waiting").exists)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    resumed = project.run(replications=1)
    assert executed(resumed) == {"years": 2}
    whole = project.run(replications=1, out="whole")
    assert project.results() == project.results("whole")
    assert plain(resumed.output("farm.out")) == plain(whole.output("farm.out"))


@pytest.mark.slow
def test_a_cached_upstream_run_serves_every_period_of_its_replications(project):
    cobweb(project, 'periods="5" checkpoint="2"')
    project.edit("market.py", "+ own)", "+ 0 * own)")
    result = project.run(replications=4, fractions={"weather": "1/2"})
    assert executed(result) == {"weather": 2, "season": 4 * 3}
    shocks = np.array([result.output("weather.out", r)["y"][0] for r in range(1, 5)])
    f = (-1 / 2) ** np.arange(1, 6)
    assert prices(result) == pytest.approx(20 - 12 * f - np.outer(shocks, 1 - f) / 3)


@pytest.mark.slow
def test_a_failed_program_is_named_with_its_period_and_can_be_repeated(project):
    two_programs(project, before="case $PWD in *period-0005*) echo dry >&2; exit 3;; esac")
    outcome = project.cli("run", "workflow.xml", "-n", 1, "--workers", 1, status=1)
    assert "years failed in execution 1: farm, in period 5: " in outcome.stderr
    command = outcome.stderr.partition("repeat: ")[2].splitlines()[0]
    repeated = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert (repeated.returncode, repeated.stderr) == (3, "dry\n")


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["local", "dask"])
def test_a_failed_function_can_be_repeated_on_that_periods_inputs(project, backend):
    cobweb(project)
    project.edit(
        "market.py", "    return 30", "    assert supply['y'][0] != 17, supply\n    return 30"
    )
    words = ("run", "workflow.xml", "-n", 1, "--workers", 1, "--set", "noise=0")
    outcome = project.cli(*words, "--backend", backend, status=1)
    assert "market, in period 3: " in outcome.stderr
    command = outcome.stderr.partition("repeat: ")[2].splitlines()[0]
    repeated = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert "AssertionError: {'y': array([17.])}" in repeated.stderr


@pytest.mark.slow
def test_a_function_that_kills_its_worker_is_named_with_its_period(project):
    cobweb(project)
    crash = "    if supply['y'][0] == 17: __import__('os').abort()\n    return 30"
    project.edit("market.py", "    return 30", crash)
    words = ("run", "workflow.xml", "-n", 1, "--workers", 1, "--set", "noise=0")
    assert "market, in period 3: " in project.cli(*words, status=1).stderr


def test_until_ends_a_loop_after_the_period_that_meets_it(project):
    until = '<until from="market.out" where="abs(y - 20) &lt; 1"/>'
    cobweb(project, 'periods="20" checkpoint="3"', until)
    result = project.run(replications=1, set={"noise": 0})
    assert result.output("market.out")["y"].tolist() == [26, 17, 21.5, 19.25]


def test_a_lag_of_several_periods_crosses_checkpoints(project):
    cobweb(project, 'periods="7" checkpoint="2"', lag=3)
    result = project.run(replications=1, set={"noise": 0})
    assert result.output("market.out")["y"].tolist() == [26, 26, 26, 17, 17, 17, 21.5]


def test_the_builder_makes_loops_that_start_from_a_spin_up_loop(project):
    def grow(stock: float, number: float, rate=2.0):
        return stock * rate + number

    flow = splashflow.Workflow("w")
    for name in ("early", "late"):
        flow.function(grow, name, deterministic=True, outputs="stock")
    flow.loop("spin", ["early"], periods=3, checkpoint=2)
    flow.loop("main", ["late"], periods=2)
    flow.link("spin.period", "early.number")
    flow.link("main.period", "late.number")
    flow.link("early.stock", "early.stock", lag=1, initial=1)
    flow.link("late.stock", "late.stock", lag=1, initial="early.stock")
    flow.response("total", "late.stock", reduce="sum")
    result = splashflow.run(flow, workers=1)
    assert result.output("early")["stock"].tolist() == [3, 8, 19]
    assert result.output("late")["stock"].tolist() == [39, 80]
    assert float(project.rows()[0]["total"]) == 119


@pytest.mark.slow
def test_a_lagged_link_can_feed_one_parameter(project):
    def step(level=-1.0, gain=3.0):
        return gain * level

    flow = splashflow.Workflow("w")
    flow.function(step, deterministic=True)
    flow.loop("time", ["step"], periods=3, checkpoint=2)
    flow.link("step.result", "step.level", lag=1, initial=2)
    assert splashflow.run(flow, workers=1).output("step")["result"].tolist() == [6, 18, 54]


@pytest.mark.slow
def test_a_restart_file_can_come_from_the_end_of_an_earlier_loop(project):
    two_programs(project, 'periods="2"')
    project.edit("reservoir.sh", "$1 % 7", "0")
    project.edit("farm.sh", "$(( $(tail -n 1 level.csv) / 4 + $1 % 5 ))", "4")
    project.edit("workflow.xml", 'initial="none"', 'initial="before.saved"')
    spin_up = """
        <loop name="spin" start="2009" periods="3" checkpoint="2"/>
        <actor name="before" sadl="reservoir.sadl" loop="spin"/>
        <actor name="draw" sadl="draw.sadl"/>
        <link from="rain" to="before.rain" slice="year"/>
        <link from="draw" to="before.draw"/>
        <link from="before.saved" to="before.restart" lag="1" initial="none"/>
        </workflow>"""
    project.edit("workflow.xml", "</workflow>", spin_up)
    project.write(draw_csv="draw\n1\n", draw_sadl=dataset('draw unit="m^3"', location="draw.csv"))
    levels = project.run(replications=1, keep="none").output("reservoir.out")["level"]
    spun_up = 50 + sum(RAIN[8:11]) - 3
    assert levels.tolist() == [spun_up + RAIN[0] - 4, spun_up + RAIN[0] + RAIN[1] - 8]


@pytest.mark.slow
def test_an_initial_dataset_is_converted_to_the_unit_of_its_target(project):
    two_programs(project, 'periods="1"', more='<actor name="first" sadl="first.sadl"/>')
    project.write(first_csv="x\n20\n", first_sadl=dataset('x unit="m^3"', location="first.csv"))
    project.edit("workflow.xml", 'initial="4000"', 'initial="first"')
    project.edit("reservoir.sh", "$1 % 7", "0")
    assert project.run(replications=1).output("reservoir.out")["level"] == [50 + RAIN[0] - 20]


@pytest.mark.parametrize("kind", ["function", "command"])
def test_an_input_with_no_fields_starts_in_the_unit_of_its_links_source(project, kind):
    run, files = '<python function="m.py:double"/>', ("", "")
    if kind == "command":
        run, files = "<command>sh EXEC_DIR/m.sh</command>", ('filepath="x"', 'stream="stdout"')
    project.write(
        first_csv="y\n1\n",
        first_sadl=dataset('y unit="m"', location="first.csv"),
        m_py="def double(x):\n    return 2 * x['y']\n",
        m_sh="awk 'NR == 1 { print } NR > 1 { print 2 * $1 }' x\n",
        m_sadl=f"""<actor name="m" actor_type="model" simulation_type="deterministic">
          <execution>{run}</execution>
          <arguments><input name="x" {files[0]}/><output name="out" {files[1]}>
            <attributes><attribute name="y" unit="cm"/></attributes>
          </output></arguments></actor>""",
        workflow_xml="""<workflow name="w"><loop name="l" periods="2"/>
          <actor name="first" sadl="first.sadl"/><actor name="m" sadl="m.sadl" loop="l"/>
          <link from="m.out" to="m.x" lag="1" initial="first"/></workflow>""",
    )
    assert list(project.run().output("m.out")["y"]) == [200, 400]
