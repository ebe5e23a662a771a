"""Checks many values of some parameters at once against the constraints that SADL declares."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.plan.actions import FileValue
from splashflow.plan.graph import Graph
from splashflow.plan.parameters import Binding, Parameter
from splashflow.spec.sadl import Layout
from splashflow.tables.predicates import sample_row, select_rows
from splashflow.tables.table import conform

_ROW = "the row's number"


@dataclass(frozen=True)
class Constraint:
    """A condition on the parameters of a model's port, or of a data actor."""

    text: str
    actor: str
    layout: Layout
    bindings: Mapping[str, Binding]

    def involves(self, parameters: Collection[Parameter]) -> bool:
        """Return whether its text may name any of these parameters."""
        text = self.text.casefold()
        return any(
            binding.parameter in parameters
            and re.search(rf"(?<!\w){re.escape(name.casefold())}(?!\w)", text)
            for name, binding in self.bindings.items()
        )

    def is_met(
        self, columns: Mapping[Parameter, Sequence[Any]], fixed: Mapping[Parameter, Any]
    ) -> NDArray[np.bool_]:
        """Return whether each row of `columns` meets it, with the other parameters at `fixed`."""
        count = len(next(iter(columns.values())))
        cells = {}
        for name, binding in self.bindings.items():
            parameter = binding.parameter
            if parameter in columns:
                cells[name] = [_cell(binding.value(value)) for value in columns[parameter]]
            elif parameter in fixed:
                cells[name] = [_cell(binding.value(fixed[parameter]))] * count
            elif parameter.default is not None:
                cells[name] = [parameter.default] * count
        fields = tuple(self.layout.fields[name] for name in cells)
        # What has no value yet, such as a seed, keeps a stand-in.
        table = {name: np.repeat(cell, count) for name, cell in sample_row(self.layout).items()}
        table |= conform(cells, Layout(attributes=fields)) | {_ROW: np.arange(count)}
        is_met = np.zeros(count, dtype=bool)
        is_met[select_rows(table, self.text)[_ROW]] = True
        return is_met


def constraints_on(graph: Graph, parameters: Collection[Parameter]) -> list[Constraint]:
    """Return the constraints that involve any of these parameters.

    Those of a port that an upstream table fills in part can be checked only as each run starts.
    """
    constraints = [
        Constraint(constraint.text, actor, layout, bindings)
        for actor, layout, bindings in _parameter_groups(graph)
        for constraint in layout.constraints
    ]
    return [constraint for constraint in constraints if constraint.involves(parameters)]


def _parameter_groups(graph: Graph) -> Iterator[tuple[str, Layout, Mapping[str, Binding]]]:
    for actor, shared in graph.shared.items():
        if shared:
            yield actor, shared[0].layout, {p.field.name: Binding(p, p.field) for p in shared}
    for name, node in graph.parts.items():
        for port in node.runnable.action.inputs if node.runnable else ():
            if port.name in node.bindings and port.name not in node.inputs:
                yield name, port, node.bindings[port.name]


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, FileValue) else value
