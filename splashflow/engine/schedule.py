"""Decide which executions to run next.

`Schedule` runs nothing and reads no clock. The coordinator takes batches from it, and tells it what
became of them. A batch is a range of one stream's instances whose inputs are all done, so a worker
never waits on another, and independent branches run side by side.

State
-----

Every needed execution is in one of these states. Sets of instances are held as `Ranges`.

    waiting   An input is not done yet.          `_waiting[key]`
    ready     It may be handed out.              `tallies[node].ready[key]`
    running   `take` has handed it out.          counted in `tallies[node].running`
    done      It succeeded, now or earlier.      `_done[key]`
    failed    It ran and failed.                 counted in `tallies[node].failed`
    skipped   Something upstream of it failed.   held nowhere

The rest of the state serves to move executions between those:

    `_dependants[key]`   the streams that take this one's outputs, each with its `Reuse`
    `_ready_nodes`       the tallies of the nodes that have anything ready
    `_trials[key]`       how often the stream was handed out before its node first succeeded
    `_lost[key]`         the instances that were on a worker when it died

Order
-----

1. A node that has yet to succeed, an execution at a time, so that a broken model shows at once.
2. A node whose executions are shared, because others wait on it.
3. The node furthest downstream, so that replications complete.

A batch takes about BATCH_SECONDS by its node's measured cost, and shrinks as the ready work of all
nodes runs out.

Example
-------

Each of two executions of `rain` feeds two of `pond`. Every execution takes a millisecond, and there
is one worker. Here a stream's key is its node's name.

    call                            returns    rain              pond
    Schedule(...)                              ready 1-2         waiting 1-4
    take("rain")                    1          running 1         waiting 1-4
    record_success("rain", 1)                  ready 2           ready 1-2, waiting 3-4
    take("pond"), by rule 1         1          ready 2           running 1, ready 2, waiting 3-4
    record_success("pond", 1)                  ready 2           ready 2, waiting 3-4
    take("rain"), by rule 2         2          running 2         ready 2, waiting 3-4
    record_failure("rain", 2)                  failed 2          ready 2, skipped 3-4
    take("pond")                    2                            running 2
    record_success("pond", 2)                                    done 1-2

`next_node` then returns None, and with nothing running, the work is over.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field

from splashflow.engine.batch import BATCH_SECONDS
from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import Reuse
from splashflow.plan.streams import Stream

FAILURES_TO_GIVE_UP = 10
"""A node is given up when this many of its executions have failed, and none has ever succeeded."""
_LARGEST_BATCH = 2000
_LEAST_BATCH_SECONDS = 0.002
"""Less work than this is not worth sharing: sending it would take as long."""
_LEAST_COST = 1e-9


@dataclass
class Tally:
    """The counts of one node's executions, over all of its streams."""

    depth: int = 0
    """The node's position in the graph, sources first."""
    needed: int = 0
    """All that the plan needs, including those that were done before."""
    left: int = 0
    """Those that are waiting, ready or running."""
    running: int = 0
    executed: int = 0
    """Those that were handed out and have succeeded or failed."""
    failed: int = 0
    timed: int = 0
    """The successes that `seconds` is the total time of, including those of earlier runs."""
    seconds: float = 0.0
    ready: dict[str, Ranges] = field(default_factory=dict)
    """The ready instances of each stream that has any."""
    ready_count: int = 0

    @property
    def cost(self) -> float | None:
        """The mean seconds of an execution, or None until one has succeeded."""
        return self.seconds / self.timed if self.timed else None

    @property
    def on_hold(self) -> bool:
        """Whether its first executions are all failed or running, so more would likely be wasted."""
        started = self.executed + self.running
        return not self.timed and self.failed > 0 and started >= FAILURES_TO_GIVE_UP


class Schedule:
    """The state of every needed execution, and the choice of the next batch.

    `needed` and `done` hold instances by stream key, sources first. `done` is updated in place.
    """

    def __init__(
        self, streams: Mapping[str, Stream], needed: Mapping[str, Ranges], done: dict[str, Ranges]
    ) -> None:
        self.streams = streams
        self.tallies: dict[str, Tally] = {}
        self._done = done
        self._waiting = {key: instances.without(done[key]) for key, instances in needed.items()}
        self._dependants: dict[str, list[tuple[str, Reuse]]] = defaultdict(list)
        self._ready_nodes: dict[str, Tally] = {}
        self._trials: Counter[str] = Counter()
        self._lost: dict[str, Ranges] = defaultdict(Ranges)
        for key, instances in needed.items():
            tally = self.tallies.setdefault(streams[key].node, Tally(depth=len(self.tallies)))
            tally.needed += len(instances)
            tally.left += len(self._waiting[key])
            for feed in dict.fromkeys(streams[key].feeds.values()):
                self._dependants[feed.stream].append((key, feed.reuse))
        self._most_needed = max((tally.needed for tally in self.tallies.values()), default=0)
        for key in needed:
            for span in list(self._waiting[key]):
                self._release(key, span)

    def tally(self, key: str) -> Tally:
        """Return the tally of a stream's node."""
        return self.tallies[self.streams[key].node]

    def dependants(self, key: str) -> Iterator[Stream]:
        """Return the needed streams that take this stream's outputs."""
        return (self.streams[dependant] for dependant, _ in self._dependants[key])

    @property
    def broken_node(self) -> str | None:
        """A node whose first executions have all failed, if there is one."""
        for node, tally in self.tallies.items():
            if tally.on_hold and not tally.running:
                return node
        return None

    def next_node(self, excluded: Container[str] = ()) -> str | None:
        """Return the node to take the next batch from, or None if nothing can start now."""
        candidates = [
            node
            for node, tally in self._ready_nodes.items()
            if not tally.on_hold and node not in excluded
        ]
        return min(candidates, key=self._priority, default=None)

    def take(self, node: str, workers: int) -> tuple[Stream, range]:
        """Hand out a batch of a node's ready executions, leaving a share for the other workers."""
        tally = self.tallies[node]
        if tally.cost is None:
            # Its streams take turns, so that one bad condition cannot make the model look broken.
            key = min(tally.ready, key=lambda key: (self._trials[key], key))
            self._trials[key] += 1
            size = 1
        else:
            key = next(iter(tally.ready))
            cost = max(tally.cost, _LEAST_COST)
            ready_seconds = sum(t.ready_count * (t.cost or 0) for t in self._ready_nodes.values())
            fair_share = math.ceil(round(ready_seconds / workers / cost, 6))
            wanted = max(fair_share, int(_LEAST_BATCH_SECONDS / cost))
            size = max(min(wanted, int(BATCH_SECONDS / cost), _LARGEST_BATCH), 1)
        span = next(iter(tally.ready[key]))[:size]
        if self.was_lost(key, span):
            span = span[:1]
        tally.ready[key].remove(span)
        tally.ready_count -= len(span)
        tally.running += len(span)
        if not tally.ready[key]:
            del tally.ready[key]
        if not tally.ready:
            del self._ready_nodes[node]
        return self.streams[key], span

    def record_success(self, key: str, span: range, seconds: float) -> None:
        """Mark running executions as done, and make ready those that waited only for them."""
        tally = self._count_finished(key, len(span))
        tally.timed += len(span)
        tally.seconds += seconds
        self._done[key].add(span)
        for dependant, reuse in self._dependants[key]:
            self._release(dependant, reuse.users(span))

    def record_failure(self, key: str, instance: int) -> None:
        """Mark a running execution as failed, and skip all that depend on it, however indirectly."""
        tally = self._count_finished(key, 1)
        tally.failed += 1
        unavailable = deque([(key, range(instance, instance + 1))])
        while unavailable:
            upstream, span = unavailable.popleft()
            for dependant, reuse in self._dependants[upstream]:
                skipped = self._stop_waiting(dependant, reuse.users(span))
                unavailable.extend((dependant, part) for part in skipped)

    def record_inline_responses(self, key: str, span: range) -> list[range]:
        """Mark as done the responses that a worker computed with its model's runs.

        Return those of them that were still needed. Call this before the runs' `record_success`,
        which would make the responses ready.
        """
        self._done[key].add(span)
        self.tally(key).timed += len(span)
        return self._stop_waiting(key, span)

    def record_loss(self, key: str, span: range) -> bool:
        """Note that a worker died with these executions, which from now on go out one at a time.

        Return whether to blame the execution: it was alone, and has been lost before. The
        executions count as running until they are given back or marked as failed.
        """
        is_to_blame = len(span) == 1 and span.start in self._lost[key]
        self._lost[key].add(span)
        return is_to_blame

    def was_lost(self, key: str, span: range) -> bool:
        """Return whether any of these executions has been on a worker that died."""
        return bool(self._lost[key].within(span))

    def give_back(self, key: str, span: range) -> None:
        """Make executions ready again that were handed out, but not run."""
        self.tally(key).running -= len(span)
        self._make_ready(key, span)

    def _priority(self, node: str) -> tuple[int, int]:
        """Return the number of the first rule of order that fits a node, and a tie-break."""
        tally = self.tallies[node]
        if tally.cost is None and tally.running == 0:
            return 1, tally.depth
        if tally.needed < self._most_needed:
            return 2, tally.depth
        return 3, -tally.depth

    def _count_finished(self, key: str, count: int) -> Tally:
        tally = self.tally(key)
        tally.running -= count
        tally.left -= count
        tally.executed += count
        return tally

    def _stop_waiting(self, key: str, span: range) -> list[range]:
        """Remove the waiting executions within `span` from the work, and return them."""
        parts = self._waiting[key].within(span)
        self._waiting[key].remove(span)
        self.tally(key).left -= sum(map(len, parts))
        return parts

    def _release(self, key: str, span: range) -> None:
        """Make ready the waiting executions within `span` whose inputs are all done."""
        parts = self._waiting[key].within(span)
        for feed in self.streams[key].feeds.values():
            if not parts:
                return
            supplied = []
            for part in parts:
                for upstream in self._done[feed.stream].within(feed.reuse.image(part)):
                    users = feed.reuse.users(upstream)
                    supplied.append(range(max(part.start, users.start), min(part.stop, users.stop)))
            parts = supplied
        for part in parts:
            self._waiting[key].remove(part)
            self._make_ready(key, part)

    def _make_ready(self, key: str, span: range) -> None:
        if not span:
            return
        tally = self.tally(key)
        tally.ready.setdefault(key, Ranges()).add(span)
        tally.ready_count += len(span)
        self._ready_nodes[self.streams[key].node] = tally
