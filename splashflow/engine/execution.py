"""Run a batch in a worker: each execution in turn, checked, and turned into a record or a failure."""

import math
import os
import time
from collections.abc import Mapping
from typing import Any

from splashflow.engine import retention, runners
from splashflow.engine.batch import MOST_BATCH_SECONDS, Batch, Outcome, RunFailed, Stopped
from splashflow.engine.descendants import MARK
from splashflow.engine.failures import record_failure
from splashflow.engine.processes import end_marked
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input, InputReader
from splashflow.engine.user_code import TimedOut
from splashflow.errors import InputError
from splashflow.mapping.reduction import value_fault
from splashflow.plan.actions import Action
from splashflow.store import records
from splashflow.store.records import Failure, Output


class Executor:
    """Runs batches of any kind of action, each through the runner of its kind."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.actions: dict[str, Action] = {}
        """The action of each node that this worker has been told of."""
        self._runners: dict[str, Runner[Any]] = {}

    def run(self, batch: Batch) -> Outcome:
        """Run a batch, or the first part of it if it takes long or the worker is told to stop."""
        assignment = self.assignment(batch)
        outcome = Outcome(responses={key: {} for key in batch.responses}, notes=assignment.notes)
        try:
            self._run_each(assignment, outcome)
        except Stopped:
            pass
        except OSError as error:
            outcome.machine_fault = str(error)
        return outcome

    def assignment(self, batch: Batch) -> Assignment[Action]:
        """Return a batch together with its action, its inputs and its responses' reducers."""
        reducers = {}
        for key, (node, _) in batch.responses.items():
            reducer = self.actions[node].reducer
            assert reducer is not None
            reducers[key] = reducer
        inputs = InputReader(batch, self.workspace.root)
        return Assignment(self.actions[batch.stream.node], batch, inputs, reducers)

    def runner(self, action: Action) -> Runner[Any]:
        """Return the runner for an action's kind, which is started at its first use."""
        if action.runner not in self._runners:
            self._runners[action.runner] = runners.start(action.runner, self.workspace)
        return self._runners[action.runner]

    def _run_each(self, assignment: Assignment[Action], outcome: Outcome) -> None:
        """Run the instances one by one, and add their results and times to `outcome`."""
        action = assignment.action
        try:
            execute = self.runner(action).prepare(assignment)
        except RunFailed as error:
            execute = _always_failing(error)
        time_limit = math.inf if action.computes_whole_batch else MOST_BATCH_SECONDS
        stopping = self.workspace.launcher.stopping
        began = now = time.perf_counter()
        for instance in assignment.batch.instances:
            if now - began > time_limit or stopping.is_set():
                break
            outcome.results.append(self._attempt(assignment, instance, execute, outcome))
            earlier, now = now, time.perf_counter()
            outcome.seconds.append(now - earlier)
            if assignment.batch.fail_fast and isinstance(outcome.results[-1], Failure):
                break

    def _attempt(
        self, assignment: Assignment[Action], instance: int, execute: Execute, outcome: Outcome
    ) -> bytes | Failure:
        """Run one instance, with its retries. Return its record, or its last failure."""
        batch, root = assignment.batch, self.workspace.root
        for _ in range(assignment.action.attempts):
            try:
                outputs = execute(instance, assignment.inputs(instance))
                if isinstance(outputs, float):
                    return repr(outputs).encode()
                responses = self._inline_responses(assignment, instance, outputs)
                record = records.encode(outputs, root)
            except (InputError, RunFailed) as error:
                failed = error if isinstance(error, RunFailed) else RunFailed(str(error))
                if isinstance(error.__cause__, TimedOut):
                    end_marked(os.environ.get(MARK))  # whatever the function had started
                continue
            finally:
                printed = self.workspace.take_printed()
            for key, value in responses.items():
                outcome.responses[key][instance] = value
            if batch.keep != "all":
                retention.apply(root, batch, instance, outputs)
            return record
        failed.output = "\n".join(filter(None, [printed, failed.output]))
        return record_failure(root, batch, instance, assignment.action, failed)

    def _inline_responses(
        self, assignment: Assignment[Action], instance: int, outputs: Mapping[str, Output]
    ) -> dict[str, bytes]:
        """Return the records of the responses that are computed with a run, by their streams.

        A run whose response is not a number has failed, and so is run again next time. A response
        that is itself at fault is left for its own node, so that the run is kept.
        """
        responses = {}
        for key, (node, port) in assignment.batch.responses.items():
            reducer = assignment.reducers[key]
            try:
                value = reducer(outputs[port].table or {})
            except InputError:
                continue
            if fault := value_fault(value, bool(reducer.response.undefined)):
                reason = f"the {node.replace(':', ' ')} {fault}"
                raise self.runner(assignment.action).failure(assignment, instance, reason)
            responses[key] = repr(value).encode()
        return responses


def _always_failing(error: RunFailed) -> Execute:
    """Return a stand-in for an action that could not be prepared, which fails each instance."""

    def execute(instance: int, inputs: Mapping[str, Input]) -> float:
        raise RunFailed(error.reason, error.output)

    return execute
