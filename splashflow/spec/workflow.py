"""The models of a workflow: its actors, the links between them, its loops and its responses."""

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
    loop: str | None = None
    """The name of the loop that runs it once in each period."""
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
    lag: Annotated[int | None, Field(ge=0)] = None
    """In a loop, how many periods old its data is. 0 marks the link of a fixed point."""
    initial: str | None = None
    """The dataset or output that a link with a lag carries until its source has run."""
    slice: str | None = None
    """The source's field by which each period of a loop gets only its own rows."""


class Converge(Element):
    """Repeats each period of a loop until the data on its links with lag 0 stops changing."""

    tolerance: Annotated[float, Field(ge=0)] = 1e-6
    abs_tolerance: Annotated[float, Field(ge=0)] = 1e-9
    relaxation: Annotated[float, Field(gt=0, le=2)] = 1.0
    max_iterations: Annotated[int, Field(ge=1)] = 50


class Until(Element):
    """Ends a loop after the first period in which a row of an output meets a condition."""

    source: Annotated[str, Named("from")]
    where: str


class Loop(Element):
    """Runs its actors once in each period, so that they can feed back on each other."""

    name: str
    periods: Annotated[int, Field(ge=1)] = 1
    checkpoint: Annotated[int, Field(ge=1)] = 10
    """How many periods are run, and stored, together."""
    start: str | None = None
    """When the first period begins: a number, or a date."""
    step: str | None = None
    """The length of a period: a number, or a duration such as "1 month"."""
    description: Prose = None
    converge: Annotated[Converge | None, Child("converge")] = None
    until: Annotated[Until | None, Child("until")] = None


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
    loops: Annotated[tuple[Loop, ...], Child("loop")] = ()
    members: Annotated[tuple[Member, ...], Child("actor")] = ()
    links: Annotated[tuple[Link, ...], Child("link")] = ()
    responses: Annotated[tuple[Response, ...], Child("response")] = ()
    series: Annotated[tuple[Series, ...], Child("series")] = ()
    eml: Annotated[Eml | None, Child("eml")] = None
