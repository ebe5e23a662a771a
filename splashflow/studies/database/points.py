"""What building a database and querying it share: experiments at listed points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from splashflow.errors import invalid
from splashflow.experiment.request import Request
from splashflow.plan.axes import Axis
from splashflow.plan.expressions import operands
from splashflow.plan.graph import Graph
from splashflow.plan.loading import Project
from splashflow.plan.streams import Plan
from splashflow.plan.uncertain_inputs import Stated
from splashflow.spec import eml
from splashflow.spec.workflow import Workflow

Setting = tuple[str, str, str | None]
"""A factor's name, value and path, as EML would give them."""


@dataclass(frozen=True)
class AtPoints:
    """A revision that makes these points the conditions, on common random numbers."""

    points: Sequence[Sequence[Setting]]
    uncertain: Stated

    def __call__(self, workflow: Workflow, old: eml.Eml) -> eml.Eml:
        at = workflow.at
        conditions = []
        for point in self.points:
            levels = tuple(
                eml.Level(at=at, name=name, value=value, path=path) for name, value, path in point
            )
            conditions.append(eml.Condition(at=at, levels=levels))
        at_points = eml.Eml(
            at=at,
            conditions=tuple(conditions),
            seed=old.seed,
            confidence=old.confidence,
            interval=old.interval,
        )
        return self.uncertain.added_to(at_points)


def refuse_caching(request: Request) -> None:
    if request.overrides.fractions or request.overrides.caching == "auto":
        raise invalid(
            "a database needs independent replications", "leave out caching and fractions"
        )


def refuse_scrambles(plan: Plan) -> None:
    if plan.experiment.scramble_points:
        raise invalid("a database needs independent replications", "use --sampling random")


def check_seeds(project: Project) -> None:
    """Raise InputError for a stochastic model whose random numbers cannot be repeated."""
    for node in project.plan.graph.parts.values():
        takes_no_seed = not node.seeds and not node.action.takes_global_seed
        ignores_seed = node.random is not None and not node.random.seedable
        if node.has_own_noise and (takes_no_seed or ignores_seed):
            raise invalid(
                f"the seed of {node.name} cannot be set, and a database works by repeating its random numbers",
                'mark its seed with random_seed="true", or use splashflow run',
                node.at,
            )


def computed_as(graph: Graph, response: str) -> str | None:
    """Return the expression of a response and of those that it uses, or None if it has none.

    No stream's key changes with an expression, so a database must keep this to notice a change.
    """
    expression = graph.responses[response].expression
    if expression is None:
        return None
    inner = [computed_as(graph, name) or "" for name in operands(expression)]
    return f"{expression} [{'; '.join(inner)}]"


def values_at(project: Project, axes: Sequence[Axis], index: int = 0) -> list[Any]:
    """Return the value of each axis's factor in the condition with this index."""
    condition = project.plan.experiment.conditions[index]
    parameters = project.plan.graph.parameters
    return [condition.levels[parameters.find(axis.name)] for axis in axes]


def place_of(project: Project, axes: Sequence[Axis], index: int = 0) -> list[float]:
    """Return where the condition with this index lies in the unit cube."""
    values = values_at(project, axes, index)
    return [axis.place(value) for axis, value in zip(axes, values, strict=True)]
