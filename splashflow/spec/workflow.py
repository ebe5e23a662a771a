"""The models of a workflow: its actors, the links between them, and its responses."""

from typing import Annotated, Any, Literal

from pydantic import Field

from splashflow.spec.element import INTERNAL, NOTE, Child, Element, Named, Note, Prose, Root
from splashflow.spec.eml import Eml
from splashflow.spec.rules import Rules, Units
from splashflow.spec.sadl import Actor

Reduction = Literal[
    "first", "last", "sum", "integral", "mean", "min", "max", "median", "quantile", "count"
]
USUAL_QUANTILES = (0.05, 0.5, 0.95)


class Member(Element):
    """An actor's place in the workflow: a SADL file, or a ref and version from a repository."""

    name: str
    sadl: str | None = None
    ref: str | None = None
    version: str | None = None
    x: Annotated[float | None, NOTE] = None
    y: Annotated[float | None, NOTE] = None
    built: Annotated[Actor | None, INTERNAL] = None
    """The actor itself, if it is already in memory and need not be read from a file."""
    withheld: Annotated[bool, INTERNAL] = False
    """Whether the actor must not be read. A problem that says why has been reported."""


class Link(Rules):
    """Carries an output, or a data actor, to an input."""

    source: Annotated[str, Named("from")]
    target: Annotated[str, Named("to")]


class Response(Element):
    """A number that is computed in each replication, from an output or from other responses."""

    name: str
    source: Annotated[str, Named("from")] = ""
    field: str | None = None
    unit: str | None = None
    reduce: Reduction | None = None
    quantile: Annotated[float | None, Field(ge=0, le=1)] = None
    where: str | None = None
    function: str | None = None
    expression: str | None = None
    ratio: str | None = None
    undefined: Literal["skip"] | None = None
    statistic: Literal["mean", "sd", "probability", "quantile", "tail-mean"] | None = None
    level: Annotated[float | None, Field(gt=0, lt=1)] = None
    above: float | None = None
    below: float | None = None
    description: Prose = None
    live: Annotated[Any, INTERNAL, NOTE] = None
    """The function itself, if it was given in Python and not by name."""

    @property
    def is_computed(self) -> bool:
        """Whether it is computed from other responses, and not taken from an output."""
        return self.expression is not None or self.ratio is not None


class Series(Element):
    """A field of an output whose mean and quantiles are estimated at each time, for each entity."""

    name: str
    source: Annotated[str, Named("from")]
    field: str | None = None
    unit: str | None = None
    quantiles: tuple[float, ...] = USUAL_QUANTILES
    time: str | None = None
    by: tuple[str, ...] = ()
    where: str | None = None
    undefined: Literal["skip"] | None = None
    description: Prose = None


class Workflow(Units, Root):
    """A composite model: actors, the links between them, and responses."""

    name: str
    repository: Note = None
    description: Prose = None
    members: Annotated[tuple[Member, ...], Child("actor")] = ()
    links: Annotated[tuple[Link, ...], Child("link")] = ()
    responses: Annotated[tuple[Response, ...], Child("response")] = ()
    series: Annotated[tuple[Series, ...], Child("series")] = ()
    eml: Annotated[Eml | None, Child("eml")] = None
