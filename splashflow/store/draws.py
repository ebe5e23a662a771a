"""What plan.json keeps of the uncertain inputs, from which each replication's draws follow."""

import functools
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ConfigDict

from splashflow.plan.continuous import parse_continuous
from splashflow.plan.distributions import Discrete, Distribution, written_value
from splashflow.plan.sampler import Sampler
from splashflow.plan.streams import Block, Plan
from splashflow.plan.uncertain_inputs import Stated
from splashflow.spec.sadl import Datatype

_ROWS_AT_ONCE = 10_000


class DrawnColumn(BaseModel):
    """One uncertain parameter, as a column of results.csv."""

    model_config = ConfigDict(defer_build=True)

    datatype: Datatype
    unit: str | None
    values: list[bool | int | float | str] | None = None
    """The values that it chooses among, if its distribution is discrete."""
    weights: list[float] | None = None


class SavedDraws(BaseModel):
    """The uncertain inputs of an experiment. The field names are part of the stored format."""

    model_config = ConfigDict(defer_build=True)

    stated: Stated
    """Its paths are from the workflow's folder."""
    sampler: Sampler
    salts: dict[int, str]
    """What sets each condition's draws apart, if conditions are independent."""
    columns: dict[str, DrawnColumn]

    def rows(self, blocks: list[Block]) -> Iterator[tuple[Any, ...]]:
        """Yield the draws of each of these blocks' replications, in the order of `columns`."""
        for block in blocks:
            for offset in range(0, block.count, _ROWS_AT_ONCE):
                replications = block.replications[offset : offset + _ROWS_AT_ONCE]
                yield from zip(*self.values(block, replications).values(), strict=True)

    def values(self, block: Block, replications: range) -> dict[str, list[Any]]:
        """Return each parameter's draws in some of a block's replications."""
        salt = self.salts.get(block.condition, "")
        return {
            label: distribution.quantiles(
                self.sampler.shares(label, block.numbering, None, replications, salt)
            )
            for label, distribution in self._distributions.items()
        }

    @functools.cached_property
    def _distributions(self) -> dict[str, Distribution]:
        return {
            label: Discrete(column.values, column.weights)
            if column.values
            else parse_continuous(self.stated.distributions[label])
            for label, column in self.columns.items()
        }


def saved_draws(plan: Plan) -> SavedDraws | None:
    """Return what is kept of a plan's uncertain inputs, or None if it has none."""
    graph = plan.graph
    if not graph.uncertain.drawn:
        return None
    folder, columns = graph.workflow.at.folder, {}
    for parameter, distribution in graph.uncertain.drawn.items():
        field = parameter.field
        datatype = "string" if field.datatype == "file" else field.datatype
        column = DrawnColumn(datatype=datatype, unit=field.unit)
        if isinstance(distribution, Discrete):
            column.values = [
                value if isinstance(value, int | float) else written_value(value, folder)
                for value in distribution.values
            ]
            column.weights = list(distribution.weights) if distribution.weights else None
        columns[graph.parameters.labels[parameter]] = column
    salts = {condition.no: salt for condition, salt in plan.salts.items() if salt}
    stated = plan.stated_uncertainty(folder)
    return SavedDraws(stated=stated, sampler=plan.sampler, salts=salts, columns=columns)
