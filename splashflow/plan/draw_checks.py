"""Checks the draws of uncertain parameters before anything runs with them."""

import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from splashflow.errors import invalid
from splashflow.plan.actions import Values
from splashflow.plan.constraints import Constraint, constraints_on
from splashflow.plan.distributions import Discrete
from splashflow.plan.graph import Graph, Node
from splashflow.plan.parameters import Parameter, value_identity
from splashflow.plan.reuse import Numbering
from splashflow.plan.sampler import Draws, Sampler
from splashflow.spec.digests import merge_labelled_files

_LEAST_CHECKED = 1000
"""So many draws are checked even if fewer are needed, so that a fault seldom shows only later."""
_CHECKED_AT_ONCE = 100_000
_MOST_FILE_NAMES = 10_000


class DrawChecker:
    """Refuses draws that break a constraint. Leaving them out would change their distributions."""

    def __init__(self, graph: Graph, sampler: Sampler) -> None:
        self._graph, self._sampler = graph, sampler
        self._constraints = constraints_on(graph, graph.uncertain.drawn)
        self._checked: dict[object, int] = {}
        """How many replications have passed, for each constraint and all else that decides that."""

    def check(
        self, fixed: Mapping[Parameter, Any], numbering: Numbering, count: int, salt: str
    ) -> None:
        """Check a condition's replications of one numbering. `fixed` has its other parameters."""
        if numbering.start == 0:
            count = max(count, _LEAST_CHECKED)
        for index, constraint in enumerate(self._constraints):
            parameters = [binding.parameter for binding in constraint.bindings.values()]
            others = [value_identity(fixed[p]) for p in parameters if p in fixed]
            case = (index, repr(numbering), salt, *others)
            unchecked = numbering.replications(count)[self._checked.get(case, 0) :]
            drawn = [p for p in parameters if p in self._graph.uncertain.drawn]
            for offset in range(0, len(unchecked), _CHECKED_AT_ONCE):
                replications = unchecked[offset : offset + _CHECKED_AT_ONCE]
                self._refuse_broken(
                    constraint, self.draws(drawn, numbering, replications, salt), fixed
                )
            self._checked[case] = max(count, self._checked.get(case, 0))

    def draws(
        self, parameters: Iterable[Parameter], numbering: Numbering, replications: range, salt: str
    ) -> dict[Parameter, list[Any]]:
        """Return the values of some uncertain parameters in these replications."""
        labels, distributions = self._graph.parameters.labels, self._graph.uncertain.drawn
        return {
            parameter: distributions[parameter].quantiles(
                self._sampler.shares(labels[parameter], numbering, None, replications, salt)
            )
            for parameter in parameters
        }

    def _refuse_broken(
        self,
        constraint: Constraint,
        columns: Mapping[Parameter, list[Any]],
        fixed: Mapping[Parameter, Any],
    ) -> None:
        is_broken = ~constraint.is_met(columns, fixed)
        if not is_broken.any():
            return
        labels, row = self._graph.parameters.labels, is_broken.argmax()
        example = ", ".join(
            f"{labels[parameter]} = {column[row]}"
            for parameter, column in columns.items()
            if constraint.involves([parameter])
        )
        raise invalid(
            f'{is_broken.sum():,} of {len(is_broken):,} draws break the constraint "{constraint.text}" '
            f"of {constraint.actor}, such as {example}",
            "truncate the distributions so that it always holds, or draw whole rows of a table",
        )


def trial_draws(node: Node, draws: Draws, values: Values) -> tuple[Values, dict[str, Path]]:
    """Return a model's values with one draw to try its formats on, and all the files it may read.

    A parameter may be part of a file's name, as in EXEC_DIR/@city.csv. Each of its choices then
    names a file that the results depend on.
    """
    runnable = node.runnable
    assert runnable is not None
    first = draws.numbering.origin(draws.user) + 1
    trial = {place: value for place, [value] in draws.values(range(first, first + 1)).items()}
    choices = {}
    for (port, name), draw in draws.by_place.items():
        if name not in runnable.parameters_in_file_names:
            continue
        if not isinstance(draw.distribution, Discrete):
            message = f'"{name}" is part of the name of a file, so its values must be known'
            raise invalid(message, "list them with choice(a, b)")
        choices[port, name] = list(map(draw.binding.value, dict.fromkeys(draw.distribution.values)))
    if math.prod(map(len, choices.values())) > _MOST_FILE_NAMES:
        raise invalid(f"the draws of {node.name} could name too many files", "give fewer choices")
    files: dict[str, Path] = {}
    for combination in itertools.product(*choices.values()):
        chosen = trial | dict(zip(choices, combination, strict=True))
        files = merge_labelled_files(files, runnable.files_for(_with(values, chosen)))
    return _with(values, trial), files


def _with(values: Values, more: Mapping[tuple[str, str], Any]) -> Values:
    merged = {port: dict(parameters) for port, parameters in values.items()}
    for (port, name), value in more.items():
        merged[port][name] = value
    return merged
