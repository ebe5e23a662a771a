"""Give an experiment's replications and outputs to pandas and to xarray."""

import importlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from splashflow.errors import invalid
from splashflow.experiment.results.findings import Findings
from splashflow.experiment.results.outputs import kept_tables
from splashflow.plan.outline import Outline, SeriesOutline
from splashflow.store.ledger import Ledger
from splashflow.tables.table import Column, Table, rows

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_NUMBERS = ("condition", "replication", "cluster")
_MOST_CELLS_FOR_A_ROW, _FEW_CELLS = 100, 10**6
"""An array that is large and nearly all empty is refused, as it may not fit in memory."""


def require(package: str) -> Any:
    """Import a package that is only in an extra."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise invalid(f"{package} is not installed", f"run: pip install {package}") from None


def tidy_outputs(
    findings: Findings, actor: str, port: str, ledger: Ledger, root: Path
) -> "pd.DataFrame":
    """Return an output's rows in every successful replication, with its numbers, factors and draws."""
    pandas = require("pandas")
    tables: list[Table] = []
    numbers = []
    for condition in findings.conditions:
        for table, users in kept_tables(condition, actor, port, ledger, root):
            if rows(table):
                tables += [table] * len(users)
                numbers += [
                    (condition.no, i + 1, condition.observations.clusters[i]) for i in users
                ]
    lengths = [rows(table) for table in tables]
    repeated = np.repeat(np.array(numbers, dtype=np.int64).reshape(-1, 3), lengths, axis=0)
    frame: pd.DataFrame = pandas.DataFrame(repeated, columns=_NUMBERS)
    fields = _stacked(tables, pandas)
    for name in findings.conditions[0].factors:
        levels = {condition.no: condition.factors[name] for condition in findings.conditions}
        frame[f"factor.{name}" if name in fields else name] = frame["condition"].map(levels)
    # Where each row's replication lies among those of all conditions.
    starts = np.cumsum([0, *(condition.replications for condition in findings.conditions)])
    start_of = {c.no: start for c, start in zip(findings.conditions, starts, strict=False)}
    places = frame["condition"].map(start_of).to_numpy(dtype=np.int64) + repeated[:, 1] - 1
    for name, draws in _draws(findings).items():
        frame[f"factor.{name}" if name in fields else name] = np.concatenate(draws)[places]
    for name, column in fields.items():
        frame[_field_column(name)] = column
    return frame


def _draws(findings: Findings) -> dict[str, list[Column]]:
    """Return each uncertain input's draws, as an array for each condition."""
    saved = findings.manifest.draws
    if saved is None:
        return {}
    draws: dict[str, list[Column]] = {name: [] for name in saved.columns}
    for condition in findings.conditions:
        by_block = [saved.values(block, block.replications) for block in condition.blocks]
        for name, arrays in draws.items():
            arrays.append(np.concatenate([values[name] for values in by_block]))
    return draws


def _field_column(name: str) -> str:
    return f"field.{name}" if name in _NUMBERS else name


def _stacked(tables: Sequence[Table], pandas: Any) -> Any:
    """Join tables end to end. A field that only some of them have is empty in the others."""
    forms = {tuple((name, c.dtype.kind) for name, c in table.items()) for table in tables}
    if len(forms) > 1:
        return pandas.concat(map(pandas.DataFrame, tables), ignore_index=True)
    names = tables[0] if tables else ()
    return {name: np.concatenate([table[name] for table in tables]) for name in names}


def responses_dataset(findings: Findings) -> "xr.Dataset":
    """Return each response and each uncertain input by condition and replication."""
    conditions = findings.conditions
    most = max(condition.replications for condition in conditions)

    def padded(arrays: list[Any], filler: Any) -> tuple[tuple[str, str], Any]:
        full = [np.concatenate([array, np.full(most - len(array), filler)]) for array in arrays]
        return ("condition", "replication"), np.stack(full)

    dataset: xr.Dataset = require("xarray").Dataset(
        coords={
            "condition": [condition.no for condition in conditions],
            "replication": np.arange(1, most + 1),
            "cluster": padded([c.observations.clusters for c in conditions], 0),
        }
    )
    for name, draws in _draws(findings).items():
        dataset[name] = padded(draws, "" if draws[0].dtype.kind == "U" else np.nan)
        if saved := findings.manifest.draws:
            _set_unit(dataset, name, saved.columns[name].unit)
    for name in findings.manifest.responses:
        dataset[name] = padded([c.observations.responses[name] for c in conditions], np.nan)
        _set_unit(dataset, name, findings.manifest.definition(name).unit)
    return _with_factors(dataset, findings)


def as_series(outline: Outline | None, actor: str, port: str) -> SeriesOutline | None:
    """Return an output's time and entities, if its description or a <series> of it names them."""
    if outline is None:
        return None
    for described in outline.actors:
        if described.name == actor and port in described.series:
            return described.series[port]
    for series in outline.series:
        if (series.actor, series.port) == (actor, port):
            return SeriesOutline(series.time, series.time_unit, list(series.by), {})
    return None


def outputs_dataset(
    findings: Findings, tidy: "pd.DataFrame", series: SeriesOutline | None
) -> "xr.Dataset":
    """Return a tidy frame's fields by condition, replication, and entity and time or else row."""
    base = responses_dataset(findings)
    saved = findings.manifest.draws
    settings = len(findings.conditions[0].factors) + (len(saved.columns) if saved else 0)
    fields = tidy.drop(columns=["cluster", *tidy.columns[len(_NUMBERS) :][:settings]])
    index = ["condition", "replication"]
    if series and len(fields):
        index += map(_field_column, (*series.by, series.time))
    if not series or fields.duplicated(index).any():
        row = "row_" if "row" in fields else "row"
        fields[row] = fields.groupby(index[:2]).cumcount() + 1
        index[2:] = [row]
    cells = math.prod(fields[name].nunique() for name in index)
    if cells > max(_FEW_CELLS, _MOST_CELLS_FOR_A_ROW * len(fields)):
        message = (
            f"the runs share so few times that {len(fields):,} rows would take {cells:,} cells"
        )
        raise invalid(message, "use Result.outputs, which gives the rows themselves")
    numbers = {"condition": base["condition"], "replication": base["replication"]}
    dataset: xr.Dataset = fields.set_index(index).to_xarray().reindex(numbers)
    dataset = dataset.assign_coords(cluster=base["cluster"].variable)
    if series:
        # The unit of a date is a time zone, which NetCDF could not store as one.
        time_unit = None if series.time_unit == "UTC" else series.time_unit
        for name, unit in {**series.fields, series.time: time_unit}.items():
            _set_unit(dataset, name, unit)
    return _with_factors(dataset, findings)


def _with_factors(dataset: "xr.Dataset", findings: Findings) -> "xr.Dataset":
    """Add each factor as a coordinate along the conditions, by which `sel` can choose them."""
    for factor in findings.conditions[0].factors:
        name = f"factor.{factor}" if factor in dataset.variables else factor
        levels = [condition.factors[factor] for condition in findings.conditions]
        dataset = dataset.assign_coords({name: ("condition", levels)}).set_xindex(name)
        _set_unit(dataset, name, findings.manifest.units.get(factor))
    return dataset


def _set_unit(dataset: "xr.Dataset", name: str, unit: str | None) -> None:
    if unit and name in dataset.variables:
        dataset[name].attrs["units"] = unit
