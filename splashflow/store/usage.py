"""What the ledger keeps of where the time and the memory went."""

from typing import NamedTuple


class BatchUsage(NamedTuple):
    """When a worker ran a batch, and the most memory that the batch took."""

    worker: str
    """The worker's host and process."""
    began: float
    """In seconds since 1970, by the worker's clock."""
    ended: float
    peak_bytes: int | None


class RecordedUsage(NamedTuple):
    """A batch's usage, with its stream and the invocation that ran it."""

    stream: str
    invocation: float
    """When the command that ran it began, which tells one command from another."""
    usage: BatchUsage
