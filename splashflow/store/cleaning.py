"""Finds and removes what an experiment's folder holds that its present plan does not use."""

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from splashflow.store import records
from splashflow.store.folder import Folder, stream_folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest


@dataclass(frozen=True)
class UnusedData:
    """The ledger rows and the files that can be removed without changing the present results."""

    streams: dict[str, int]
    """The number of executions of each unused stream, by its key."""
    paths: dict[str, list[Path]]
    """The unused files and folders, under a description of their kind."""

    def remove(self, ledger: Ledger) -> None:
        """Delete it all. The ledger goes first, so that it never names a file that is gone."""
        ledger.forget(self.streams)
        for paths in self.paths.values():
            for path in paths:
                _delete(path)


def find_unused(folder: Folder, manifest: Manifest, ledger: Ledger) -> UnusedData:
    """Return what the folder and the ledger hold that the manifest's plan does not use."""
    root = folder.root
    present_streams, old_streams = [], []
    old_runs: list[Path] = []
    attempts: list[Path] = []
    for key, node in ledger.streams().items():
        runs = root / stream_folder(node, key)
        if key in manifest.streams:
            present_streams.append(key)
            attempts += _attempts(runs)
        else:
            old_streams.append(key)
            if runs.exists():
                old_runs.append(runs)
    history = [path for path in root.glob("history/*") if re.fullmatch(r"\d+", path.name)]
    paths = {
        "earlier tables and plans": history,
        "runs of earlier experiments": old_runs,
        "failed or interrupted attempts": attempts,
        "large tables of earlier experiments": _unused_arrays(root, ledger, present_streams),
    }
    return UnusedData(
        streams={key: ledger.cost(key)[0] for key in old_streams},
        paths={kind: sorted(group) for kind, group in paths.items() if group},
    )


def _unused_arrays(root: Path, ledger: Ledger, keys: list[str]) -> list[Path]:
    """Return the files of large tables that no execution of these streams refers to."""
    if not (root / records.ARRAYS).exists():
        return []
    used = {root / name for key in keys for name in _arrays(ledger, key)}
    return [path for path in (root / records.ARRAYS).glob("*/*.npz") if path not in used]


def _arrays(ledger: Ledger, key: str) -> Iterator[str]:
    """Yield the files that hold a stream's large tables."""
    for span in ledger.done(key):
        for _, chunk in ledger.chunks(key, span):
            for record in chunk:
                if b'"arrays"' in record:  # This saves parsing most records.
                    for port in records.ports(record):
                        yield from records.files(record, port)


def _attempts(folder: Path) -> Iterator[Path]:
    """Yield the earlier attempts that were set aside in a stream's folder.

    The search enters only the folders that group runs, such as 1001-2000. Inside a run's folder,
    the model may have used any name.
    """
    for path in folder.glob("*"):
        if re.fullmatch(r"\d+\.attempt-\d+", path.name):
            yield path
        elif re.fullmatch(r"\d+-\d+", path.name):
            yield from _attempts(path)


def _delete(path: Path) -> None:
    """Delete a file or a folder, and its parent if that is left empty."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()
    with suppress(OSError):
        path.parent.rmdir()


def size_of(path: Path) -> int:
    """Return the bytes in a file, or in all the files below a folder."""
    return sum(file.lstat().st_size for file in (path, *path.rglob("*")) if not file.is_dir())
