"""The runner of loops, each of whose executions runs the body for a segment of periods."""

import functools
import importlib
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from splashflow.engine import fixed_point
from splashflow.engine.batch import RunFailed
from splashflow.engine.members import Members, in_period
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.errors import InputError, Location, located
from splashflow.plan.actions import Action
from splashflow.plan.graph import within_loop
from splashflow.plan.loops.actions import HAS_ENDED, Segment, Step
from splashflow.plan.loops.stacking import ITERATIONS, stack
from splashflow.store.records import Output
from splashflow.tables.predicates import select_rows
from splashflow.tables.table import Table, rows

_NOTHING = Output(None)
"""Fills a port that has no value: before a lagged link's source has run, or after an early end."""


def start(workspace: Workspace) -> Runner[Segment]:
    return SegmentRunner(workspace)


class SegmentRunner(Runner[Segment]):
    """Runs the steps of each period in turn, each with the runner of its kind."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._runners: dict[str, Runner[Any]] = {}

    def prepare(self, assignment: Assignment[Segment]) -> Execute:
        return functools.partial(self._execute, assignment)

    def _execute(
        self, assignment: Assignment[Segment], instance: int, inputs: Mapping[str, Input]
    ) -> dict[str, Output]:
        members = Members(self.workspace, self._runner, assignment, instance)
        return _Periods(assignment.action, members, inputs).run()

    def _runner(self, action: Action) -> Runner[Any]:
        if action.runner not in self._runners:
            module = importlib.import_module(f"{__package__}.{action.runner}")
            self._runners[action.runner] = module.start(self.workspace)
        return self._runners[action.runner]


class _Periods:
    """One execution of a segment, and the data that passes between its steps and its periods."""

    def __init__(self, loop: Segment, members: Members, inputs: Mapping[str, Input]) -> None:
        self._loop = loop
        self._members = members
        self._outside = inputs
        self._outputs: dict[str, dict[str, Output]] = {}
        """What each step has last given."""
        self._lagged = [(step, port) for step in loop.steps for port in step.lags]
        self._fixed = [(step, port) for step, port in self._lagged if step.lags[port].periods == 0]
        self._history = {
            (step.name, port): self._carried(step, port) for step, port in self._lagged
        }
        """The latest values on each link with a lag, oldest first. An iteration's guess is one too."""
        self._series: dict[tuple[str, str], list[Output]] = {
            (step.name, port): [] for step in loop.steps for port in step.stacked
        }
        self._iterations: list[int] = []

    def _carried(self, step: Step, port: str) -> deque[Output]:
        """Return the values on a link with a lag that the segment before has left."""
        names = step.carried_ports(port)
        outputs = (self._outside[name].output for name in names if name in self._outside)
        return deque((o for o in outputs if o.table is not None or o.file), maxlen=len(names))

    def run(self) -> dict[str, Output]:
        """Run the periods, and return their stacked outputs and what the next segment needs."""
        has_ended = False
        if HAS_ENDED in self._outside:
            has_ended = bool((self._outside[HAS_ENDED].output.table or {})[HAS_ENDED][0])
        for period in self._members.periods:
            if has_ended:
                break
            self._run_period(period)
            has_ended = self._meets_ending(period)
        outputs = self._stacked() | self._members.finish()
        outputs[HAS_ENDED] = Output({HAS_ENDED: np.array([has_ended])})
        for step, port in self._lagged:
            names = step.carried_ports(port)
            values = [] if has_ended else list(self._history[step.name, port])
            outputs |= zip(names, [_NOTHING] * (len(names) - len(values)) + values, strict=True)
        return outputs

    def _run_period(self, period: int) -> None:
        steps, iterated = self._loop.steps, self._loop.iterated
        self._run_steps(steps[: iterated.start], period)
        self._iterations.append(self._settle(period) if self._fixed else 1)
        self._run_steps(steps[iterated.stop :], period)
        for step, port in self._lagged:
            self._history[step.name, port].append(self._on_link(step, port))
        for (name, port), series in self._series.items():
            series.append(self._outputs[name][port])
        self._members.tidy(period)

    def _run_steps(self, steps: Iterable[Step], period: int) -> None:
        for step in steps:
            self._outputs[step.name] = self._members.run(step, period, self._inputs(step))

    def _inputs(self, step: Step) -> dict[str, Input]:
        inputs = {}
        for port, lag in step.lags.items():
            history = self._history[step.name, port]
            if len(history) == lag.memory:
                inputs[port] = Input(lag.edge, history[0])
        for port, edge in step.inputs.items():
            if port in inputs:
                continue
            outside = self._outside.get(within_loop(step.name, port))
            inputs[port] = outside or Input(edge, self._outputs[edge.node][edge.port])
        return inputs

    def _on_link(self, step: Step, port: str) -> Output:
        """Return what the source of a link with a lag has just given: its file, or else its table."""
        edge = step.lags[port].edge
        output = self._outputs[edge.node][edge.port]
        if edge.form == "bytes":
            return Output(None, output.file, output.digest)
        return Output(output.table)

    def _settle(self, period: int) -> int:
        """Repeat the iterated steps until they reach a fixed point. Return how often they ran.

        Every iteration has the period's seeds, and the lagged values from its start.
        """
        loop, converge = self._loop, self._loop.converge
        repeated = loop.steps[loop.iterated.start : loop.iterated.stop]
        guesses = {within_loop(s.name, port): self._guess(s, port) for s, port in self._fixed}
        residuals: list[fixed_point.Residual] = []
        for iteration in range(1, converge.max_iterations + 1):
            if iteration > 1:
                self._members.forget(repeated, period)
            try:
                self._run_steps(repeated, period)
            except RunFailed as error:
                if residuals:
                    error.reason += f"\n  {fixed_point.before_failing(residuals)}"
                raise
            answers = {within_loop(s.name, p): self._answer(s, p) for s, p in self._fixed}
            # The test comes before relaxing, or a small relaxation would pass for convergence.
            residual = fixed_point.largest_residual(guesses, answers, converge)
            if residual is None:
                return iteration
            residuals.append(residual)
            for step, port in self._fixed:
                name = within_loop(step.name, port)
                guesses[name] = fixed_point.relaxed(guesses[name], answers[name], converge)
                self._history[step.name, port].append(Output(guesses[name]))
        raise RunFailed(fixed_point.not_converged(period, residuals))

    def _guess(self, step: Step, port: str) -> Table:
        """Return a period's first guess: the last period's answer, or else the initial value."""
        history = self._history[step.name, port]
        outside = self._outside.get(within_loop(step.name, port))
        if history:
            output = history[0]
        elif outside:
            output = outside.output
        else:
            output = self._outputs[step.inputs[port].node][step.inputs[port].port]
        return fixed_point.as_taken(output.table or {}, step.lags[port].fields)

    def _answer(self, step: Step, port: str) -> Table:
        return fixed_point.as_taken(self._on_link(step, port).table or {}, step.lags[port].fields)

    def _meets_ending(self, period: int) -> bool:
        ending = self._loop.ending
        if ending is None:
            return False
        table = self._outputs[ending.edge.node][ending.edge.port].table or {}
        try:
            return rows(select_rows(table, ending.where)) > 0
        except InputError as error:
            raise RunFailed(f"{in_period('its <until>', period)}: {error}") from None

    def _stacked(self) -> dict[str, Output]:
        """Return each member's outputs over the periods that ran. Of a file, that is the last."""
        names = [ITERATIONS, *(within_loop(*place) for place in self._series)]
        outputs = dict.fromkeys(names, _NOTHING)
        if not self._iterations:
            return outputs
        first = self._members.periods.start
        counts = [{ITERATIONS: count} for count in np.array(self._iterations).reshape(-1, 1)]
        outputs[ITERATIONS] = Output(stack(counts, first))
        for place, series in self._series.items():
            name = within_loop(*place)
            if series[-1].table is None:
                outputs[name] = series[-1]
                continue
            with located(Location(), f"in {name}:"):
                outputs[name] = Output(stack([output.table or {} for output in series], first))
        return outputs
