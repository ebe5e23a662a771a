"""Hand out batches, and write what comes back to the ledger."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from splashflow.engine.batch import Backend, Batch, Lost, Outcome, RunFailed, Supply
from splashflow.engine.execution import record_failure
from splashflow.engine.schedule import Schedule
from splashflow.errors import RunError, shown
from splashflow.mapping.reduction import Reducer
from splashflow.plan.actions import DATA, Measure, Model
from splashflow.plan.ranges import Ranges
from splashflow.plan.streams import Plan, Stream
from splashflow.store.ledger import Ledger
from splashflow.store.records import Failure

_SECONDS_BETWEEN_LOOKS = 0.25


@dataclass(frozen=True)
class Progress:
    done: int
    total: int
    failed: int
    seconds_left: float | None


@dataclass
class Activity:
    """What one invocation has done, by node."""

    executed: Counter[str] = field(default_factory=Counter)
    failed: Counter[str] = field(default_factory=Counter)
    notes: Counter[tuple[str, str]] = field(default_factory=Counter)
    remarks: list[str] = field(default_factory=list)
    gave_up: str | None = None


@dataclass
class Coordinator:
    plan: Plan
    root: Path
    ledger: Ledger
    backend: Backend
    watch: Callable[[Progress], None] = lambda progress: None
    keep: str = "all"
    activity: Activity = field(default_factory=Activity)
    _costs: dict[str, float] = field(default_factory=dict)
    """From earlier rounds, so that a new one starts with batches of the right size."""
    _out: Counter[str] = field(default_factory=Counter)
    """The batches that are running, by node."""

    def run(self, needed: Mapping[str, Ranges]) -> None:
        """Bring about these executions, as far as they succeed."""
        schedule = self._schedule(needed)
        try:
            self._dispatch(schedule)
            while self._out:
                self.watch(self._progress(schedule))
                for batch, outcome in self.backend.collect(_SECONDS_BETWEEN_LOOKS):
                    self._out -= Counter([batch.stream.node])
                    self._absorb(schedule, batch, outcome)
                self._dispatch(schedule)
            self.watch(self._progress(schedule))
        except KeyboardInterrupt:
            # It may have come between two writes that belong together.
            self.ledger.rollback()
            for batch, outcome in self.backend.stop():
                self._absorb(schedule, batch, outcome)
            raise
        for name, tally in schedule.tallies.items():
            self.activity.executed[name] += tally.executed
            self.activity.failed[name] += tally.failed
            if tally.cost is not None:
                self._costs[name] = tally.cost

    def _schedule(self, needed: Mapping[str, Ranges]) -> Schedule:
        streams = self.plan.streams
        schedule = Schedule(streams, needed, {key: self.ledger.done(key) for key in needed})
        for key in needed:
            self.ledger.register(key, streams[key].node, streams[key].recipe)
            count, seconds = self.ledger.cost(key)
            schedule.tally(key).timed += count
            schedule.tally(key).seconds += seconds
        for name, tally in schedule.tallies.items():
            if not tally.timed and name in self._costs:
                tally.timed, tally.seconds = 1, self._costs[name]
        self.ledger.commit()
        return schedule

    def _dispatch(self, schedule: Schedule) -> None:
        self.activity.gave_up = self.activity.gave_up or schedule.hopeless
        size = self.backend.size
        while not self.activity.gave_up:
            full = [node for node, count in self._out.items() if count >= self._limits(node)[1]]
            node = schedule.next_node(full)
            used = sum(self._limits(other)[0] * count for other, count in self._out.items())
            # Nothing overtakes an actor that waits for several cores, or it might wait for ever.
            if node is None or (used and used + self._limits(node)[0] > size):
                return
            self._out[node] += 1
            self.backend.submit(self._batch(schedule, *schedule.take(node, size)))

    def _limits(self, node: str) -> tuple[int, float]:
        """The cores that one run takes, and how many may run at once."""
        action = self.plan.graph.nodes[node].action
        return (
            (action.cores or 1, action.concurrency or math.inf)
            if isinstance(action, Model)
            else (1, math.inf)
        )

    def _batch(self, schedule: Schedule, stream: Stream, instances: range) -> Batch:
        nodes = self.plan.graph.nodes
        supplies = {}
        for port, feed in stream.feeds.items():
            span = feed.reuse.image(instances)
            records = self.ledger.records(feed.stream, span)
            supplies[port] = Supply(nodes[stream.node].inputs[port], span.start, records)
        responses = {
            user.key: (user.node, nodes[user.node].inputs[DATA].port)
            for user in schedule.users(stream.key)
            if isinstance(action := nodes[user.node].action, Measure)
            and isinstance(action.how, Reducer)
        }
        passed_on = self._passed_on.get(stream.node, frozenset())
        return Batch(
            replace(stream, recipe={}), instances, supplies, responses, self.keep, passed_on
        )

    @functools.cached_property
    def _passed_on(self) -> dict[str, frozenset[str]]:
        ports: dict[str, frozenset[str]] = {}
        for edge in (
            edge for node in self.plan.graph.nodes.values() for edge in node.inputs.values()
        ):
            if edge.form != "table":
                ports[edge.node] = ports.get(edge.node, frozenset()) | {edge.port}
        return ports

    def _absorb(self, schedule: Schedule, batch: Batch, outcome: Outcome | Lost) -> None:
        key, instances = batch.stream.key, batch.instances
        if changed := self.plan.graph.digests.changed(self.plan.streams[key].files):
            raise RunError(
                f"{shown(changed)} changed while the experiment was running, so it has stopped\n"
                "  run the same command again, to use the file as it is now"
            )
        if isinstance(outcome, Lost):
            outcome = self._after_loss(schedule, batch, outcome)
        for response, values in outcome.responses.items():
            is_whole = len(values) == len(outcome.results)
            for span in Ranges(
                [instances[: len(values)]] if is_whole else (range(i, i + 1) for i in values)
            ):
                for due in schedule.settle(response, span):
                    self.ledger.add(response, due.start, [values[i] for i in due], 0.0)
        self._record(schedule, key, instances.start, outcome)
        schedule.give_back(key, instances[len(outcome.results) :])
        self.activity.notes.update({(batch.stream.node, n): c for n, c in outcome.notes.items()})
        self.ledger.commit()
        if outcome.trouble:
            raise OSError(outcome.trouble)

    def _record(self, schedule: Schedule, key: str, first: int, outcome: Outcome) -> None:
        done = 0
        for failed, group in itertools.groupby(outcome.results, lambda r: isinstance(r, Failure)):
            results = list(group)
            span = range(first + done, first + done + len(results))
            seconds = sum(outcome.seconds[done : done + len(results)])
            done += len(results)
            if not failed:
                self.ledger.add(
                    key, span.start, [r for r in results if isinstance(r, bytes)], seconds
                )
                schedule.succeed(key, span, seconds)
            for failure in (result for result in results if isinstance(result, Failure)):
                self.ledger.add_failure(key, failure)
                schedule.fail(key, failure.instance)

    def _after_loss(self, schedule: Schedule, batch: Batch, lost: Lost) -> Outcome:
        """The batch runs again, an execution at a time, which finds any that kills its worker."""
        if not schedule.suspect(batch.stream.key, batch.instances):
            return Outcome()
        action = self.plan.graph.nodes[batch.stream.node].action
        failed = RunFailed(lost.reason, lost.output)
        return Outcome(
            [record_failure(self.root, batch, batch.instances.start, action, failed)], [0]
        )

    def _progress(self, schedule: Schedule) -> Progress:
        nodes = self.plan.graph.nodes
        models = [tally for name, tally in schedule.tallies.items() if nodes[name].kind == "actor"]
        left, executed = sum(t.left for t in models), sum(t.executed for t in models)
        seconds = None
        if all(tally.cost is not None for tally in models if tally.left):
            work = sum(tally.left * (tally.cost or 0) for tally in schedule.tallies.values())
            seconds = work / max(min(self.backend.size, left), 1)
        return Progress(executed, executed + left, sum(t.failed for t in models), seconds)
