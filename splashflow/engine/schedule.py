"""Which executions to run next.

A batch is a range of one stream's instances whose inputs are all done, so no execution is ever
handed out twice, and independent branches run side by side. Sets of instances are held as ranges.

Actors go in this order:
1. One that has yet to succeed, an execution at a time, so that a broken model shows at once.
2. One whose executions are shared, because others wait on it.
3. The furthest downstream, so that replications complete.

A batch takes about BATCH_SECONDS by the actor's measured cost, and shrinks as the work runs out.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field

from splashflow.engine.batch import BATCH_SECONDS
from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import Reuse
from splashflow.plan.streams import Stream

FAILURES_TO_GIVE_UP = 10
_LARGEST_BATCH = 2000


@dataclass
class Tally:
    """One node's executions. `timed` and `seconds` include those of earlier runs."""

    depth: int = 0
    needed: int = 0
    left: int = 0
    running: int = 0
    executed: int = 0
    failed: int = 0
    timed: int = 0
    seconds: float = 0.0
    ready: dict[str, Ranges] = field(default_factory=dict)
    ready_count: int = 0

    @property
    def cost(self) -> float | None:
        return self.seconds / self.timed if self.timed else None

    @property
    def doubted(self) -> bool:
        """Its first executions are all out or failed, so more would likely be wasted."""
        started = self.executed + self.running
        return not self.timed and self.failed > 0 and started >= FAILURES_TO_GIVE_UP


class Schedule:
    def __init__(
        self, streams: Mapping[str, Stream], needed: Mapping[str, Ranges], done: dict[str, Ranges]
    ) -> None:
        self.streams = streams
        self.tallies: dict[str, Tally] = {}
        self._done = done
        self._waiting = {key: instances.without(done[key]) for key, instances in needed.items()}
        self._users: dict[str, list[tuple[str, Reuse]]] = defaultdict(list)
        self._tries: Counter[str] = Counter()
        self._suspects: dict[str, Ranges] = defaultdict(Ranges)
        self._with_work: dict[str, Tally] = {}
        for key, instances in needed.items():
            tally = self.tallies.setdefault(streams[key].node, Tally(depth=len(self.tallies)))
            tally.needed += len(instances)
            tally.left += len(self._waiting[key])
            for feed in streams[key].feeds.values():
                self._users[feed.stream].append((key, feed.reuse))
        self._most_needed = max((tally.needed for tally in self.tallies.values()), default=0)
        for key in needed:
            for span in list(self._waiting[key]):
                self._release(key, span)

    def tally(self, key: str) -> Tally:
        return self.tallies[self.streams[key].node]

    def users(self, key: str) -> Iterator[Stream]:
        return (self.streams[user] for user, _ in self._users[key])

    @property
    def hopeless(self) -> str | None:
        """An actor whose first executions have all failed."""
        return next((n for n, t in self.tallies.items() if t.doubted and not t.running), None)

    def next_node(self, barred: Container[str]) -> str | None:
        due = [n for n, tally in self._with_work.items() if not tally.doubted and n not in barred]
        return min(due, key=lambda name: self._urgency(self.tallies[name]), default=None)

    def take(self, node: str, workers: int) -> tuple[Stream, range]:
        tally = self.tallies[node]
        key, size = next(iter(tally.ready)), 1
        if tally.cost is None:
            # Across conditions, lest one bad condition make the whole model look broken.
            key = min(tally.ready, key=lambda key: (self._tries[key], key))
            self._tries[key] += 1
        else:
            affordable = min(BATCH_SECONDS / max(tally.cost, 1e-9), _LARGEST_BATCH)
            size = max(min(int(affordable), math.ceil(tally.ready_count / workers)), 1)
        span = next(iter(tally.ready[key]))[:size]
        if self._suspects[key].within(span):
            span = span[:1]
        tally.ready[key].remove(span)
        tally.ready_count -= len(span)
        tally.running += len(span)
        if not tally.ready[key]:
            del tally.ready[key]
        if not tally.ready:
            del self._with_work[self.streams[key].node]
        return self.streams[key], span

    def _urgency(self, tally: Tally) -> tuple[int, int]:
        if tally.cost is None and tally.running == 0:
            return 0, tally.depth
        return (1, tally.depth) if tally.needed < self._most_needed else (2, -tally.depth)

    def succeed(self, key: str, span: range, seconds: float) -> None:
        tally = self._finish(key, len(span))
        tally.timed += len(span)
        tally.seconds += seconds
        self._done[key].add(span)
        for user, reuse in self._users[key]:
            self._release(user, reuse.users(span))

    def fail(self, key: str, instance: int) -> None:
        self._finish(key, 1).failed += 1
        blocked = [(key, range(instance, instance + 1))]
        for upstream, span in blocked:
            for user, reuse in self._users[upstream]:
                blocked += [(user, part) for part in self._drop(user, reuse.users(span))]

    def settle(self, key: str, span: range) -> list[range]:
        """Note executions that were done along with their parent. Returns those that were due."""
        self._done[key].add(span)
        self.tally(key).timed += len(span)
        return self._drop(key, span)

    def give_back(self, key: str, span: range) -> None:
        self.tally(key).running -= len(span)
        self._make_ready(key, span)

    def suspect(self, key: str, span: range) -> bool:
        """Note that a worker died with these. True if it is the second time for a lone one."""
        guilty = len(span) == 1 and span.start in self._suspects[key]
        self._suspects[key].add(span)
        return guilty

    def _finish(self, key: str, count: int) -> Tally:
        tally = self.tally(key)
        tally.running -= count
        tally.left -= count
        tally.executed += count
        return tally

    def _drop(self, key: str, span: range) -> list[range]:
        parts = self._waiting[key].within(span)
        self._waiting[key].remove(span)
        self.tally(key).left -= sum(map(len, parts))
        return parts

    def _release(self, key: str, span: range) -> None:
        parts = self._waiting[key].within(span)
        for feed in self.streams[key].feeds.values():
            parts = [
                range(max(part.start, users.start), min(part.stop, users.stop))
                for part in parts
                for done in self._done[feed.stream].within(feed.reuse.image(part))
                for users in [feed.reuse.users(done)]
            ]
        for part in parts:
            self._waiting[key].remove(part)
            self._make_ready(key, part)

    def _make_ready(self, key: str, span: range) -> None:
        if span:
            tally = self._with_work[self.streams[key].node] = self.tally(key)
            tally.ready.setdefault(key, Ranges()).add(span)
            tally.ready_count += len(span)
