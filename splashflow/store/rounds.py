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


def saved_round(root: Path, key: str) -> SavedRound | None:
    """Return the round that a results folder has under this key, if any."""
    if not _path(root, key).exists():
        return None
    remedy = "delete it, and the same command chooses its points again"
    return read_versioned(_path(root, key), SavedRound, VERSION, "round of points", remedy)


def first_saved(root: Path, key: str, proposed: SavedRound) -> SavedRound:
    """Return the round that a results folder has under this key. If none, save the proposed one."""
    if saved := saved_round(root, key):
        return saved
    write_atomically(_path(root, key), json.dumps(asdict(proposed)).encode(), durable=True)
    return proposed


def _path(root: Path, key: str) -> Path:
    return root / RECORDS_FOLDER / "rounds" / f"{key}.json"
