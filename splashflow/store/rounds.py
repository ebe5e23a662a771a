"""Keeps the points of each round of a study that chooses them as it goes."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from splashflow.spec.digests import RECORDS_FOLDER
from splashflow.spec.versioned import read_versioned
from splashflow.store.records import write_atomically

VERSION = 1


@dataclass(frozen=True)
class SavedRound:
    """One round's file. The field names are part of the stored format."""

    purpose: str
    points: list[dict[str, str]]
    """Each point's values by label, as an EML file beside the workflow would write them."""
    format_version: int = VERSION


def first_saved(root: Path, key: str, proposed: SavedRound) -> SavedRound:
    """Return the round that a results folder has under this key. If none, save the proposed one."""
    path = root / RECORDS_FOLDER / "rounds" / f"{key}.json"
    if path.exists():
        remedy = "delete it, and the same command chooses its points again"
        return read_versioned(path, SavedRound, VERSION, "round of points", remedy)
    write_atomically(path, json.dumps(asdict(proposed)).encode(), durable=True)
    return proposed
