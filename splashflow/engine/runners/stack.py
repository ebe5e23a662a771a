"""The runner that joins what a member of a loop gave in all its segments."""

import itertools
from collections.abc import Mapping

from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.errors import Location, located
from splashflow.plan.loops.actions import Stack
from splashflow.plan.loops.segments import segment_port
from splashflow.plan.loops.stacking import joined_segments
from splashflow.spec.sadl import Port
from splashflow.store.records import Output


def start(workspace: Workspace) -> Runner[Stack]:
    return StackRunner(workspace)


class StackRunner(Runner[Stack]):
    """Makes one table of each output's periods. Of an output that is only a file, it takes the last."""

    def prepare(self, assignment: Assignment[Stack]) -> Execute:
        action = assignment.action

        def execute(instance: int, inputs: Mapping[str, Input]) -> dict[str, Output]:
            return {port.name: _joined(action, port, inputs) for port in action.outputs}

        return execute


def _joined(action: Stack, port: Port, inputs: Mapping[str, Input]) -> Output:
    names = (segment_port(action.sources[port.name], number) for number in itertools.count())
    segments = [inputs[name].output for name in itertools.takewhile(inputs.__contains__, names)]
    # The segments after an early end have neither tables nor files.
    tables = [segment.table for segment in segments if segment.table is not None]
    if not tables:
        return [segment for segment in segments if segment.file][-1]
    with located(Location(), f'in the output "{port.name}":'):
        return Output(joined_segments(tables, port, action.timeline))
