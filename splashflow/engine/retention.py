"""Choose what stays of a successful run's folder. Its parsed outputs are in the ledger anyway."""

import shutil
from collections.abc import Collection, Mapping
from pathlib import Path

from splashflow.engine.batch import Batch
from splashflow.spec.sadl import Layout
from splashflow.store.records import Output
from splashflow.tables.formats import csv


def apply(root: Path, batch: Batch, instance: int, outputs: Mapping[str, Output]) -> None:
    """Leave in a run's folder what `batch.keep` asks for, when that is not simply "all".

    "outputs" keeps the output files. "none" keeps only those that the ledger cannot stand in for.
    "tables" keeps everything, and also writes out the outputs that were only in memory.
    """
    folder = root / batch.run_folder(instance)
    if batch.keep == "tables":
        _write_tables(folder, outputs)
    elif folder.exists():
        wanted = []
        for port, output in outputs.items():
            is_needed = output.table is None or port in batch.passed_on
            if output.file and (batch.keep == "outputs" or is_needed):
                path = root / output.file
                # An output may be a link to another of the run's files, which then stays too.
                wanted += [path, path.resolve()]
        _prune(folder, wanted)


def _write_tables(folder: Path, outputs: Mapping[str, Output]) -> None:
    for port, output in outputs.items():
        if output.file is None and output.table is not None:
            folder.mkdir(parents=True, exist_ok=True)
            file = folder / f"{port.replace('/', '-')}.csv"
            file.write_bytes(csv.write(output.table, Layout()))


def _prune(path: Path, wanted: Collection[Path]) -> None:
    """Delete a file or folder, except for the wanted paths within it."""
    if path in wanted:
        return
    if any(kept.is_relative_to(path) for kept in wanted):
        for child in list(path.iterdir()):
            _prune(child, wanted)
    elif path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()
