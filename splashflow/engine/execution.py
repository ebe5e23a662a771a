"""Run a batch: each execution in turn, checked, and turned into a record or a failure."""

import contextlib
import functools
import math
import os
import pickle
import shlex
import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from splashflow.engine import commands, functions, retention, scalars, staging, user_code
from splashflow.engine.batch import BATCH_SECONDS, Batch, Outcome, RunFailed, Stopped
from splashflow.engine.processes import Launcher
from splashflow.engine.staging import Input
from splashflow.engine.vectorised import Vectorised
from splashflow.errors import InputError
from splashflow.mapping.reduction import Reducer
from splashflow.plan.actions import DATA, Action, Call, Convert, Load, Measure, Model, Program
from splashflow.spec.digests import digest_path
from splashflow.store import records
from splashflow.store.folder import make_fresh, run_folder
from splashflow.store.records import Failure, Output
from splashflow.tables.predicates import select_rows

Perform = Callable[[int, Mapping[str, Input]], dict[str, Output] | float]

EVIDENCE = "call.pickle"


class Executor:
    def __init__(self, root: Path, launcher: Launcher, printed: Callable[[], str] = str) -> None:
        """`printed` gives, and forgets, what this process has printed since it was last asked."""
        self.root = root
        self.launcher = launcher
        self.printed = printed
        self.actions: dict[str, Action] = {}
        self._decoded: dict[str, tuple[bytes, Input]] = {}

    @functools.cached_property
    def _commands(self) -> commands.CommandRunner:
        return commands.CommandRunner(self.root, self.launcher)

    @functools.cached_property
    def _functions(self) -> functions.FunctionRunner:
        return functions.FunctionRunner(self.root)

    def run(self, batch: Batch) -> Outcome:
        outcome = Outcome(responses={key: {} for key in batch.responses})
        self._decoded.clear()
        try:
            if quickly := self._short_cut(batch):
                return quickly
            perform = self.performer(batch, outcome.notes)
            began = now = time.perf_counter()
            patience = math.inf if isinstance(perform, Vectorised) else 3 * BATCH_SECONDS
            for instance in batch.instances:
                if now - began > patience or self.launcher.stopping.is_set():
                    break
                outcome.results.append(self._execute(batch, instance, perform, outcome))
                earlier, now = now, time.perf_counter()
                outcome.seconds.append(now - earlier)
        except Stopped:
            pass
        except OSError as error:
            outcome.trouble = str(error)
        return outcome

    def _short_cut(self, batch: Batch) -> Outcome | None:
        action = self.actions[batch.stream.node]
        if not (isinstance(action, Call) and self._functions.is_simple.get(action.function)):
            return None
        if not scalars.suits(action, batch):
            return None
        reducers = {key: self._reducer(node) for key, (node, _) in batch.responses.items()}
        outcome = scalars.run(self._functions, action, batch, reducers)
        self._functions.is_simple[action.function] = outcome is not None
        self.printed()
        if self.launcher.stopping.is_set():
            raise Stopped
        return outcome

    def _reducer(self, node: str) -> Reducer:
        measure = self.actions[node]
        assert isinstance(measure, Measure) and isinstance(measure.how, Reducer)
        return measure.how

    def _execute(
        self, batch: Batch, instance: int, perform: Perform, outcome: Outcome
    ) -> bytes | Failure:
        action = self.actions[batch.stream.node]
        for _ in range(1 + (action.retries if isinstance(action, Model) else 0)):
            try:
                outputs = perform(instance, self.inputs(batch, instance))
                if isinstance(outputs, float):
                    return repr(outputs).encode()
                taken = self._take_responses(batch, instance, outputs)
                record = records.encode(outputs, self.root)
            except (InputError, RunFailed) as error:
                failed = error if isinstance(error, RunFailed) else RunFailed(str(error))
                continue
            finally:
                printed = self.printed()
            for key, value in taken.items():
                outcome.responses[key][instance] = value
            if batch.keep != "all":
                retention.keep(self.root, batch, instance, outputs)
            return record
        failed.output = "\n".join(filter(None, [printed, failed.output]))
        return record_failure(self.root, batch, instance, action, failed)

    def inputs(self, batch: Batch, instance: int) -> dict[str, Input]:
        for port, supply in batch.supplies.items():
            record = supply.records[batch.stream.feeds[port].reuse(instance) - supply.first]
            if port not in self._decoded or self._decoded[port][0] is not record:
                output = records.decode(record, supply.edge.port, self.root)
                self._decoded[port] = (record, Input(supply.edge, output))
        return {port: given for port, (_, given) in self._decoded.items()}

    def _take_responses(
        self, batch: Batch, instance: int, outputs: Mapping[str, Output]
    ) -> dict[str, bytes]:
        """A run whose response is not a number has failed, and so is run again next time.

        A response that is itself at fault is left for its own node, so that the run is kept.
        """
        taken = {}
        for key, (node, port) in batch.responses.items():
            with contextlib.suppress(InputError):
                value = self._reducer(node)(outputs[port].table or {})
                if not math.isfinite(value):
                    raise self._not_a_number(
                        batch, instance, f"the {node.replace(':', ' ')} is {value}"
                    )
                taken[key] = repr(value).encode()
        return taken

    def _not_a_number(self, batch: Batch, instance: int, reason: str) -> RunFailed:
        action, stream = self.actions[batch.stream.node], batch.stream
        if not isinstance(action, Program):
            return RunFailed(reason)
        inputs = self.inputs(batch, instance)
        values = staging.with_upstream(action, stream.values_for(instance), inputs)
        folder = self.root / run_folder(stream.node, stream.key, instance)
        return commands.failure(reason, action, values, folder)

    def performer(self, batch: Batch, notes: Counter[str]) -> Perform:
        """Imports happen here, so that they are not counted in an execution's cost."""
        stream, action = batch.stream, self.actions[batch.stream.node]
        place = functools.partial(run_folder, stream.node, stream.key)
        try:
            match action:
                case Program():
                    run = self._commands.run
                    return lambda i, inputs: run(
                        action, stream.values_for(i), inputs, place(i), stream.files
                    )
                case Call():
                    runner = self._functions
                    with functions.environment(action.fixed_environment()):
                        function = runner.load(action.function)
                    if action.vectorised:
                        supply = functools.partial(self.inputs, batch)
                        return Vectorised(runner, action, function, stream, batch.instances, supply)
                    call = functools.partial(runner.run, action, function)
                    return lambda i, inputs: call(stream.values_for(i), inputs, lambda: place(i))
                case Load():
                    return lambda i, _: self._load(action, place(i))
                case Convert():
                    return lambda _, inputs: _convert(action, inputs, notes)
                case Measure():
                    return self._measurer(action, place)
        except RunFailed as error:
            return functools.partial(_fail, error.reason, error.output)

    def _load(self, action: Load, place: str) -> dict[str, Output]:
        name = f"{place}/{action.path.name}"
        make_fresh(self.root / place)
        staging.copy(action.path, self.root / name)
        table, plain = action.parsed or (None, False)
        return {DATA: Output(table, name, digest_path(self.root / name), plain)}

    def _measurer(self, action: Measure, place: Callable[[int], str]) -> Perform:
        if isinstance(action.how, Reducer):
            reduce = action.how
            return lambda _, inputs: _finite(reduce(inputs[DATA].output.table or {}))
        runner = self._functions
        function = runner.load(action.how)

        def measure(instance: int, inputs: Mapping[str, Input]) -> float:
            try:
                given = runner.dataset(action.port, inputs[DATA])
                given = select_rows(given, action.where) if action.where else given
                with user_code.guarded():
                    value = float(np.asarray(function(given)).item())
            finally:
                runner.clear(lambda: place(instance))
            return _finite(value)

        return measure


def _fail(reason: str, output: str, *_: object) -> float:
    raise RunFailed(reason, output)


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise RunFailed(f"the response is {value}")
    return value


def _convert(
    action: Convert, inputs: Mapping[str, Input], notes: Counter[str]
) -> dict[str, Output]:
    tables = {port: given.output.table or {} for port, given in inputs.items()}
    outputs = {}
    for port, mapper in action.mappers.items():
        own: Counter[str] = Counter()
        outputs[port] = Output(mapper(tables, own), notes=own)
        notes.update(own)
    return outputs


def record_failure(
    root: Path, batch: Batch, instance: int, action: Action, failed: RunFailed
) -> Failure:
    """What has no command line of its own is saved whole, so that it too can be repeated."""
    place = run_folder(batch.stream.node, batch.stream.key, instance)
    folder, command = root / place, failed.command
    if command is None:
        if not folder.exists() or (folder / EVIDENCE).exists():
            make_fresh(folder)
        supplies = {}
        for port, supply in batch.supplies.items():
            first = batch.stream.feeds[port].reuse(instance)
            record = supply.records[first - supply.first]
            supplies[port] = replace(supply, first=first, records=[record])
        alone = Batch(batch.stream, range(instance, instance + 1), supplies, {})
        evidence = (os.path.relpath(root, folder), sys.path, alone, action)
        (folder / EVIDENCE).write_bytes(pickle.dumps(evidence))
        command = repeat_command(folder)
    reason, output = (
        text.encode(errors="replace").decode() for text in (failed.reason, failed.output)
    )
    return Failure(batch.stream.node, instance, reason, output, place, command)


def repeat_command(folder: Path) -> str:
    return shlex.join([sys.executable, "-m", "splashflow.engine.repeat", str(folder)])
