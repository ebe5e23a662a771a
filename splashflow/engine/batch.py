"""What passes between the coordinator and a back end."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from splashflow.plan.graph import Edge
from splashflow.plan.streams import Stream
from splashflow.store.records import Failure

BATCH_SECONDS = 0.1
"""Long enough to hide the round trip, and short enough that a stop loses next to nothing."""
KEEP = ("all", "outputs", "none", "tables")


@dataclass(frozen=True)
class Supply:
    """The records that one input needs, from instance `first` on."""

    edge: Edge
    first: int
    records: list[bytes]


@dataclass(frozen=True)
class Batch:
    stream: Stream
    instances: range
    supplies: Mapping[str, Supply]
    responses: Mapping[str, tuple[str, str]]
    """The stream of each response that is taken on the spot, with its node and its port."""
    keep: str = "all"
    passed_on: frozenset[str] = frozenset()
    """The ports whose files others need as they are."""

    @property
    def nodes(self) -> list[str]:
        return [self.stream.node, *(node for node, _ in self.responses.values())]


@dataclass
class Outcome:
    """One result for each instance that was run. A batch that grows slow comes back unfinished."""

    results: list[bytes | Failure] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    responses: dict[str, dict[int, bytes]] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)
    trouble: str | None = None
    """A fault of the machine, such as a full disk, which is no fault of the run."""


@dataclass(frozen=True)
class Lost:
    """The worker died."""

    reason: str
    output: str


class Backend(Protocol):
    @property
    def size(self) -> int: ...

    def submit(self, batch: Batch) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Batch, Outcome | Lost]]: ...

    def stop(self) -> list[tuple[Batch, Outcome]]:
        """End all work, and return what was finished of it."""


class RunFailed(Exception):
    """One execution failed."""

    def __init__(self, reason: str, output: str = "", command: str | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.output = output
        self.command = command


class Stopped(BaseException):
    """The worker was told to stop, so whatever its model did since then does not count."""
