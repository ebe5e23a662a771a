"""EML: the description of one experiment."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from splashflow.options.studies import EML_STUDIES
from splashflow.spec.element import INTERNAL, NOTE, Child, Element, Note, Prose, Root
from splashflow.spec.rules import Rules

# The choices come from the table of studies, which a type checker cannot read.
if TYPE_CHECKING:
    StudyName = str
    MethodName = str
else:
    StudyName = Literal[tuple(EML_STUDIES)]
    MethodName = Literal[tuple(name for study in EML_STUDIES.values() for name in study.methods)]


class Factor(Element):
    """A factor and its levels, or the distribution over which a design spreads it."""

    name: str
    distribution: str | None = None
    values: Annotated[tuple[str, ...], Child("value")] = ()


class Datasource(Element):
    """The factors of one parameter file or command line."""

    name: str
    factors: Annotated[tuple[Factor, ...], Child("factor")] = ()


class Submodel(Element):
    """The factors of one model."""

    name: str
    datasources: Annotated[tuple[Datasource, ...], Child("datasource")] = ()
    factors: Annotated[tuple[Factor, ...], Child("factor")] = ()


class Level(Element):
    """A factor's value in one condition. For a file, path says where it is if value does not."""

    name: str
    value: str
    path: str | None = None


class Condition(Element):
    """One combination of factor values."""

    no: Annotated[int | None, Field(ge=1)] = None
    replication: Annotated[int | None, Field(ge=1)] = None
    levels: Annotated[tuple[Level, ...], Child("factor")] = ()


class Design(Element):
    """A rule that makes the conditions."""

    type: Literal[
        "full-factorial",
        "fractional-factorial",
        "plackett-burman",
        "latin-hypercube",
        "sobol",
        "morris",
        "saltelli",
        "table",
    ]
    resolution: str | None = None
    points: Annotated[int | None, Field(ge=1)] = None
    uri: str | None = None
    factors: tuple[str, ...] = ()
    replications: Annotated[int | None, Field(ge=1)] = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    match: str | None = None
    ignore: str | None = None
    remarks: tuple[str, ...] = ()


class FirstSeed(Element):
    """The seed of an actor's first run. Its later runs count up from there."""

    name: str
    value: int


class Seeds(Element):
    """Whether conditions use common random numbers, and any seeds that are given."""

    mode: Literal["common", "independent"] = "common"
    firsts: Annotated[tuple[FirstSeed, ...], Child("first")] = ()


class Uncertain(Element):
    """A parameter that is drawn afresh from a distribution for each run of its actor."""

    name: str
    distribution: str


class Correlation(Element):
    """Spearman's rank correlation between two uncertain parameters."""

    between: tuple[str, ...]
    rank: Annotated[float, Field(gt=-1, lt=1)]


class Sampling(Element):
    """How uncertain parameters are drawn. For sobol, points is the size of each scramble."""

    method: Literal["random", "sobol"] = "random"
    points: Annotated[int | None, Field(ge=1)] = None


class GivenFraction(Element):
    """An actor's executions for each replication, such as 0.1 or 1/3."""

    actor: str
    value: str


class Caching(Element):
    """How far upstream results are reused."""

    mode: Literal["off", "auto"] | None = None
    response: str | None = None
    fractions: Annotated[tuple[GivenFraction, ...], Child("fraction")] = ()


class Stopping(Element):
    """Run until the interval is narrow enough or the time is spent."""

    precision: Annotated[float | None, Field(gt=0, lt=1)] = None
    abs_precision: Annotated[float | None, Field(gt=0)] = None
    budget: str | None = None
    cap: Annotated[int | None, Field(ge=1)] = None
    rarest: Annotated[float | None, Field(gt=0, lt=1)] = None
    responses: tuple[str, ...] = ()


class Compare(Rules):
    """Observations to calibrate to, and the output that they are compared with, as over a link."""

    observed: str
    against: str
    noise: str | None = None
    by: tuple[str, ...] = ()
    table: Annotated[Any, INTERNAL, NOTE] = None
    """The observations themselves, if they were given in Python and not by name."""


class Study(Element):
    """What `splashflow study` does. The other attributes are options of the command of that name."""

    type: StudyName
    method: MethodName | None = None
    response: str | None = None
    delta: Annotated[float | None, Field(gt=0)] = None
    minimize: bool = False
    first_stage: Annotated[int | None, Field(ge=2)] = None
    points: Annotated[int | None, Field(ge=1)] = None
    size: Annotated[int | None, Field(ge=2)] = None
    column: str | None = None
    warmup: Annotated[int | None, Field(ge=0)] = None
    factor_table: str | None = None
    negligible: Annotated[float | None, Field(ge=0)] = None
    power: Annotated[float | None, Field(gt=0.5, lt=1)] = None
    decreasing: tuple[str, ...] = ()
    interactions: bool = False
    maximize: str | None = None
    constraints: str | None = None
    runs: Annotated[int | None, Field(ge=1)] = None
    present: tuple[str, ...] = ()
    draws: Annotated[int | None, Field(ge=0)] = None
    observed: tuple[str, ...] = ()
    against: tuple[str, ...] = ()
    noise: str | None = None
    by: tuple[str, ...] = ()
    comparisons: Annotated[tuple[Compare, ...], Child("compare")] = ()


class Eml(Root):
    """An experiment on a workflow."""

    model: Note = None
    date: Note = None
    description: Prose = None
    archive: Annotated[str | None, Child("archive")] = None
    directory: Annotated[str | None, Child("experiment-directory")] = None
    seed: Annotated[int | None, Child("global-seed")] = None
    confidence: Annotated[float | None, Field(gt=0, lt=1), Child("confidence")] = None
    interval: Annotated[Literal["skew", "t"] | None, Child("interval")] = None
    fail_fast: Annotated[bool, Child("fail-fast")] = False
    rerun: Annotated[str | None, Child("rerun")] = None
    submodels: Annotated[tuple[Submodel, ...], Child("submodel", "experiment-factors")] = ()
    factors: Annotated[tuple[Factor, ...], Child("factor", "experiment-factors")] = ()
    given_factors: Annotated[tuple[Factor, ...], INTERNAL] = ()
    """Factors that were given on the command line. Their levels replace any that are listed."""
    conditions: Annotated[tuple[Condition, ...], Child("condition", "experiments")] = ()
    design: Annotated[Design | None, Child("design")] = None
    uncertain: Annotated[tuple[Uncertain, ...], Child("uncertain")] = ()
    correlations: Annotated[tuple[Correlation, ...], Child("correlation")] = ()
    sampling: Annotated[Sampling | None, Child("sampling")] = None
    seeds: Annotated[Seeds | None, Child("seeds")] = None
    caching: Annotated[Caching | None, Child("caching")] = None
    stopping: Annotated[Stopping | None, Child("stopping")] = None
    study: Annotated[Study | None, Child("study")] = None
