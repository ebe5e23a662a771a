"""Free the space that earlier experiments take in a folder."""

import contextlib
from typing import Any

from splashflow.api.builder import PathLike
from splashflow.api.running import experiment_folder
from splashflow.errors import shown
from splashflow.experiment.results.findings import load_findings
from splashflow.store.cleaning import find_unused, size_of
from splashflow.store.folder import PLAN
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import read_manifest


def clean(directory: PathLike, *, remove: bool = False) -> dict[str, Any]:
    """List what the folder's present experiment does not use, and delete it if `remove` is set.

    Returns what `splashflow clean --json` prints.
    """
    folder = experiment_folder(directory)
    with folder.locked(), contextlib.closing(Ledger(folder.ledger, write=remove)) as ledger:
        manifest = read_manifest(folder.root / PLAN)
        unused = find_unused(folder, manifest, ledger)
        missing = load_findings(manifest, ledger).missing
        groups = [
            {"what": what, "paths": list(map(shown, paths)), "bytes": sum(map(size_of, paths))}
            for what, paths in unused.paths.items()
        ]
        if remove:
            unused.remove(ledger)
    return {
        "format_version": 1,
        "removed": remove,
        "missing_replications": missing,
        "executions": sum(unused.streams.values()),
        "groups": groups,
    }
