"""Experimental designs, each in the module that is named after its type.

A module has `points(design, factors, rng)`, which returns points in the unit cube with a column for
each factor. It may instead have `rows(domains)`, which returns the factors' values directly. Its
`SIZED_BY` names the attribute of `<design>` that sets its size, if there is one.
"""

import importlib
import importlib.util
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.plan.parameters import Parameter
from splashflow.spec.eml import Design

MOST_CONDITIONS = 100_000

Points = NDArray[np.float64]


@dataclass(frozen=True)
class Domain:
    """The values that a factor may take.

    A numeric factor ranges from its lowest level to its highest. Any other takes only its levels.
    """

    parameter: Parameter
    levels: Sequence[Any]

    @property
    def ends(self) -> tuple[Any, Any]:
        """The first and last values, from the levels or else from the field's min and max."""
        field = self.parameter.field
        if self.levels:
            ordered = sorted(self.levels) if field.numeric else self.levels
            return ordered[0], ordered[-1]
        if field.min is None or field.max is None:
            remedy = "list them as <value> in <experiment-factors>, or give it a min and a max"
            raise invalid(f'the factor "{field.name}" has no levels', remedy)
        if field.datatype == "integer":
            return math.ceil(field.min), math.floor(field.max)
        return field.min, field.max

    def at(self, share: float) -> Any:
        """Return the value that lies `share` of the way through the domain, from 0 to 1.

        Whole numbers and levels each take an equal part of the way.
        """
        low, high = self.ends
        datatype = self.parameter.field.datatype
        if datatype == "double":
            return high if share == 1 else min(low + share * (high - low), high)
        choices = range(low, high + 1) if datatype == "integer" else self.levels
        return choices[min(int(share * len(choices)), len(choices) - 1)]


def rows(design: Design, domains: Sequence[Domain], seed: int) -> list[tuple[Any, ...]]:
    """Return the design's points, each with a value for every factor."""
    module = importlib.import_module(f"{__name__}.{design.type.replace('-', '_')}")
    for attribute in ("resolution", "points"):
        if getattr(design, attribute) is not None and attribute != module.SIZED_BY:
            raise invalid(f"a {design.type} design has no {attribute}", "remove it")
    if hasattr(module, "rows"):
        values: list[tuple[Any, ...]] = module.rows(domains)
        return values
    if not domains:
        raise invalid("this design has no factor to vary", 'name some with factors="..."')
    check_count(design.points or 0)
    points = module.points(design, len(domains), generator(seed))
    check_count(len(points))
    return [tuple(map(Domain.at, domains, point)) for point in points.tolist()]


def check_count(count: int) -> None:
    """Refuse a design with too many conditions."""
    if count > MOST_CONDITIONS:
        message = f"this design has {count:,} conditions, and the limit is {MOST_CONDITIONS:,}"
        raise invalid(message, "use fewer factors, levels or points")


def generator(seed: int) -> np.random.Generator:
    """Return the random generator with which a design is drawn."""
    # numpy takes no negative seed, so the sign is passed separately.
    return np.random.default_rng([abs(seed), seed < 0])


def salib_problem(factors: int) -> dict[str, Any]:
    """Return SALib's description of the unit cube, after checking that SALib is installed."""
    if importlib.util.find_spec("SALib") is None:
        raise invalid("this method needs SALib", "run: pip install SALib")
    return {
        "num_vars": factors,
        "names": list(map(str, range(factors))),
        "bounds": [[0, 1]] * factors,
    }
