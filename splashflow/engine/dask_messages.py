"""What the coordinator and the Dask workers send each other, and the folder that they may share."""

import sys
from dataclasses import dataclass
from pathlib import Path

from splashflow._version import __version__
from splashflow.engine.batch import Lost, Outcome
from splashflow.spec.digests import RECORDS_FOLDER

SESSIONS = f"{RECORDS_FOLDER}/dask"
"""Holds a folder with the name of the running session. A worker that sees it shares our files."""
CLAIMS = f"{RECORDS_FOLDER}/claims"
"""Holds an empty file for each batch that has begun to write in place, and has not finished."""


def versions() -> str:
    """Return the versions that the coordinator and its workers must share."""
    return f"splashflow {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class BatchRequest:
    """A batch as it is sent to a Dask worker."""

    session: str
    """Identifies the coordinator's run, as several may share a Dask cluster."""
    versions: str
    work: bytes
    """The actions and the batch, which are unpickled only once the versions agree."""
    root: Path
    """The result folder."""
    input_names: tuple[str, ...]
    """The files in the result folder that the batch's input records refer to."""
    digests: dict[Path, str]
    """The hash of each of the actor's files."""
    inputs: bytes | None = None
    """An archive of the input files, once a worker has asked for any."""
    files: bytes | None = None
    """An archive of the actor's files, if a worker has asked for them."""


@dataclass(frozen=True)
class Lacking:
    """The answer of a Dask worker that cannot see some of a batch's files."""

    inputs: bool
    files: bool


@dataclass(frozen=True)
class Reply:
    """What a Dask worker sends back from a batch that it has run."""

    outcome: Outcome | Lost
    mirror: str
    """The folder in which the worker keeps its copies of actors' files."""
    folders: tuple[str, ...] = ()
    """The run folders that it has made, if it could not put them into the result folder."""
    files: bytes = b""
    """An archive of those folders, and of the large tables that the new records refer to."""
