"""What passes between the coordinator and a back end.

Stored failures hold a pickled `Batch`, so it and `Supply` keep their module, names and field names.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from splashflow.plan.feeds import Edge, Stream
from splashflow.store.folder import run_folder
from splashflow.store.records import Failure
from splashflow.store.usage import BatchUsage

BATCH_SECONDS = 0.1
"""How long a batch should take: enough to hide the round trip, while a stop loses next to nothing."""
MOST_BATCH_SECONDS = 3 * BATCH_SECONDS
"""After this long, a worker starts no more of a batch, and hands the rest back."""


@dataclass(frozen=True)
class Supply:
    """The records that one input needs for a batch, from the upstream instance `first` on."""

    edge: Edge
    first: int
    records: list[bytes]


@dataclass(frozen=True)
class Batch:
    """A range of one stream's instances that is sent to a worker, with their inputs."""

    stream: Stream
    instances: range
    supplies: Mapping[str, Supply]
    responses: Mapping[str, tuple[str, str]]
    """The responses to compute with each run: by stream key, the node and the port that it reads."""
    keep: str = "all"
    """Which of each run's files to keep: a choice of `--keep`."""
    passed_on: frozenset[str] = frozenset()
    """The ports whose files others need as they are."""
    fail_fast: bool = False
    """Whether to start no more of it after a failure."""
    was_lost: bool = False
    """Whether it has been on a worker that died."""

    @property
    def nodes(self) -> list[str]:
        """The nodes whose actions a worker needs for this batch."""
        return [self.stream.node, *(node for node, _ in self.responses.values())]

    def run_folder(self, instance: int) -> str:
        """Return the folder for an instance's files, relative to the result folder."""
        return run_folder(self.stream.node, self.stream.key, instance)


@dataclass
class Outcome:
    """What became of a batch. One that grows slow comes back with only its first instances run."""

    results: list[bytes | Failure] = field(default_factory=list)
    """The record or the failure of each instance that was run, in order."""
    seconds: list[float] = field(default_factory=list)
    responses: dict[str, dict[int, bytes]] = field(default_factory=dict)
    """The records of the responses that were computed too, by stream key and instance."""
    notes: Counter[str] = field(default_factory=Counter)
    machine_fault: str | None = None
    """What went wrong with the machine, such as a full disk, which is no fault of the run."""
    usage: BatchUsage | None = None


@dataclass(frozen=True)
class Lost:
    """Stands for the outcome of a batch whose worker died."""

    reason: str
    output: str


class Backend(Protocol):
    """A set of workers. It only moves batches to them, and outcomes back."""

    @property
    def size(self) -> int:
        """How many batches can run at once."""

    @property
    def backlog(self) -> int:
        """How many more batches it wants to have waiting."""

    def submit(self, batch: Batch) -> None:
        """Start a batch, without waiting for it."""

    def collect(self, timeout: float) -> list[tuple[Batch, Outcome | Lost]]:
        """Return batches that have ended, waiting up to `timeout` seconds for the first."""

    def stop(self) -> list[tuple[Batch, Outcome]]:
        """End all work, and return what was finished of it."""


class RunFailed(Exception):
    """One execution failed. `output` is what it printed, and `command` repeats it in a shell.

    `folder` is where its files are, if that is not the execution's own run folder.
    """

    def __init__(
        self, reason: str, output: str = "", command: str | None = None, folder: str | None = None
    ) -> None:
        super().__init__(reason)
        self.reason = reason
        self.output = output
        self.command = command
        self.folder = folder


class Stopped(BaseException):
    """The worker was told to stop, so whatever its model did since then does not count."""
