"""What an experiment's folder holds that its present plan does not use."""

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
class Litter:
    streams: dict[str, int]
    """The executions in the ledger, by stream."""
    paths: dict[str, list[Path]]
    """By what they are."""

    def remove(self, ledger: Ledger) -> None:
        """The ledger goes first, so that it never names a file that is gone."""
        ledger.forget(self.streams)
        for path in (path for paths in self.paths.values() for path in paths):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
            with suppress(OSError):
                path.parent.rmdir()


def find_litter(folder: Folder, manifest: Manifest, ledger: Ledger) -> Litter:
    root, known = folder.root, ledger.streams()
    old = {key: node for key, node in known.items() if key not in manifest.streams}
    present = [key for key in known if key not in old]
    arrays = (
        {root / name for key in present for name in _arrays(ledger, key)}
        if (root / records.ARRAYS).exists()
        else set()
    )
    paths = {
        "earlier tables and plans": [
            p for p in root.glob("history/*") if re.fullmatch(r"\d+", p.name)
        ],
        "runs of earlier experiments": [
            p for key, node in old.items() if (p := root / stream_folder(node, key)).exists()
        ],
        "failed or interrupted attempts": [
            p for key in present for p in _attempts(root / stream_folder(known[key], key))
        ],
        "large tables of earlier experiments": [
            p for p in (root / records.ARRAYS).glob("*/*.npz") if p not in arrays
        ],
    }
    return Litter(
        {key: ledger.cost(key)[0] for key in old},
        {what: sorted(own) for what, own in paths.items() if own},
    )


def _arrays(ledger: Ledger, key: str) -> Iterator[str]:
    for record in (
        record
        for span in ledger.done(key)
        for _, chunk in ledger.chunks(key, span)
        for record in chunk
    ):
        if b'"arrays"' in record:
            yield from (
                name for port in records.ports(record) for name in records.files(record, port)
            )


def _attempts(folder: Path) -> Iterator[Path]:
    """Within a run's own folder, every name is the model's."""
    for path in folder.glob("*"):
        if re.fullmatch(r"\d+\.attempt-\d+", path.name):
            yield path
        elif re.fullmatch(r"\d+-\d+", path.name):
            yield from _attempts(path)


def size_of(path: Path) -> int:
    return sum(file.lstat().st_size for file in (path, *path.rglob("*")) if not file.is_dir())
