"""The runner of programs whose Python scripts start warm."""

import shutil
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from splashflow.engine.batch import RunFailed
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.runners.program import ProgramRunner
from splashflow.engine.staging import Input
from splashflow.engine.warm.launcher import LONGEST_CHECKED_RUN, WarmLauncher
from splashflow.engine.warm.messages import Unfit
from splashflow.errors import InputError
from splashflow.plan.actions import Program
from splashflow.store.records import Output

_Outputs = dict[str, Output]


def start(workspace: Workspace) -> Runner[Program]:
    return WarmRunner(workspace)


class WarmRunner(Runner[Program]):
    """Runs programs through a `WarmLauncher`, and checks a first warm run against a cold one.

    A model's first batch on a worker starts cold, so one that runs once, or for long, is never run
    twice. The check comes with its next batch. The cold half of it is made in `prepare`, where it
    does not count in the model's cost.
    """

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._launcher = WarmLauncher(workspace.launcher)
        self._programs = ProgramRunner(workspace, self._launcher)
        self._due: set[str] = set()
        """The models whose next batch begins with a check."""

    def prepare(self, assignment: Assignment[Program]) -> Execute:
        model = assignment.batch.stream.node
        reference = self._reference(assignment) if model in self._due else None
        execute_program = self._programs.prepare(assignment)

        def execute(instance: int, inputs: Mapping[str, Input]) -> _Outputs:
            nonlocal reference
            cold, reference = reference, None
            if cold is not None and (warm := self._check(assignment, inputs, cold)) is not None:
                outputs = warm
            else:
                self._launcher.begin_run(model)
                began = time.monotonic()
                outputs = _by_port(execute_program(instance, inputs))
                if self._launcher.unchecked and time.monotonic() - began > LONGEST_CHECKED_RUN:
                    self._launcher.refuse_unchecked("its runs take too long to gain by it")
                elif self._launcher.unchecked:
                    self._due.add(model)
            for reason in self._launcher.cold_reasons:
                assignment.notes[f"started cold, because {reason}"] += 1
            return outputs

        return execute

    def failure(self, assignment: Assignment[Program], instance: int, reason: str) -> RunFailed:
        return self._programs.failure(assignment, instance, reason)

    def _reference(self, assignment: Assignment[Program]) -> _Outputs | None:
        """Run a batch's first instance cold, and remove its folder. Return None if it fails."""
        instance, model = assignment.batch.instances[0], assignment.batch.stream.node
        self._due.discard(model)
        self._launcher.begin_run(model, starts_servers=True)
        try:
            inputs = assignment.inputs(instance)
        except InputError:
            return None
        try:
            execute = self._programs.prepare(replace(assignment, notes=Counter()))
            return _by_port(execute(instance, inputs))
        except (RunFailed, InputError):
            return None
        finally:
            self._remove_first_folder(assignment)

    def _check(
        self, assignment: Assignment[Program], inputs: Mapping[str, Input], cold: _Outputs
    ) -> _Outputs | None:
        """Run a batch's first instance warm. Return its outputs, or None if they are not `cold`."""
        notes: Counter[str] = Counter()
        execute = self._programs.prepare(replace(assignment, notes=notes))
        with self._launcher.checking():
            try:
                warm = _by_port(execute(assignment.batch.instances[0], inputs))
            except RunFailed as error:
                reason = error.reason.splitlines()[0]
                raise Unfit(f"a warm run failed where a cold one did not: {reason}") from None
            _require_equal(cold, warm)
            assignment.notes.update(notes)
            return warm
        self._remove_first_folder(assignment)
        return None

    def _remove_first_folder(self, assignment: Assignment[Program]) -> None:
        folder = assignment.batch.run_folder(assignment.batch.instances[0])
        shutil.rmtree(self.workspace.root / folder, ignore_errors=True)


def _by_port(outputs: _Outputs | float) -> _Outputs:
    assert isinstance(outputs, dict)
    return outputs


def _require_equal(cold: _Outputs, warm: _Outputs) -> None:
    """Raise `Unfit` unless two runs gave the same. A time stamp beside a table does not count."""
    for port, output in cold.items():
        if output.digest != warm[port].digest and not _have_same_table(output, warm[port]):
            raise Unfit(f'a warm run and a cold one with the same inputs differed in "{port}"')


def _have_same_table(first: Output, second: Output) -> bool:
    if first.table is None or second.table is None or list(first.table) != list(second.table):
        return False
    pairs = zip(first.table.values(), second.table.values(), strict=True)
    return all(a.dtype == b.dtype and a.tobytes() == b.tobytes() for a, b in pairs)
