"""What stays of a successful run's folder. Its parsed outputs are in the ledger in any case."""

import shutil
from collections.abc import Collection, Mapping
from pathlib import Path

from splashflow.engine.batch import Batch
from splashflow.spec.sadl import Layout
from splashflow.store.folder import run_folder
from splashflow.store.records import Output
from splashflow.tables.formats import csv


def keep(root: Path, batch: Batch, instance: int, outputs: Mapping[str, Output]) -> None:
    folder = root / run_folder(batch.stream.node, batch.stream.key, instance)
    if batch.keep == "tables":
        for port, output in outputs.items():
            if output.file is None and output.table is not None:
                folder.mkdir(parents=True, exist_ok=True)
                (folder / f"{port.replace('/', '-')}.csv").write_bytes(
                    csv.write(output.table, Layout())
                )
    elif folder.exists():
        wanted = [
            root / output.file
            for port, output in outputs.items()
            if output.file
            and (batch.keep == "outputs" or output.table is None or port in batch.passed_on)
        ]
        _prune(folder, [*wanted, *(path.resolve() for path in wanted)])


def _prune(path: Path, wanted: Collection[Path]) -> None:
    """An output may be a link to another of the run's files, which then stays too."""
    if path in wanted:
        return
    if any(kept.is_relative_to(path) for kept in wanted):
        for child in list(path.iterdir()):
            _prune(child, wanted)
    elif path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()
