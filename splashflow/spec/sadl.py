"""The models of SADL, the language that describes an actor.

docs/files.md and docs/data-formats.md say what each XML attribute means.
"""

from typing import Annotated, Any, Literal

from pydantic import Field

from splashflow.spec.element import (
    CONTENT,
    INTERNAL,
    NOTE,
    Child,
    Element,
    Note,
    Prose,
    Root,
)
from splashflow.spec.rules import MeasurementMethod, Method, Policies, Rules, Stamp, Units

Datatype = Literal["double", "integer", "string", "boolean", "datetime", "file"]
Calendar = Literal["standard", "noleap", "360_day"]
FormatType = Literal[
    "csv",
    "whitespace",
    "fixed",
    "json",
    "xml",
    "xlsx",
    "parquet",
    "netcdf",
    "hdf5",
    "npy",
    "yaml",
    "toml",
    "template",
    "rows",
    "text",
    "file",
]
"""Each is a module in `tables.formats`, except "file", which is passed on without parsing."""
SimulationType = Literal[
    "stochastic",
    "continuous-stochastic",
    "discrete-stochastic",
    "discrete-event-stochastic",
    "agent-based-stochastic",
    "static-stochastic",
    "deterministic",
    "continuous-deterministic",
    "discrete-deterministic",
    "discrete-event-deterministic",
    "agent-based-deterministic",
    "static-deterministic",
]


class Attribute(Element):
    """One field of a table, or one parameter."""

    name: str
    datatype: Datatype = "double"
    description: Note = None
    unit: str | None = None
    file_unit: str | None = None
    measurement_type: Note = None
    measurement_method: MeasurementMethod = "instant"
    alignment: Method | None = None
    missing_value: str | None = None
    date_format: str | None = None
    parts: tuple[str, ...] = ()
    first_year: Annotated[int | None, Field(ge=1, le=9900)] = None
    in_year: Annotated[int | None, Field(ge=1, le=9999)] = None
    calendar: Calendar = "standard"
    timezone: str | None = None
    cycle: Annotated[float | None, Field(gt=0)] = None
    resets: Literal["fall", "day", "month", "year"] | None = None
    spatial: Literal["total", "average", "key"] | None = None
    min: float | None = None
    max: float | None = None
    scale: Annotated[Literal["linear", "log"], NOTE] = "linear"
    experiment_factor: Annotated[bool | None, NOTE] = None
    experiment_default_values: Annotated[tuple[str, ...], NOTE] = ()
    default: str | None = None
    label: str | None = None
    random_seed: bool = False
    pattern: str | None = None
    after: str | None = None
    occurrence: str | None = None
    path: str | None = None
    column: Annotated[int | None, Field(ge=1, le=100_000)] = None
    above: str | None = None
    flags: tuple[str, ...] = ()
    separator: str | None = None
    columns: str | None = None
    width: Annotated[int | None, Field(ge=1, le=100_000)] = None
    format: str | None = None
    series_time: Annotated[Any, INTERNAL, NOTE] = None
    """The <time> whose stamps this field holds, while its file is being read."""

    @property
    def numeric(self) -> bool:
        return self.datatype in ("double", "integer")

    @property
    def covers_tick(self) -> bool:
        """Whether a value describes a whole tick, and not an instant."""
        return self.measurement_method in ("total", "average")


class Format(Element):
    """How a table is written in a file."""

    type: FormatType = "csv"
    delimiter: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    skip: Annotated[int, Field(ge=0)] = 0
    after: str | None = None
    until: str | None = None
    match: str | None = None
    ignore: str | None = None
    occurrence: str | None = None
    unit_rows: Annotated[int | None, Field(ge=0)] = None
    short_rows: bool = False
    column_groups: bool = False
    may_be_empty: bool = False
    path: str | None = None
    sheet: str | None = None
    uri: Note = None
    line: str | None = None
    repeat: str | None = None
    template: Annotated[str | None, INTERNAL] = None
    """The text of the template at `uri`, once the actor is loaded."""


class Schema(Element):
    """An XSD that gives the fields and their types."""

    type: Literal["xsd"] = "xsd"
    uri: str


class Command(Element):
    """A command line, split into words as a shell would split it. No shell runs."""

    text: Annotated[str, CONTENT]


class Data(Element):
    """Where the data is, and its format."""

    location: Annotated[str | None, NOTE, Child("location")] = None
    command: Annotated[Command | None, Child("command")] = None
    xsd: Annotated[Schema | None, NOTE, Child("schema")] = None
    format: Annotated[Format | None, Child("format")] = None


class Time(Policies):
    """Makes a table a time series. A tick is value times unit."""

    type: Literal["continuous", "discrete"] = "continuous"
    observations: Literal["regular", "irregular"] = "regular"
    field: str
    unit: str | None = None
    value: Annotated[float, Field(gt=0)] = 1.0
    stamp: Stamp | None = None
    by: tuple[str, ...] = ()
    epoch: str | None = None

    def meaning(self) -> dict[str, Any]:
        """Leave out stamp="end" too, as stored keys do. Whatever reads periods hashes that fact."""
        meaning = super().meaning()
        if self.stamp == "end":
            del meaning["stamp"]
        return meaning


class Slice(Element):
    """A named part of time: ranges such as 0-6, perhaps only at some hours of each day."""

    name: str
    covers: tuple[str, ...]
    hours: tuple[str, ...] = ()


class Slices(Element):
    """Says that a text field names slices of time, such as night and day, or seasons."""

    field: str
    unit: str
    by: tuple[str, ...] = ()
    epoch: str | None = None
    slices: Annotated[tuple[Slice, ...], Child("slice")] = ()


class Space(Element):
    """Says that a field names regions: those of a GeoJSON file, or of a set that has a name."""

    field: str
    name: Note = None
    geometry: Note = None
    property: Note = None


class Constraint(Element):
    """An SQL predicate that every row must meet, such as low <= high."""

    text: Annotated[str, CONTENT]
    description: Note = None


class Layout(Units):
    """The description of some data, in a data actor or inline in a port."""

    data_type: Literal["dataset", "parameters", "command_line"] = "dataset"
    data: Annotated[Data | None, Child("data")] = None
    time: Annotated[Time | None, Child("time")] = None
    slices: Annotated[Slices | None, Child("slices")] = None
    space: Annotated[Space | None, Child("space")] = None
    attributes: Annotated[tuple[Attribute, ...], Child("attribute", "attributes")] = ()
    inner_constraints: Annotated[tuple[Constraint, ...], Child("constraint", "attributes")] = ()
    outer_constraints: Annotated[tuple[Constraint, ...], Child("constraint")] = ()

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """All the constraints, whether they are written inside <attributes> or beside it."""
        return self.inner_constraints + self.outer_constraints

    def parts(self) -> dict[str, Any]:
        """Return the fields that a port takes over from the data actor that describes it."""
        return {
            name: getattr(self, name)
            for name in Layout.model_fields
            if name not in ("at", "data_type")
        }

    @property
    def fields(self) -> dict[str, Attribute]:
        """The attributes by name."""
        return {attribute.name: attribute for attribute in self.attributes}

    @property
    def format(self) -> Format:
        """The declared format. Fields alone imply CSV; data with neither is an opaque file."""
        if self.data and self.data.format:
            return self.data.format
        return _CSV if self.attributes else _OPAQUE


_CSV = Format.model_construct(type="csv")
_OPAQUE = Format.model_construct(type="file")


class Port(Layout):
    """An input or output of an actor."""

    name: str
    filepath: str | None = None
    stream: Literal["stdin", "stdout"] | None = None
    sadl: Note = None
    description: Prose = None
    title: Annotated[str | None, INTERNAL, NOTE] = None
    """The name of the data actor that `sadl` refers to."""
    scalar: Annotated[bool, INTERNAL] = False
    """Whether a Python function takes this port as a single value, and not as a table."""


class Python(Element):
    """A Python function: file.py:name or package.module:name."""

    function: str
    vectorised: bool = False
    live: Annotated[Any, INTERNAL, NOTE] = None
    """The function itself, if it was given in Python and not by name."""


class Fmu(Element):
    """A Functional Mock-up Unit. A time is a number in its own unit, or a length such as "1 hour"."""

    path: str
    start: str | None = None
    duration: str | None = None
    step: str | None = None
    epoch: str | None = None
    tolerance: Annotated[float | None, Field(gt=0)] = None
    may_terminate: bool = False
    hold_inputs: bool = False
    state: Literal["saved", "replay", "restart"] | None = None
    relative_stamps: bool = False
    timeline: Annotated[Any, INTERNAL, NOTE] = None
    """The periods of the loop that it is in, once the workflow is known."""
    sliced: Annotated[tuple[str, ...], INTERNAL, NOTE] = ()
    """The inputs that get only each period's rows."""


class Env(Element):
    """An environment variable for the model."""

    name: str
    value: str


class Depends(Element):
    """Files, or an installed Python package, that the results depend on."""

    path: str | None = None
    package: str | None = None


class Match(Element):
    """A regular expression to look for in a file, or in standard output or error."""

    pattern: str
    filepath: str | None = None
    stream: Literal["stdout", "stderr"] | None = None


class Success(Element):
    """What a successful run looks like."""

    exit_codes: tuple[int, ...] = (0,)
    require: Annotated[tuple[Match, ...], Child("require")] = ()
    forbid: Annotated[tuple[Match, ...], Child("forbid")] = ()


class Execution(Element):
    """How to run a model."""

    timeout: Note = None
    wait: Note = None
    retries: Annotated[int, Field(ge=0), NOTE] = 0
    cores: Annotated[int | None, Field(ge=1), NOTE] = None
    concurrency: Annotated[int | None, Field(ge=1), NOTE] = None
    warm: Annotated[bool | None, NOTE] = None
    host: str | None = None
    workdir: Note = None
    commands: Annotated[tuple[Command, ...], Child("command")] = ()
    python: Annotated[Python | None, Child("python")] = None
    fmu: Annotated[Fmu | None, Child("fmu")] = None
    env: Annotated[tuple[Env, ...], Child("env")] = ()
    depends: Annotated[tuple[Depends, ...], NOTE, Child("depends")] = ()
    success: Annotated[Success | None, Child("success")] = None


class Statistics(Element):
    """What is known of a model before it has run."""

    cost: Annotated[float | None, Field(gt=0)] = None
    variance_share: Annotated[float | None, Field(gt=0, le=1)] = None


class Random(Element):
    """A model's random number generator, and whether its seed can be set."""

    generator: str | None = None
    seedable: bool = True


class Actor(Layout, Rules, Root):
    """A model, a dataset or a mapper."""

    name: str
    actor_type: Literal["model", "data", "mapper"]
    model_type: Note = None
    simulation_type: SimulationType | None = None
    owner: Note = None
    version: Note = None
    note: Note = None
    reference: Note = None
    description: Prose = None
    history: Annotated[str | None, NOTE, Child("history")] = None
    execution: Annotated[Execution | None, Child("execution")] = None
    inputs: Annotated[tuple[Port, ...], Child("input", "arguments")] = ()
    outputs: Annotated[tuple[Port, ...], Child("output", "arguments")] = ()
    random: Annotated[Random | None, NOTE, Child("random")] = None
    statistics: Annotated[Statistics | None, NOTE, Child("statistics")] = None

    @property
    def stochastic(self) -> bool:
        """Whether the actor is random. Unless it says otherwise, only a model is."""
        default = "stochastic" if self.actor_type == "model" else "deterministic"
        return (self.simulation_type or default).endswith("stochastic")
