"""Give an experiment another design, as `design` and some studies do before it is planned."""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any

from splashflow.errors import NOWHERE, Location, invalid
from splashflow.plan.settings import as_text
from splashflow.spec import eml
from splashflow.spec.building import build_element
from splashflow.spec.element import loose
from splashflow.spec.workflow import Workflow

Factors = Sequence[str] | Mapping[str, Sequence[Any]]
"""Names of factors, or names with their levels."""


def named_levels(factors: Factors) -> dict[str, Sequence[Any]]:
    """Return the levels of each factor, which are empty where only its name is given."""
    if isinstance(factors, str):
        return {factors: ()}
    if not isinstance(factors, Mapping):
        return dict.fromkeys(factors, ())
    for name, levels in factors.items():
        if isinstance(levels, str) or not isinstance(levels, Sized):
            raise invalid(f'the levels of "{name}" cannot be {levels!r}', "give a list")
    return dict(factors)


@dataclass(frozen=True)
class Redesign:
    """A revision for `Request.load` that replaces the experiment's design or listed conditions.

    The experiment's factors and their levels stay, unless `factors` gives others.
    """

    design_type: str | None
    factors: Factors
    resolution: int | str | None = None
    points: int | None = None
    distributions: Mapping[str, str] | None = None
    """Further factors, or some of `factors`, with the distributions to spread them over."""
    places: Mapping[str, Location] | None = None
    """Where in a file some of the factors were given, for errors."""

    def __call__(self, workflow: Workflow, old: eml.Eml) -> eml.Eml:
        levels = named_levels(self.factors)
        given = {
            name: {"values": _quoted(values)} for name, values in levels.items() if len(values)
        }
        distributions = {
            name: {"distribution": d} for name, d in (self.distributions or {}).items()
        }
        given_factors = tuple(
            build_element(eml.Factor, (self.places or {}).get(name, NOWHERE), name=name, **parts)
            for name, parts in (given | distributions).items()
        )
        changes = {
            "design": self._design(old, list(levels | distributions)),
            "conditions": (),
            "factors": _declared_factors(old),
            "given_factors": given_factors,
        }
        return old.model_copy(update=changes)

    def _design(self, old: eml.Eml, names: list[str]) -> eml.Design:
        design_type = loose(self.design_type or self._default_type(old.design))
        resolution = str(self.resolution) if self.resolution else self.resolution
        points = self.points
        if old.design and design_type == old.design.type:
            resolution = resolution or old.design.resolution
            points = points or old.design.points
        if old.design and not names:
            names = list(old.design.factors)
        return build_element(
            eml.Design,
            NOWHERE,
            type=design_type,
            factors=tuple(names),
            replications=_most_replications(old),
            resolution=resolution,
            points=points,
        )

    def _default_type(self, old: eml.Design | None) -> str:
        if self.resolution:
            return "fractional-factorial"
        if self.points:
            return "latin-hypercube"
        if old and old.type != "table":
            return old.type
        return "full-factorial"


def _quoted(levels: Sequence[Any]) -> tuple[str, ...]:
    """The reader of levels drops one pair of quotes, so this keeps any that a level has itself."""
    return tuple(f'"{as_text(level)}"' for level in levels)


def _declared_factors(old: eml.Eml) -> tuple[eml.Factor, ...]:
    """Return the experiment's factors. If it declares none, take those of its listed conditions."""
    if old.factors or old.submodels:
        return old.factors
    levels: dict[str, list[str]] = defaultdict(list)
    for condition in old.conditions:
        for level in condition.levels:
            levels[level.name].append(f'"{level.path}"' if level.path else level.value)
    return tuple(
        eml.Factor(at=old.at, name=name, values=tuple(dict.fromkeys(values)))
        for name, values in levels.items()
    )


def _most_replications(old: eml.Eml) -> int | None:
    if old.conditions:
        return max(condition.replication or 0 for condition in old.conditions) or None
    return old.design.replications if old.design else None
