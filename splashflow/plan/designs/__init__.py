"""Experimental designs, each in the module that is named after its type.

A module has `points(design, factors, rng)`, which returns points in the unit cube with a column for
each factor. It may instead have `rows(domains)`, which returns the factors' values directly. Its
`SIZED_BY` names the attribute of `<design>` that sets its size, if there is one.
"""

import importlib
import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.plan.constraints import Constraint
from splashflow.plan.designs.domain import Domain as Domain
from splashflow.plan.designs.inside import points_inside
from splashflow.plan.distributions import Discrete
from splashflow.plan.parameters import Parameter
from splashflow.spec.eml import Design

MOST_CONDITIONS = 100_000
_OFF_GRID = ("latin-hypercube", "sobol", "saltelli")
"""The designs whose points lie anywhere in the cube, and never on its faces."""

Points = NDArray[np.float64]


def generate(
    design: Design,
    domains: Sequence[Domain],
    seed: int,
    constraints: Sequence[Constraint],
    fixed: Mapping[Parameter, Any],
) -> tuple[list[tuple[Any, ...]], Points | None]:
    """Return the design's rows, each with a value for every factor, and its points in the unit cube.

    A design that fills space keeps inside the constraints, with the other parameters at `fixed`.
    """
    module = importlib.import_module(f"{__name__}.{design.type.replace('-', '_')}")
    for attribute in ("resolution", "points"):
        if getattr(design, attribute) is not None and attribute != module.SIZED_BY:
            raise invalid(f"a {design.type} design has no {attribute}", "remove it")
    _check_distributions(design, domains)
    if hasattr(module, "rows"):
        return module.rows(domains), None
    if not domains:
        raise invalid("this design has no factor to vary", 'name some with factors="..."')
    check_count(design.points or 0)

    def points_of(size: int | None) -> Points:
        sized = design.model_copy(update={"points": size})
        return np.asarray(module.points(sized, len(domains), generator(seed)))

    def columns(points: Points) -> dict[Parameter, list[Any]]:
        is_grid = design.type not in _OFF_GRID
        return {d.parameter: d.at(points[:, i], is_grid) for i, d in enumerate(domains)}

    def is_allowed(points: Points) -> NDArray[np.bool_]:
        values = columns(points)
        are_met = [constraint.is_met(values, fixed) for constraint in constraints]
        return np.asarray(np.all(are_met, axis=0))

    points = points_of(design.points)
    check_count(len(points))
    if constraints and design.type == "saltelli" and not is_allowed(points).all():
        raise invalid(
            "Sobol indices are of independent factors, and a constraint rules out some combinations",
            "narrow the ranges until it always holds, or use --method morris, which keeps inside it",
        )
    if constraints and design.type in ("latin-hypercube", "sobol", "morris"):
        together = len(domains) + 1 if design.type == "morris" else 1
        points = points_inside(points, together, points_of, is_allowed)
    return list(zip(*columns(points).values(), strict=True)), points


def _check_distributions(design: Design, domains: Sequence[Domain]) -> None:
    tables = set()
    for domain in domains:
        distribution, name = domain.distribution, domain.parameter.field.name
        if design.type == "morris" and distribution and distribution.has_ties:
            message = f'Morris\'s steps may not move "{name}", whose distribution is not continuous'
            raise invalid(message, "give it levels or a range, or use --method sobol")
        if isinstance(distribution, Discrete) and distribution.table:
            if distribution.table in tables:
                message = f'a design would part "{name}" from the rest of its table\'s row'
                raise invalid(message, 'run each row with <design type="table">')
            tables.add(distribution.table)


def check_count(count: int) -> None:
    """Refuse a design with too many conditions."""
    if count > MOST_CONDITIONS:
        message = f"this design has {count:,} conditions, and the limit is {MOST_CONDITIONS:,}"
        raise invalid(message, "use fewer factors, levels or points")


def generator(seed: int) -> "np.random.Generator":
    """Return the random generator with which a design is drawn."""
    # numpy takes no negative seed, so the sign is passed separately.
    return np.random.default_rng([abs(seed), seed < 0])


def salib_problem(factors: int) -> dict[str, Any]:
    """Return SALib's description of the unit cube, after checking that SALib is installed."""
    if importlib.util.find_spec("SALib") is None:
        raise invalid(
            "this method needs SALib", 'run: pip install SALib, or install the extra "sensitivity"'
        )
    return {
        "num_vars": factors,
        "names": list(map(str, range(factors))),
        "bounds": [[0, 1]] * factors,
    }
