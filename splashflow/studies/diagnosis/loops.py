"""Tests the models of a loop one by one, although each feeds the others.

To see whether a model uses its seed, the loop is run with the seeds of all the others held still.
Of two runs that should agree, the blame goes to the model whose output is the first to differ.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from splashflow.plan.graph import Node, within_loop
from splashflow.plan.loops.actions import Segment
from splashflow.plan.loops.stacking import ITERATIONS, PERIOD, one_period
from splashflow.plan.streams import Stream
from splashflow.store.records import Output
from splashflow.studies.diagnosis import checks
from splashflow.studies.diagnosis.checks import Finding, Outputs


def stochastic_members(nodes: Iterable[Node]) -> list[tuple[Node, str]]:
    """Return each stochastic model that is in one of these nodes, with the name of its loop."""
    return [
        (part, node.name) for node in nodes for part in node.body.values() if part.has_own_noise
    ]


def with_seeds_of(member: str, loop: Stream) -> Stream:
    """Return a loop's stream in which only one member's seeds differ between instances."""
    prefix = within_loop(member, "")
    own = {place: seeds for place, seeds in loop.seeds.items() if place[0].startswith(prefix)}
    return replace(loop, values=loop.values_for(1), seeds=own)


def runs_of(member: str, runs: Mapping[int, Outputs], loop: Stream) -> dict[int, Outputs]:
    """Return one member's outputs in each run of a loop, less the fields that only echo its seeds."""
    chosen: dict[int, Outputs] = {}
    for instance, outputs in runs.items():
        first_seeds = [[seeds(instance)] for seeds in loop.seeds.values()]
        chosen[instance] = _outputs_of(member, outputs)
        for port, output in chosen[instance].items():
            fields = {name: cells for name, cells in (output.table or {}).items() if name != PERIOD}
            results = {
                n: cells for n, cells in fields.items() if cells[:1].tolist() not in first_seeds
            }
            chosen[instance][port] = output._replace(table=results or fields or None)
    return chosen


def check_repeatable(loop: Node, first: Outputs, again: Outputs) -> Iterator[Finding]:
    """Compare two runs of a loop that had the same inputs and the same seeds."""
    assert isinstance(loop.action, Segment)
    iterated = loop.parts[loop.action.iterated.start : loop.action.iterated.stop]
    for period in (first[ITERATIONS].table or {})[PERIOD].tolist():
        for member in loop.parts:
            one, other = (
                _in_period(_outputs_of(member.name, run), period) for run in (first, again)
            )
            if not checks.first_difference(one, other):
                continue
            if all(member is not part for part in iterated):
                yield from checks.check_repeatable(member, one, other)
            elif all(part.random is None or part.random.seedable for part in iterated):
                # Only the last iteration is kept, and by then each has passed it to the others.
                yield from checks.check_repeatable(loop, first, again)
            return
    for member in loop.parts:  # What can still differ is a file.
        one, other = (_outputs_of(member.name, run) for run in (first, again))
        yield from checks.check_repeatable(member, one, other)


def _outputs_of(member: str, outputs: Outputs) -> Outputs:
    prefix = within_loop(member, "")
    return {
        port.removeprefix(prefix): output
        for port, output in outputs.items()
        if port.startswith(prefix)
    }


def _in_period(outputs: Outputs, period: int) -> Outputs:
    tables = {port: output.table for port, output in outputs.items() if output.table}
    return {port: Output(one_period(table, period)) for port, table in tables.items()}
