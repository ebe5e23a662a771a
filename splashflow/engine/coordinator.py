"""Hand out batches, and write what comes back to the ledger."""

import functools
import itertools
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from splashflow.engine.backends import Computing
from splashflow.engine.batch import Backend, Batch, Lost, Outcome, Supply
from splashflow.engine.failures import record_loss
from splashflow.engine.schedule import Schedule
from splashflow.engine.watching import Watcher
from splashflow.plan.actions import DATA
from splashflow.plan.ranges import Ranges
from splashflow.plan.streams import Plan, Stream
from splashflow.store.ledger import Ledger
from splashflow.store.records import Failure

_SECONDS_BETWEEN_POLLS = 0.25


@dataclass(frozen=True)
class Progress:
    """How far the actors' executions have come. `done` includes those that failed."""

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
    """How often each node had each thing to note, such as values that were filled in."""
    remarks: list[str] = field(default_factory=list)
    gave_up: str | None = None
    """The node whose failures stopped the run: its first ones, or with `fail_fast` any."""
    failed_fast: bool = False
    """Whether it was `fail_fast` that stopped the run, so that the rest is cancelled."""
    reasons: dict[str, list[str]] = field(default_factory=dict)
    """Why each node that had results was run again."""


@dataclass
class Coordinator:
    """Sends the schedule's batches to a back end. It is the only writer of the ledger."""

    plan: Plan
    root: Path
    ledger: Ledger
    backend: Backend
    watcher: Watcher
    watch: Callable[[Progress], None] = lambda progress: None
    computing: Computing = field(default_factory=Computing)
    activity: Activity = field(default_factory=Activity)
    _costs: dict[str, float] = field(default_factory=dict)
    """Each node's cost in earlier rounds, so that a new one starts with batches of the right size."""
    _running: Counter[str] = field(default_factory=Counter)
    """The number of batches that are running, by node."""
    _began: float = field(default_factory=time.time)

    def run(self, needed: Mapping[str, Ranges]) -> None:
        """Run the needed executions that the ledger lacks. Record failures, and skip dependants."""
        schedule = self._schedule(needed)
        if self.activity.failed_fast:
            return
        try:
            self._dispatch(schedule)
            while self._running:
                self.watch(self._progress(schedule))
                self.watcher.poll()
                for batch, outcome in self.backend.collect(_SECONDS_BETWEEN_POLLS):
                    self._running -= Counter([batch.stream.node])
                    self._record_outcome(schedule, batch, outcome)
                if self.activity.failed_fast:
                    self._stop(schedule)
                    break
                self._dispatch(schedule)
            else:
                self.watch(self._progress(schedule))
        except KeyboardInterrupt:
            # It may have come between two writes that belong together.
            self.ledger.rollback()
            self.watcher.forget_saved()
            self._stop(schedule)
            self._conclude_watching()
            raise
        self._conclude_watching()
        for name, tally in schedule.tallies.items():
            self.activity.executed[name] += tally.executed
            self.activity.failed[name] += tally.failed
            if tally.cost is not None:
                self._costs[name] = tally.cost

    def _stop(self, schedule: Schedule) -> None:
        """End the running batches, and record what they had finished."""
        for batch, outcome in self.backend.stop():
            self._record_outcome(schedule, batch, outcome)
        self._running.clear()

    def _conclude_watching(self) -> None:
        self.watcher.conclude()
        self.ledger.commit()

    def _schedule(self, needed: Mapping[str, Ranges]) -> Schedule:
        """Register the streams, and return a schedule that knows what is done and what it cost."""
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
        has_work = any(tally.left for tally in schedule.tallies.values())
        self.watcher.prepare((streams[key] for key in needed), has_work=has_work)
        self.ledger.commit()
        return schedule

    def _dispatch(self, schedule: Schedule) -> None:
        """Submit batches until the back end is full, or nothing more can start."""
        self.activity.gave_up = self.activity.gave_up or schedule.broken_node
        size = self.backend.size
        room = size + self.backend.backlog
        nodes = self.plan.graph.nodes
        while not self.activity.gave_up:
            at_limit = []
            cores_in_use = 0
            for name, count in self._running.items():
                action = nodes[name].action
                cores_in_use += action.cores_needed * count
                if count >= action.max_concurrent:
                    at_limit.append(name)
            node = schedule.next_node(excluded=at_limit)
            if node is None:
                return
            # Nothing overtakes an actor that waits for several cores, or it might wait for ever.
            if cores_in_use and cores_in_use + nodes[node].action.cores_needed > room:
                return
            self._running[node] += 1
            stream, instances = schedule.take(node, size)
            batch = self._batch(schedule, stream, instances)
            self.watcher.begin(batch)
            self.backend.submit(batch)

    def _batch(self, schedule: Schedule, stream: Stream, instances: range) -> Batch:
        """Return these instances as a batch, with their inputs from the ledger."""
        nodes = self.plan.graph.nodes
        edges = {**nodes[stream.node].inputs, **(stream.edges or {})}
        supplies = {}
        read: dict[tuple[str, range], list[bytes]] = {}
        for port, feed in stream.feeds.items():
            span = feed.reuse.image(instances)
            if (feed.stream, span) not in read:
                read[feed.stream, span] = self.ledger.records(feed.stream, span)
            supplies[port] = Supply(edges[port], span.start, read[feed.stream, span])
        responses = {
            dependant.key: (dependant.node, nodes[dependant.node].inputs[DATA].port)
            for dependant in schedule.dependants(stream.key)
            if nodes[dependant.node].action.reducer is not None
        }
        passed_on = self._passed_on.get(stream.node, frozenset())
        stream = stream.for_worker(instances)
        keep, fail_fast = self.computing.keep, self.computing.fail_fast
        was_lost = schedule.was_lost(stream.key, instances)
        return Batch(stream, instances, supplies, responses, keep, passed_on, fail_fast, was_lost)

    @functools.cached_property
    def _passed_on(self) -> dict[str, frozenset[str]]:
        """The output ports of each node whose files other nodes need as they are."""
        ports: dict[str, frozenset[str]] = {}
        for node in self.plan.graph.nodes.values():
            for edge in node.inputs.values():
                if edge.form != "table":
                    ports[edge.node] = ports.get(edge.node, frozenset()) | {edge.port}
        return ports

    def _record_outcome(self, schedule: Schedule, batch: Batch, outcome: Outcome | Lost) -> None:
        """Tell the schedule what became of a batch, and commit that to the ledger."""
        key, instances = batch.stream.key, batch.instances
        results = [] if isinstance(outcome, Lost) else outcome.results
        self.watcher.end(batch, has_results=any(isinstance(result, bytes) for result in results))
        if isinstance(outcome, Lost):
            outcome = self._outcome_of_loss(schedule, batch, outcome)
        self._record_responses(schedule, instances, outcome)
        self._record_results(schedule, key, instances, outcome)
        schedule.give_back(key, instances[len(outcome.results) :])
        if outcome.usage:
            self.ledger.add_usage(key, self._began, outcome.usage)
        for note, count in outcome.notes.items():
            self.activity.notes[batch.stream.node, note] += count
        self.ledger.commit()
        if outcome.machine_fault:
            raise OSError(outcome.machine_fault)

    def _record_responses(self, schedule: Schedule, instances: range, outcome: Outcome) -> None:
        """Record the responses that the worker computed along with its runs."""
        for key, values in outcome.responses.items():
            if len(values) == len(outcome.results):
                computed = Ranges([instances[: len(values)]])
            else:
                computed = Ranges(range(instance, instance + 1) for instance in values)
            for span in computed:
                for needed in schedule.record_inline_responses(key, span):
                    self.ledger.add(key, needed.start, [values[i] for i in needed], 0.0)

    def _record_results(
        self, schedule: Schedule, key: str, instances: range, outcome: Outcome
    ) -> None:
        """Record each failure, and each unbroken range of successes as one row of the ledger."""
        offset = 0
        groups = itertools.groupby(outcome.results, lambda result: isinstance(result, Failure))
        for has_failed, group in groups:
            results = list(group)
            positions = slice(offset, offset + len(results))
            offset += len(results)
            if has_failed:
                for failure in cast(list[Failure], results):
                    self.ledger.add_failure(key, failure)
                    schedule.record_failure(key, failure.instance)
                    if self.computing.fail_fast and not self.activity.failed_fast:
                        self.activity.gave_up, self.activity.failed_fast = failure.actor, True
            else:
                span, seconds = instances[positions], sum(outcome.seconds[positions])
                self.ledger.add(key, span.start, cast(list[bytes], results), seconds)
                schedule.record_success(key, span, seconds)

    def _outcome_of_loss(self, schedule: Schedule, batch: Batch, lost: Lost) -> Outcome:
        """Return the outcome to record for a batch whose worker died.

        At first it is empty, so the batch runs again, an execution at a time. An execution that is
        then lost again has killed its worker, and fails.
        """
        is_to_blame = schedule.record_loss(batch.stream.key, batch.instances)
        if not is_to_blame:
            return Outcome()
        action = self.plan.graph.nodes[batch.stream.node].action
        return Outcome(results=[record_loss(self.root, batch, action, lost)], seconds=[0])

    def _progress(self, schedule: Schedule) -> Progress:
        nodes = self.plan.graph.nodes
        actors = [tally for name, tally in schedule.tallies.items() if nodes[name].kind == "actor"]
        left = sum(tally.left for tally in actors)
        executed = sum(tally.executed for tally in actors)
        failed = sum(tally.failed for tally in actors)
        seconds_left = None
        if all(tally.cost is not None for tally in actors if tally.left):
            work = sum(tally.left * (tally.cost or 0) for tally in schedule.tallies.values())
            seconds_left = work / max(min(self.backend.size, left), 1)
        return Progress(executed, executed + left, failed, seconds_left)
