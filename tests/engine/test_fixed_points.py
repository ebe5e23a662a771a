"""Loops that iterate each period to a fixed point."""

import numpy as np
import pytest
from loop_support import RAIN, cobweb, two_programs

import splashflow


def equilibrium(project, relaxation, loop="", more=""):
    """Write the market with b = 3, whose price is 12 - (U + e) / 5."""
    converge = f'<converge tolerance="0" abs_tolerance="1e-6" relaxation="{relaxation}"/>'
    cobweb(project, loop, converge, lag=0, b=3, more=more)


@pytest.mark.slow
def test_the_equilibrium_has_the_mean_and_variance_of_its_closed_form(project):
    equilibrium(project, 0.4)
    count = 1500
    project.run(replications=count)
    prices = np.array([float(row["p"]) for row in project.rows()])
    assert prices.mean() == pytest.approx(12, abs=4 * np.sqrt(0.52 / count))
    assert prices.var(ddof=1) == pytest.approx(0.52, rel=4 * np.sqrt(2 / count))


@pytest.mark.parametrize(("relaxation", "iterations"), [(0.4, 2), (0.2, 25)])
def test_each_iteration_shrinks_the_error_as_the_closed_form_says(project, relaxation, iterations):
    more = '<response name="turns" from="season.iterations" reduce="max"/>'
    equilibrium(project, relaxation, 'periods="3" checkpoint="2"', more)
    result = project.run(replications=1, set={"noise": 0})
    assert result.output("market.out")["y"] == pytest.approx([12] * 3, abs=1e-5)
    assert result.output("season.iterations")["iterations"][0] == iterations
    assert float(project.rows()[0]["turns"]) == iterations


def test_a_run_that_does_not_converge_fails_with_its_residuals(project):
    equilibrium(project, 1)
    words = ("run", "workflow.xml", "-n", 1, "--workers", 1, "--set", "noise=0")
    outcome = project.cli(*words, status=1)
    assert "period 1 did not converge in 50 iterations" in outcome.stderr
    assert "the largest residuals were 10, 15, 22.5, ..." in outcome.stderr
    assert "a fixed point was not reached" in outcome.stdout + outcome.stderr


def test_every_iteration_starts_from_the_state_that_the_period_began_with(project):
    def store(held: float, flow: float):
        return held + flow

    def valve(level: float):
        return (10 - level) / 2

    flow = splashflow.Workflow("w")
    flow.function(store, deterministic=True)
    flow.function(valve, deterministic=True)
    flow.loop("time", ["store", "valve"], periods=3, checkpoint=2, tolerance=1e-10)
    flow.link("store", "valve")
    flow.link("store", "store.held", lag=1, initial=1)
    flow.link("valve", "store.flow", lag=0, initial=0)
    levels = splashflow.run(flow, workers=1).output("store")["result"]
    assert levels == pytest.approx([4, 6, 22 / 3])  # The implicit step is (2 * held + 10) / 3.


@pytest.mark.slow
def test_iterations_do_not_advance_a_restart_file(project):
    two_programs(project, 'periods="3" checkpoint="2"')
    project.edit("workflow.xml", 'lag="1" initial="4000"', 'lag="0" initial="0"')
    project.edit("farm.sh", "$(( $(tail -n 1 level.csv) / 4 + $1 % 5 ))", "$(( 1 + $1 % 5 ))")
    result = project.run(replications=1)
    reservoir, farm = result.output("reservoir.out"), result.output("farm.out")
    gains = np.array(RAIN[:3]) + reservoir["seed"] % 7 - farm["use"]
    assert reservoir["level"].tolist() == (50 + gains.cumsum()).tolist()
    assert result.output("years.iterations")["iterations"][0] == 2


@pytest.mark.slow
def test_a_value_that_is_not_a_number_never_passes_for_settled(project):
    def broken(x: float):
        return np.nan

    flow = splashflow.Workflow("w")
    flow.function(broken, deterministic=True)
    flow.loop("time", ["broken"], max_iterations=3)
    flow.link("broken", "broken", lag=0, initial=1)
    with pytest.raises(splashflow.RunError, match="did not converge in 3 iterations"):
        splashflow.run(flow, workers=1)
