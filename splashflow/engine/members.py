"""Runs the steps of a loop, each through the runner of its kind, and keeps their folders.

To its runner, a step's periods are the instances of a batch. So seeds, time limits, staging and the
checks of outputs work just as they do outside a loop.
"""

import contextlib
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from splashflow.engine.batch import Batch, RunFailed, Stopped, Supply
from splashflow.engine.descendants import MARK
from splashflow.engine.failures import WHEREABOUTS, record_failure
from splashflow.engine.processes import end_marked
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input, InputReader
from splashflow.engine.user_code import TimedOut
from splashflow.errors import InputError
from splashflow.plan.actions import Action
from splashflow.plan.graph import values_of_member
from splashflow.plan.loading import safe_name
from splashflow.plan.loops.actions import NOTES_PREFIX, Segment, Step
from splashflow.plan.loops.seeds import PeriodSeeds
from splashflow.plan.reuse import ONCE
from splashflow.plan.streams import Feed, Stream
from splashflow.store import records
from splashflow.store.records import Output


@dataclass(frozen=True)
class PeriodBatch(Batch):
    """Some periods of one step. Stored failures hold one, so it keeps its module and names."""

    segment_folder: str = ""

    def run_folder(self, instance: int) -> str:
        return f"{_period_folder(self.segment_folder, instance)}/{safe_name(self.stream.node)}"


def _period_folder(segment_folder: str, period: int) -> str:
    return f"{segment_folder}/period-{period:04d}"


def in_period(step: str, period: int) -> str:
    """Return the words with which a failure names a step and its period."""
    return f"{step}, in period {period}"


class _FirstInputs(InputReader):
    """Gives a runner the inputs of its batch's first period. Those of the others do not exist yet."""

    def __init__(self, period: int, inputs: Mapping[str, Input]) -> None:
        self._by_period = {period: dict(inputs)}

    def __call__(self, instance: int) -> dict[str, Input]:
        return self._by_period[instance]


class Members:
    """Runs the steps of one execution of a segment."""

    def __init__(
        self,
        workspace: Workspace,
        runner: Callable[[Action], Runner[Any]],
        assignment: Assignment[Segment],
        instance: int,
    ) -> None:
        batch, loop = assignment.batch, assignment.action
        assert batch.stream.periods is not None
        self.periods = batch.stream.periods
        self._workspace, self._runner = workspace, runner
        self._assignment, self._instance = assignment, instance
        self._folder = batch.run_folder(instance)
        self._path = f"{workspace.root}/{self._folder}"
        self._values = replace(batch.stream, seeds={}).values_for(instance)
        self._prepared: dict[str, Execute] = {}
        self._notes: dict[str, Counter[str]] = {step.name: Counter() for step in loop.steps}
        lags = [lag for step in loop.steps for lag in step.lags.values()]
        file_lags = [lag.periods for lag in lags if lag.edge.form == "bytes"]
        self._kept_periods = max(file_lags, default=1)

    def run(self, step: Step, period: int, inputs: Mapping[str, Input]) -> dict[str, Output]:
        """Run a step in a period, with its retries. A failure names both, and repeats only that."""
        if self._workspace.launcher.stopping.is_set():
            raise Stopped
        if self._assignment.batch.was_lost:
            self._note_whereabouts(in_period(step.name, period))
        for _ in range(step.action.attempts):
            self._workspace.take_printed()  # A failure shows only what its own run printed.
            try:
                outputs = self._execute(step, period, inputs)(period, inputs)
            except (InputError, RunFailed) as error:
                failed = error
                if isinstance(error.__cause__, TimedOut):
                    end_marked(os.environ.get(MARK))  # whatever the function had started
            else:
                assert not isinstance(outputs, float)
                return outputs
        self._fail(step, period, inputs, failed)

    def _execute(self, step: Step, period: int, inputs: Mapping[str, Input]) -> Execute:
        """Return the function that runs a step. Most are prepared once for all periods to come."""
        absent = step.lags.keys() - inputs.keys()
        if absent or step.action.computes_whole_batch:
            return self._prepare(
                step, step.action_without(absent), range(period, period + 1), inputs
            )
        if step.name not in self._prepared:
            periods = range(period, self.periods.stop)
            self._prepared[step.name] = self._prepare(step, step.action, periods, inputs)
        return self._prepared[step.name]

    def _prepare(
        self, step: Step, action: Action, periods: range, inputs: Mapping[str, Input]
    ) -> Execute:
        # Each period's inputs are handed over as they are made, so there are no records.
        supplies = {port: Supply(given.edge, 1, []) for port, given in inputs.items()}
        batch = self._batch(step, periods, supplies)
        reader = _FirstInputs(periods.start, inputs)
        assignment = Assignment(action, batch, reader, notes=self._notes[step.name])
        return self._runner(action).prepare(assignment)

    def _batch(self, step: Step, periods: range, supplies: Mapping[str, Supply]) -> Batch:
        loop = self._assignment.batch.stream
        seeds = {}
        for place, sequence in loop.seeds.items():
            member, _, port = place[0].partition(".")
            if member == step.name:
                seeds[port, place[1]] = PeriodSeeds.of_instance(sequence, place, self._instance)
        values = values_of_member(self._values, step.name)
        feeds = dict.fromkeys(supplies, Feed("", ONCE))
        stream = Stream(loop.key, step.name, {}, values, seeds, feeds, loop.files, loop.model)
        return PeriodBatch(stream, periods, supplies, {}, segment_folder=self._folder)

    def _fail(
        self, step: Step, period: int, inputs: Mapping[str, Input], error: InputError | RunFailed
    ) -> NoReturn:
        failed = error if isinstance(error, RunFailed) else RunFailed(str(error))
        supplies = {
            port: Supply(edge, 1, [records.encode({edge.port: output}, self._workspace.root)])
            for port, (edge, output) in inputs.items()
        }
        batch = self._batch(step, range(period, period + 1), supplies)
        action = step.action_without(step.lags.keys() - inputs.keys())
        failure = record_failure(self._workspace.root, batch, period, action, failed)
        reason = f"{in_period(step.name, period)}: {failed.reason}"
        self._remove_whereabouts()
        raise RunFailed(reason, failed.output, failure.command, failure.folder) from error.__cause__

    def _note_whereabouts(self, text: str) -> None:
        """Leave word of what is running, for the coordinator to read if it kills this worker again."""
        folder = self._workspace.root / self._folder
        folder.mkdir(parents=True, exist_ok=True)
        (folder / WHEREABOUTS).write_text(text)

    def _remove_whereabouts(self) -> None:
        if self._assignment.batch.was_lost:
            (self._workspace.root / self._folder / WHEREABOUTS).unlink(missing_ok=True)

    def forget(self, steps: Iterable[Step], period: int) -> None:
        """Remove the folders of an iteration that is to be repeated."""
        for step in steps:
            _remove(f"{_period_folder(self._path, period)}/{safe_name(step.name)}")

    def tidy(self, period: int) -> None:
        """After a period, remove the folders of the latest one whose files nothing needs."""
        spent = period - self._kept_periods
        if spent in self.periods and self._assignment.batch.keep != "tables":
            _remove(_period_folder(self._path, spent))

    def finish(self) -> dict[str, Output]:
        """Pass on the steps' notes once all periods have succeeded, and return them to be kept."""
        self._remove_whereabouts()
        noted = {step: notes for step, notes in self._notes.items() if notes}
        for step, notes in noted.items():
            self._assignment.notes.update({f"in {step}, {note}": n for note, n in notes.items()})
        return {NOTES_PREFIX + step: Output(None, notes=notes) for step, notes in noted.items()}


def _remove(folder: str) -> None:
    # Most functions leave no folder, and this is the quickest way to find that out.
    if os.access(folder, os.F_OK):
        with contextlib.suppress(PermissionError):  # A model may leave a folder read-only.
            shutil.rmtree(folder)
