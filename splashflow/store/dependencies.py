"""What was learnt of a stream's dependencies while it ran. The ledger keeps this beside its key."""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

from splashflow.spec.digests import digest_of

UNKNOWN = "unknown"
"""Stands for the hash of a file that changed while it was in use, and so matches no content."""


@dataclass(frozen=True)
class Dependencies:
    """The files and variables that a stream's results rest on, besides those in its key.

    A file is named by its path from the model's folder. The field names are part of the format.
    """

    read: Mapping[str, str] = field(default_factory=dict)
    """The hash of each file that a run opened. A change reruns the stream."""
    doubtful: Mapping[str, str] = field(default_factory=dict)
    """The hash of each file that a run may have opened. A change is pointed out."""
    rewritten: Sequence[str] = ()
    """The files that the runs both read and change, such as a cache. They do not count."""
    listed: Sequence[str] = ()
    """The folders whose contents a run listed."""
    unread: Sequence[str] = ()
    """The files that looked wanted but were not opened, by which a new one can be told."""
    present: Sequence[str] = ()
    """Those of them whose mere presence may have counted. Their removal is pointed out."""
    variables: Mapping[str, str] = field(default_factory=dict)
    """A short hash of each inherited environment variable that the model's files mention."""
    is_watched: bool = True
    """Whether every file that the runs opened in the project could be seen."""

    @functools.cached_property
    def text(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @functools.cached_property
    def digest(self) -> str:
        """Its hash, by which many streams share one copy."""
        return digest_of(self.text)

    @classmethod
    def parse(cls, text: str) -> "Dependencies":
        return cls(**json.loads(text))
